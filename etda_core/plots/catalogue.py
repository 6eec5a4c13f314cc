"""Which pictures a result has. Asking does not load matplotlib."""

from pydantic import BaseModel, Field

from etda_core.results.export import Arrays
from etda_core.spec.results.document import Summary

TITLES = {
    "maps": "Mean and spread",
    "pressure": "Posterior pressure",
    "heads": "Posterior heads by period",
    "budget": "Water budget",
    "marginals": "Marginal distributions",
    "fit": "Fit to the observations",
    "weights": "Importance weights",
    "convergence": "Convergence by stage",
}


class PlotInfo(BaseModel):
    name: str
    title: str
    parameters: list[str] = Field([], description="The prior names that it can be drawn for.")
    layers: dict[str, int] = Field(
        {}, description='How many layers each 3-D parameter has; under "", the model.'
    )
    periods: int = Field(0, description="How many periods it can be drawn for.")


def available_plots(summary: Summary, arrays: Arrays) -> list[PlotInfo]:
    grids = summary.geometry.parameters
    parameters = {
        "maps": list(grids),
        "marginals": [
            name
            for name in summary.shapes
            if f"posterior.{name}" in arrays or f"modes.posterior.{name}" in arrays
        ],
    }
    applies = {
        "maps": bool(parameters["maps"]),
        "pressure": "pressure.mean" in arrays,
        "heads": "heads.mean" in arrays,
        "budget": "budget.mean" in arrays,
        "marginals": bool(parameters["marginals"]),
        "fit": True,
        "weights": summary.method == "importance_sampling",
        "convergence": len(summary.diagnostics.stages) > 1,
    }
    layers = {name: grid.shape[0] for name, grid in grids.items() if len(grid.shape) == 3}
    periods, strata = arrays["heads.mean"].shape[:2] if applies["heads"] else (0, 0)
    return [
        PlotInfo(
            name=name,
            title=title,
            parameters=parameters.get(name, []),
            layers={"maps": layers, "heads": {"": strata}}.get(name, {}),
            periods=periods if name == "heads" else 0,
        )
        for name, title in TITLES.items()
        if applies[name]
    ]
