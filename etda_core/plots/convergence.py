"""How a method with several stages got to its result."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from etda_core.plots.style import ACCENT, COLOURS, add_legend, grid_shape, new_figure
from etda_core.spec.results.document import Summary


def draw_convergence(summary: Summary) -> Figure:
    stages = summary.diagnostics.stages
    curves = {
        "Misfit": _misfits(summary),
        "Temperature": [None, *(stage.temperature for stage in stages)],
        "Effective sample size": [None, *(stage.effective_sample_size for stage in stages)],
        "Acceptance": [None, *(stage.acceptance for stage in stages)],
    }
    if stages[0].temperature == 1:
        del curves["Temperature"]
    shown = {
        label: np.array(values, dtype=float).clip(max=1e150)
        for label, values in curves.items()
        if label == "Misfit" or any(value is not None for value in values)
    }
    rows, columns = grid_shape(len(shown))
    figure = new_figure("Convergence by stage", 0.8 + max(2.6 * rows, 3.2))
    for position, (label, values) in enumerate(shown.items(), 1):
        axes = figure.add_subplot(rows, columns, position)
        axes.plot(values, "o-", color=COLOURS["posterior"], ms=4 if len(values) < 50 else 0)
        axes.set(xlabel="Stages completed", ylabel=label, xlim=(-0.3, len(stages) + 0.3))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.grid()
        # The misfit is by the stated errors, which set no target once the model's were learnt.
        if label == "Misfit" and not summary.diagnostics.model_error:
            count = summary.observations.status.count("assimilated")
            note = "Expected misfit of the truth: the number of observations"
            axes.axhline(count, color=ACCENT, ls="--", lw=1.2, label=note)
        known = values[np.isfinite(values)]
        if len(known) and 0 < 30 * known.min() < known.max():
            axes.set_yscale("log")
        else:
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    add_legend(figure, figure.axes)
    return figure


def _misfits(summary: Summary) -> list[float | None]:
    """Return the misfit after 0, 1, 2... stages."""
    misfit = summary.diagnostics.misfit
    seen = [stage.misfit for stage in summary.diagnostics.stages]
    # A smoother's step sees the predictions from before its update; other stages, from after.
    between = seen[1:] if summary.method in ("esmda", "ipls") else seen[:-1]
    return [misfit.prior, *between, misfit.posterior]
