"""A map of where the predictions miss the data."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke

from etda_core.plots.predictions.grouping import located_rows, quantities
from etda_core.plots.predictions.marks import MOST_BARS, Observed, drawable
from etda_core.plots.style import INK, MUTED, WIDTH, add_legend, new_figure, plain
from etda_core.results.export import Arrays
from etda_core.results.field_files import frame_of
from etda_core.results.measures import residuals
from etda_core.spec.results.document import Summary
from etda_core.support.arrays import IntArray, Matrix, Vector

_MOST_PANELS = 4
_NAMED = 3
_MARKERS = {
    "dropped": ("Dropped", "X"),
    "held_out": ("Held out", "D"),
    "assimilated": ("Assimilated", "o"),
}


def draw_residuals(summary: Summary, arrays: Arrays) -> Figure:
    report, located = summary.observations, located_rows(summary.observations)
    observed, locations = Observed.of(report), np.full((len(report.names), 2), np.nan)
    locations[located] = drawable([report.at("locations", row)[:2] for row in located])
    side = "posterior" if "summary.predictions.posterior.mean" in arrays else "prior"
    mean = drawable(arrays[f"summary.predictions.{side}.mean"])
    gaps = residuals(mean, observed.values, observed.sides)
    groups = {label: np.intersect1d(rows, located) for label, rows in quantities(report).items()}
    groups = {label: rows for label, rows in groups.items() if len(rows)}
    title = f"The {side}'s mean minus the observed value"
    if len(groups) > _MOST_PANELS:
        title += f": the first {_MOST_PANELS} of {len(groups):,} groups"
        groups = dict(list(groups.items())[:_MOST_PANELS])
    grid = summary.geometry.model or next(iter(summary.geometry.parameters.values()), None)
    outline = frame_of(grid).corners() if grid else locations[located]
    width, height = np.ptp(outline, axis=0)
    ratio = height / width if width and height else 1.0
    rows, columns = -(-len(groups) // 2), min(2, len(groups))
    figure = new_figure(title, 1.5 + rows * np.clip((WIDTH / columns - 2) * ratio, 2, 5.5))
    figure.set_layout_engine("compressed")
    for position, (label, members) in enumerate(groups.items(), 1):
        axes = figure.add_subplot(rows, columns, position, xlabel="x", ylabel="y")
        if grid:
            axes.add_patch(Polygon(outline, fc="#f3f5f7", ec="#b6bfc9", zorder=0))
        if 0.1 < ratio < 5:
            axes.set_aspect(1, adjustable="box" if grid else "datalim")
        size = float(np.sqrt(np.mean(gaps[members] ** 2)))
        axes.set_title(f"{plain(label)}: RMS {size:.3g}")
        _draw_locations(axes, summary, observed, members, locations, gaps)
        if wells := list(summary.geometry.wells.values()):
            axes.plot(*np.array(wells).T, "^", ms=7, mfc=INK, mec="white", mew=0.8, label="Well")
        axes.locator_params(nbins=6)
    add_legend(figure, figure.axes)
    return figure


def _draw_locations(
    axes: Axes,
    summary: Summary,
    observed: Observed,
    rows: IntArray,
    locations: Matrix,
    gaps: Vector,
) -> None:
    """Give each location one mark for each status, with the mean of its residuals."""
    kinds = np.unique(observed.status[rows], return_inverse=True)[1]
    _, firsts, which, counts = np.unique(
        np.c_[locations[rows], kinds], axis=0, return_index=True, return_inverse=True,
        return_counts=True,
    )  # fmt: skip
    means, points = np.bincount(which, gaps[rows]) / counts, locations[rows[firsts]]
    # At least two errors of such a mean, so that residuals which are only noise look pale.
    noise = 2 * float(np.median(np.nan_to_num(observed.std[rows]) / np.sqrt(counts[which])))
    limit = max(float(np.quantile(np.abs(means), 0.98, method="higher")), noise) or 1.0
    area = float(np.clip(9000 / len(means), 4, 130))
    # Held-out marks go beneath, and show around the assimilated ones at the same location.
    for status, (label, marker) in _MARKERS.items():
        some = np.flatnonzero(observed.status[rows[firsts]] == status)
        if len(some := some[np.argsort(np.abs(means[some]))]):
            shared = len(np.unique(points, axis=0)) < len(points) and status == "assimilated"
            marks = axes.scatter(
                points[some, 0],
                points[some, 1],
                s=area * (0.4 if shared else 1),
                c=means[some],
                marker=marker,
                cmap="RdBu_r",
                norm=Normalize(-limit, limit),
                edgecolors=MUTED,
                linewidths=min(0.7, area / 60),
                rasterized=len(means) > MOST_BARS,
            )
            axes.plot([], [], marker, mfc="white", mec=MUTED, label=label)
    caption = "Residual" if counts.max() == 1 else "Mean residual at each place"
    beyond = "both" if np.abs(means).max() > limit else "neither"
    axes.figure.colorbar(marks, ax=axes, label=caption, pad=0.02, extend=beyond)
    for at in np.argsort(-np.abs(means))[: min(_NAMED, int((np.abs(means) > noise).sum()))]:
        name = summary.observations.place(rows[which == at].tolist())
        axes.annotate(
            f"{means[at]:+.3g}" if name.startswith("(") else f"{plain(name, 16)}: {means[at]:+.3g}",
            tuple(points[at]),
            (0, 3 + area**0.5 * 0.7),
            textcoords="offset points",
            ha="center",
            size=8,
            path_effects=[withStroke(linewidth=2, foreground="white")],
            in_layout=False,
        )
