"""A study's measures against the ensemble's size, or against the radius."""

from collections import defaultdict

from matplotlib.figure import Figure

from etda_core.plots.style import add_legend, grid_shape, new_figure, plain
from etda_core.spec.study import Row, StudyResult, measure_in_words

_MEASURES = (
    "rmse",
    "misfit",
    "variance",
    "spread_error_ratio",
    "validation_rmse",
    "validation_coverage_90",
)
_MOST_LINES = 10
_MOST_TICKS = 8


def draw_measures(study: StudyResult) -> Figure:
    rows = [row for row in study.table if row.parameter is None]
    measures = [one for one in _MEASURES if any(row.measure == one for row in rows)]
    measures = measures or ["effective_sample_size"]
    radii = sorted({row.radius for row in rows if row.radius})
    sizes = sorted({row.ensemble_size for row in rows})
    by_radius = len(sizes) == 1 and len(radii) > 1
    ticks: list[float] = [*radii] if by_radius else [*sizes]
    lines: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        radius = f", radius {row.radius:g}" if row.radius and not by_radius else ""
        modes = f", {row.keep_modes} modes" if row.keep_modes else ""
        lines[row.method + radius + modes].append(row)
    title = "Mean and quartiles over the repeats"
    title += f", for the first {_MOST_LINES} of {len(lines)} settings" * (len(lines) > _MOST_LINES)
    shape = grid_shape(len(measures))
    figure = new_figure(title, 1.2 + 2.6 * shape[0])
    for position, measure in enumerate(measures, 1):
        axes = figure.add_subplot(*shape, position, title=measure_in_words(measure), xscale="log")
        for index, (label, own) in enumerate(list(lines.items())[:_MOST_LINES]):
            # A method with no radius is level across them all.
            points = sorted(
                (at, row.mean, row.q25, row.q75)
                for row in own
                for at in ticks
                if row.measure == measure
                and at == ((row.radius or at) if by_radius else row.ensemble_size)
            )
            if points:
                along, mean, low, high = zip(*points, strict=True)
                axes.plot(along, mean, "o-", ms=4, color=f"C{index}", label=plain(label, 40))
                axes.vlines(along, low, high, colors=f"C{index}", lw=4, alpha=0.35)
        shown = ticks[:: -(-len(ticks) // _MOST_TICKS)]
        axes.minorticks_off()
        axes.set_xticks(shown, [f"{one:g}" for one in shown])
        axes.set_xlabel("Radius" if by_radius else "Members")
        axes.grid()
    add_legend(figure, figure.axes)
    return figure
