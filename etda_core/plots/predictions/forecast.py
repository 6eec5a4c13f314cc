"""A forecast at its points, and the map of its change from the baseline."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from etda_core.errors import required
from etda_core.plots.catalogue import period_labels
from etda_core.plots.maps import Scale, draw_scales, norm_of_spreads, plane_of
from etda_core.plots.predictions.grouping import quantities
from etda_core.plots.predictions.series import quantiles_of
from etda_core.plots.style import ACCENT, COLOURS, INK, add_legend, new_figure, plain
from etda_core.results.export import Arrays
from etda_core.spec.results.document import Summary
from etda_core.support.arrays import Matrix

_MOST_GROUPS = 4
_MOST_ROWS = 36
_LOOKS = {
    "baseline": ("Baseline", COLOURS["prior"], -0.16),
    "posterior": ("Forecast", COLOURS["posterior"], 0.16),
    "change": ("Change, member by member", ACCENT, 0.0),
}


def draw_forecast(summary: Summary, arrays: Arrays) -> Figure:
    report = summary.observations
    bands = {side: band for side in _LOOKS if (band := quantiles_of(arrays, side)) is not None}
    compared = "change" in bands
    size = np.abs(bands["change"][1]) if compared else np.ptp(bands["posterior"], axis=0)
    groups = dict(list(quantities(report).items())[:_MOST_GROUPS])
    most = _MOST_ROWS // len(groups)
    groups = {
        label: np.sort(rows[np.argsort(-size[rows], kind="stable")[:most]])
        for label, rows in groups.items()
    }
    title, count = "Median and 80% range at each point", sum(map(len, groups.values()))
    if count < len(size):
        which = "change most" if compared else "are least certain"
        title += f": {count} of {len(size):,}, those of each kind that {which}"
    heights = [0.5 + 0.24 * len(rows) for rows in groups.values()]
    figure = new_figure(title, 1.1 + sum(heights) + 0.4 * len(groups))
    panels = figure.subplots(
        len(groups), 1 + compared, sharey="row", squeeze=False, height_ratios=heights
    )
    for (label, rows), row in zip(groups.items(), panels, strict=True):
        for side, band in bands.items():
            _ranges(row[int(side == "change")], band[:, rows], side, shifted=compared)
        row[0].set_yticks(range(len(rows)), [plain(report.label(one), 40) for one in rows], size=8)
        row[0].set(
            ylim=(len(rows) - 0.4, -0.6), title=plain(label.replace("observations", "points"))
        )
        if compared:
            row[1].axvline(0, color=INK, lw=0.8)
            row[1].set_title("Change from the baseline")
    add_legend(figure, figure.axes)
    return figure


def _ranges(axes: Axes, band: Matrix, side: str, *, shifted: bool) -> None:
    label, colour, shift = _LOOKS[side]
    heights = np.arange(band.shape[1]) + shift * shifted
    axes.hlines(heights, band[0], band[2], colors=colour, lw=2.5, alpha=0.6)
    axes.plot(band[1], heights, "o", ms=4.5, mew=0, color=colour, label=label)
    axes.grid(True)


def draw_change(summary: Summary, arrays: Arrays, layer: int | None, period: int | None) -> Figure:
    grid, title = required(summary.geometry.model), "Change in head from the baseline"
    if "heads.change_mean" in arrays:
        period = len(arrays["heads.times"]) - 1 if period is None else period
        maps = [arrays[f"heads.change_{one}"][period] for one in ("mean", "std")]
        title += f" in layer {layer or 0}" * (len(grid.shape) == 3)
        if len(arrays["heads.times"]) > 1:
            title += f", {period_labels(summary, arrays)[period]}"
    else:
        maps = [arrays[f"pressure.change_{one}"] for one in ("mean", "std")]
    mean, spread = (plane_of(one, grid, layer) for one in maps)
    # The cells around a well would take all the colours from the others.
    sizes = np.abs(np.nan_to_num(mean))
    limit = float(np.quantile(sizes, 0.995) or sizes.max() or 1)
    spreads = {"Spread": spread}
    scales = [
        Scale("Change in head", "RdBu", Normalize(-limit, limit), {"Mean": mean}),
        Scale("Standard deviation", "BuPu", norm_of_spreads(spreads), spreads),
    ]
    return draw_scales(title, scales, summary, grid, None)
