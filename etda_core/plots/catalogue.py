"""Which pictures a result has. Asking does not load matplotlib."""

from pydantic import BaseModel, Field

from etda_core.results.export import Arrays
from etda_core.spec.result import Summary

TITLES = {
    "maps": "Mean and spread",
    "pressure": "Posterior pressure",
    "marginals": "Marginal distributions",
    "fit": "Fit to the observations",
    "weights": "Importance weights",
    "convergence": "Convergence by stage",
}


class PlotInfo(BaseModel):
    name: str
    title: str
    parameters: list[str] = Field([], description="The prior names that it can be drawn for.")
    layers: dict[str, int] = Field({}, description="How many layers each 3-D parameter has.")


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
        "marginals": bool(parameters["marginals"]),
        "fit": True,
        "weights": summary.method == "importance_sampling",
        "convergence": len(summary.diagnostics.stages) > 1,
    }
    layers = {name: grid.shape[0] for name, grid in grids.items() if len(grid.shape) == 3}
    return [
        PlotInfo(
            name=name,
            title=title,
            parameters=parameters.get(name, []),
            layers=layers if name == "maps" else {},
        )
        for name, title in TITLES.items()
        if applies[name]
    ]
