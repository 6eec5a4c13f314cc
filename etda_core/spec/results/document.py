"""A result as JSON."""

from operator import not_
from typing import Any, Literal

from pydantic import BaseModel, Field

from etda_core.spec.results.naming import Named
from etda_core.spec.results.reports import Notice, Stage

FORMAT_VERSION = 1
"""Of every stored record and file. A change needs a migration from each earlier version."""

FORECAST_SIDES = ("posterior", "baseline", "change")
"""The fields of `ForecastPredictions`."""

OUTPUTS = ("pressure", "heads", "budget")
"""What a model may give beside its predictions. Each is a field of `ResultDocument`."""


class Change(BaseModel):
    """A measure before and after the analysis; null where it is undefined or was not run."""

    prior: float | None = None
    posterior: float | None = None


class Measures(BaseModel):
    variance: Change = Field(description="Summed over the values.")
    rmse: Change | None = Field(None, description="In a twin, of the mean against the truth.")
    error_norm: Change | None = Field(None, description="The paper's RMSE, which is a 2-norm.")
    relative_error: Change | None = None
    spread_error_ratio: Change | None = None


class Validation(BaseModel):
    """Scores on the observations that were held out."""

    count: int
    rmse: Change
    coverage_90: Change = Field(description="The share inside the central 90% interval.")


class SeriesError(BaseModel):
    """What the model lacks in one series, in the data's unit."""

    size: float = Field(description="The standard deviation of the model's error.")
    correlation_time: float | None = Field(
        description="In days, or in the unit of `times`. Null without times."
    )
    stated: float = Field(description="The median of the stated errors, which come on top.")
    rmse: float | None = Field(description="Of the posterior's mean prediction.")
    data_std: float = Field(description="The RMSE that the readings' own mean would have.")
    count: int
    kind: str
    parts: list[float] = Field(
        description="The size of the uncorrelated part; the size and time of the part with that "
        "correlation time; and those of the part that lasts as long as the record."
    )


class Diagnostics(Measures):
    misfit: Change = Field(description="(ȳ − y)ᵀ R⁻¹ (ȳ − y), over assimilated observations.")
    effective_sample_size: float
    model_runs: int
    runs_reused: int = Field(0, description="An earlier job's, beside model_runs.")
    by_parameter: dict[str, Measures]
    stages: list[Stage]
    method_measures: dict[str, float | None] = Field(description="Such as r_hat.")
    validation: Validation | None = None
    model_error: dict[str, SeriesError] | None = Field(
        None, description="By series. Null if the stated errors were all there is."
    )
    wild_readings: list[str] = Field([], description="Observations that were given little weight.")


class ObservationReport(BaseModel, Named):
    """For points that have no values, `values`, `std` and `status` are empty."""

    names: list[str]
    values: list[float]
    std: list[float | None]
    status: list[Literal["assimilated", "held_out", "dropped"]]
    flags: dict[str, Literal["outlier", "no_spread"]] = Field(description="By name.")
    locations: list[list[float] | None] | None = None
    kinds: list[str] | None = None
    keys: list[str | None] | None = None
    sites: list[str | None] | None = Field(None, description="The well or station.")
    dates: list[str | None] | None = None
    times: list[float | None] | None = None
    layers: list[int | None] | None = None
    has_value: list[bool] | None = Field(
        None, description="False for a point that is only predicted. Null if there is none."
    )
    series: list[str] | None = Field(None, description="If the request gave them.")
    relations: list[str] | None = None
    columns_used: dict[str, str] | None = Field(None, description="A table's headers, with roles.")
    columns_unused: list[str] | None = None
    unit: str | None = Field(None, description="Of length, if the table or the request names it.")
    time_zone: str | None = Field(None, description="That of the dates, if the table names one.")


class Extent(BaseModel):
    """Where a grid lies. `shape` is as a field's; `size` and `origin` have x first."""

    shape: list[int]
    size: list[float]
    origin: list[float]
    dx: list[float] | None = Field(None, description="The columns' widths, if they differ.")
    dy: list[float] | None = Field(None, description="The rows' widths, if they differ.")
    rotation: float = Field(0.0, exclude_if=not_, description="As a request's grid has it.")
    left_handed: bool = Field(False, exclude_if=not_)


class OnMesh(BaseModel):
    key: str = Field(description="Of its mesh, in the npz file.")
    label: str | None = Field(description="Of the values that it multiplies.")


class Geometry(BaseModel):
    """What a map of the result needs."""

    model: Extent | None
    parameters: dict[str, Extent]
    meshes: dict[str, OnMesh] = Field({}, exclude_if=not_, description="For each mesh_field.")
    wells: dict[str, list[float]]
    start_date: str | None = Field(None, exclude_if=not_, description="The date of time 0.")


class FailedMember(BaseModel):
    member: int | str
    step: int
    cause: str


