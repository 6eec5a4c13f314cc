"""Which pictures a result has. Asking does not load matplotlib."""

from pydantic import BaseModel, Field

from etda_core.plots.predictions.grouping import has_several_locations, series
from etda_core.results.export import Arrays
from etda_core.results.unobserved import as_points
from etda_core.spec.darcy.periods import date_at
from etda_core.spec.results.document import Summary

TITLES = {
    "series": "Predictions against time",
    "errors": "Residuals against time",
    "unobserved": "Further outputs against time",
    "forecast": "Forecast at each point",
    "change": "Change in head",
    "maps": "Mean and spread",
    "section": "Cross-section",
    "pressure": "Posterior head",
    "heads": "Posterior heads by period",
    "budget": "Water budget",
    "marginals": "Marginal distributions",
    "fit": "Fit to the observations",
    "residuals": "Map of residuals",
    "weights": "Importance weights",
    "convergence": "Convergence by stage",
}


class PlotInfo(BaseModel):
    name: str
    title: str
    parameters: list[str] = Field(
        [], description="The prior names that it can be drawn for; for series, the wells or keys."
    )
    layers: dict[str, int] = Field(
        {}, description='How many layers each 3-D parameter has; under "", the model.'
    )
    first_layer: int = Field(0, description="The number that its titles give to ?layer=0.")
    periods: int = Field(0, description="How many periods it can be drawn for.")
    period_labels: list[str] = Field([], description="Each of those, with its end.")


def period_labels(summary: Summary, arrays: Arrays) -> list[str]:
    """Name each period that has a map of heads."""
    times = arrays["heads.times"].tolist()
    ends = [date_at(summary.geometry.start_date, time) or f"time {time:.6g}" for time in times]
    # Of a great many periods only some are mapped, and those go by their ends alone.
    if len(times) < len(arrays["budget.times"]):
        return ends
    return [f"period {index} ({end})" for index, end in enumerate(ends)]


def available_plots(summary: Summary, arrays: Arrays) -> list[PlotInfo]:
    meshes = {
        name: shape[0] for name, shape in summary.shapes.items() if name in summary.geometry.meshes
    }
    grids = summary.geometry.parameters
    timed = series(summary)
    parameters = {
        "series": list(timed),
        "errors": [name for name, one in timed.items() if len(one.observed.rows)],
        "unobserved": list(series(as_points(summary, arrays)[0])),
        "maps": [*grids, *meshes],
        "section": [name for name, count in meshes.items() if count == max(meshes.values())],
        "marginals": [
            name
            for name in summary.shapes
            if f"posterior.{name}" in arrays or f"modes.posterior.{name}" in arrays
        ],
    }
    is_match = summary.forecast is None and bool(summary.observations.values)
    is_match = is_match and any(summary.observations.has_value or [True])
    applies = {
        "series": bool(parameters["series"]),
        "errors": is_match
        and bool(parameters["errors"])
        and "summary.predictions.posterior.mean" in arrays,
        "unobserved": bool(parameters["unobserved"]),
        "forecast": not is_match,
        "change": "pressure.change_mean" in arrays or "heads.change_mean" in arrays,
        "maps": bool(parameters["maps"]),
        "section": bool(parameters["section"]),
        "pressure": "pressure.mean" in arrays,
        "heads": "heads.mean" in arrays,
        "budget": "budget.mean" in arrays,
        "marginals": bool(parameters["marginals"]),
        "fit": is_match,
        "residuals": is_match and has_several_locations(summary.observations),
        "weights": is_match and summary.method == "importance_sampling",
        "convergence": len(summary.diagnostics.stages) > 1,
    }
    layers = {name: grid.shape[0] for name, grid in grids.items() if len(grid.shape) == 3}
    layers |= meshes
    periods, strata = arrays["heads.mean"].shape[:2] if applies["heads"] else (0, 0)
    by_period = ["heads"] + ["change"] * ("heads.change_mean" in arrays)
    return [
        PlotInfo(
            name=name,
            title=title,
            parameters=parameters.get(name, []),
            layers={"": strata} if name in by_period else layers if name == "maps" else {},
            first_layer=int(name == "maps" and not grids),
            periods=periods if name in by_period else 0,
            period_labels=period_labels(summary, arrays) if name in by_period else [],
        )
        for name, title in TITLES.items()
        if applies[name]
    ]