class Provenance(BaseModel):
    seed: int
    versions: dict[str, str]


class Verdict(BaseModel):
    """A result in plain words, for people. Programs should read the diagnostics."""

    level: Literal["good", "caution", "poor"]
    text: str = Field(description="Two or three sentences.")
    advice: list[Notice] = Field(description="What to do about each code among the warnings.")


class ForecastReport(BaseModel):
    job: str = Field(description="The id of the job whose posterior members were run.")
    changed: list[str] = Field(description="The model's fields that differ from the baseline's.")
    compared: bool = Field(description="Whether there is a baseline, and so a change.")
    observed: ObservationReport = Field(description="That job's observations.")
    has_model_error: bool = Field(False, description="Whether that job learnt the model's error.")


class Summary(BaseModel):
    """All of a result but its arrays."""

    format_version: int = FORMAT_VERSION
    name: str | None
    verdict: Verdict | None = None
    forecast: ForecastReport | None = Field(None, description="Null unless the job is a forecast.")
    method: str
    method_reason: str | None = Field(None, description="Why `auto` chose the method.")
    ensemble_size: int = Field(description="The members that survived.")
    effective_sample_size_applies: bool = Field(
        False, description="Whether weights or chains measured it. If not, it is the ensemble size."
    )
    members_kept: bool = Field(description="False if fields and predictions are moments only.")
    shapes: dict[str, list[int]] = Field(description="Of one member's value, by prior name.")
    parameter_names: dict[str, list[str]] = Field(description="For ensembles that name values.")
    geometry: Geometry
    observations: ObservationReport
    failed_members: list[FailedMember]
    diagnostics: Diagnostics
    warnings: list[Notice]
    timings: dict[str, float] = Field(description="Seconds by stage.")
    provenance: Provenance


Values = float | list[Any]
_MEASURED = (
    "What an instrument would read: the posterior's prediction, the model's error and noise."
)
_CHANGE = "In a forecast: of each member's difference from its baseline."


class Quantiles(BaseModel):
    p10: Values
    p50: Values
    p90: Values


class NearestMembers(BaseModel):
    """For each value, the id of the member that is nearest to that quantile."""

    p10: list[int | str]
    p50: list[int | str]
    p90: list[int | str]


class Distribution(BaseModel):
    mean: Values
    std: Values
    quantiles: Quantiles | None = Field(description="Null where members were not kept.")
    nearest_members: NearestMembers | None = Field(
        None, description="For a forecast's points, and for unobserved outputs."
    )
    members: list[Any] | None = Field(None, description="With ?members=true.")


class Unobserved(BaseModel):
    """What a simulator is asked to keep beside its predictions, where every member gave it."""

    names: list[str] = Field(description="Such as FOPT@2021-03-31.")
    posterior: Distribution


class Estimate(BaseModel):
    prior: Distribution
    posterior: Distribution | None
    truth: Values | None = None


class PressureMaps(BaseModel):
    """Of the posterior, at the last period's end and in the top layer; null in inactive cells."""

    mean: list[list[float | None]]
    std: list[list[float | None]]
    change_mean: list[list[float | None]] | None = Field(None, description=_CHANGE)
    change_std: list[list[float | None]] | None = None


class HeadMaps(BaseModel):
    """Of the posterior, as [period][layer][y][x]; null in inactive cells."""

    mean: list[list[list[list[float | None]]]]
    std: list[list[list[list[float | None]]]]
    change_mean: list[list[list[list[float | None]]]] | None = Field(None, description=_CHANGE)
    change_std: list[list[list[list[float | None]]]] | None = None
    times: list[float] = Field(description="Each period's end, which the maps show.")


class Budget(BaseModel):
    """The posterior's net flows into the aquifer, as [period][term], averaged over each period."""

    mean: list[list[float]]
    std: list[list[float]]
    change_mean: list[list[float]] | None = Field(None, description=_CHANGE)
    change_std: list[list[float]] | None = None
    terms: list[str]
    times: list[float] = Field(description="Each period's end.")


class _WithOutputs(Summary):
    pressure: PressureMaps | None = None
    heads: HeadMaps | None = None
    budget: Budget | None = None
    unobserved: Unobserved | None = None
    members: list[int | str] | None = Field(None, description="Their ids, with ?members=true.")
    weights: list[float] | None = Field(None, description="With ?members=true.")


class Predictions(Estimate):
    measured: Distribution | None = Field(None, description=_MEASURED)


class ResultDocument(_WithOutputs):
    parameters: dict[str, Estimate]
    predictions: Predictions


class ForecastPredictions(BaseModel):
    posterior: Distribution
    baseline: Distribution | None
    change: Distribution | None = Field(description="Of posterior − baseline, member by member.")
    measured: Distribution | None = Field(None, description=_MEASURED)


class ForecastDocument(_WithOutputs):
    predictions: ForecastPredictions
