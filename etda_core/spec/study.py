"""A study: one request swept over methods, ensemble sizes, radii and repeats."""

import math
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from etda_core.spec import methods
from etda_core.spec.base import Count, Label, Spec, refusal
from etda_core.spec.methods import kalman
from etda_core.spec.methods.base import Radius
from etda_core.spec.request import JobRequest
from etda_core.spec.results.document import FORMAT_VERSION, Geometry, ObservationReport, Provenance
from etda_core.spec.results.reports import Notice

MAX_MARGINALS = 32
"""The scalars and leading modes that a study measures one by one."""


class BaseRequest(JobRequest):
    """A job request whose method may be left to the study."""

    method: methods.MethodSpec | None = None  # type: ignore[assignment]


class SweptLocal(Spec):
    """A local filter. Without a radius it runs with each of the study's."""

    type: Literal["letkf", "letpf"]
    radius: Radius | None = None


class SweptDistance(Spec):
    """Distance localisation. Without a radius it runs with each of the study's."""

    type: Literal["distance"]
    radius: Radius | None = None


class SweptEsmda(kalman.Esmda):
    """ES-MDA whose radius may be left to the study."""

    localization: (
        Annotated[SweptDistance | kalman.AdaptiveLocalization, Field(discriminator="type")] | None
    ) = None  # type: ignore[assignment]


MethodObject: TypeAlias = Annotated[
    methods.GlobalMethod | SweptLocal | SweptEsmda, Field(discriminator="type")
]
SweptMethod: TypeAlias = Annotated[
    MethodObject,
    BeforeValidator(
        lambda value: {"type": value} if isinstance(value, str) else value,
        json_schema_input_type=Literal[methods.METHOD_NAMES] | MethodObject,
    ),
]


class Histogram(Spec):
    """Probabilities of bins, of which the outer two take in the tails."""

    edges: Annotated[list[float], Field(min_length=3, max_length=1001)]
    masses: list[Annotated[float, Field(ge=0)]]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.masses) != len(self.edges) - 1:
            cause = f"has {len(self.masses)} values for {len(self.edges) - 1} bins"
            raise refusal(cause, "Give one fewer than the edges.", at="masses")
        if self.edges != sorted(self.edges):
            raise refusal("are not in rising order", "Sort them.", at="edges")
        if not math.isclose(total := sum(self.masses), 1, abs_tol=1e-6):
            raise refusal(f"sum to {total:.6g}, not 1", "Divide them by their sum.", at="masses")
        return self


class Reference(Spec):
    """The posterior that divergences are measured from: one to compute, or a known one."""

    ensemble_size: Count | None = Field(None, description="Run importance sampling this large.")
    bins: Annotated[dict[Label, Histogram], Field(min_length=1)] | None = Field(
        None, description="By parameter, such as an earlier result's `reference.bins`."
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.ensemble_size is None) == (self.bins is None):
            raise refusal("needs either ensemble_size or bins", "Give one of them.")
        if self.ensemble_size == 1:
            raise refusal("one member has no spread", "Give at least 2.", at="ensemble_size")
        return self


class StudyRequest(Spec):
    name: Annotated[str, Field(max_length=256)] | None = None
    base: BaseRequest
    methods: Annotated[list[SweptMethod], Field(min_length=1, max_length=32)] | None = Field(
        None, description="Type names or method objects. Default: the base's."
    )
    ensemble_sizes: Annotated[list[Count], Field(min_length=1, max_length=1000)] | None = Field(
        None, description="Default: the base's."
    )
    radii: Annotated[list[Annotated[float, Field(gt=0)]], Field(max_length=100)] = Field(
        [], description="For the methods that need a radius and have none."
    )
    keep_modes: Annotated[list[Count | None], Field(min_length=1, max_length=100)] | None = Field(
        None, description="Truncations to compare; null keeps all modes. Default: the base's."
    )
    repeats: Count = Field(10, description="Each with its own prior ensemble.")
    reference: Reference | None = None
    detail_sizes: Annotated[list[Count], Field(max_length=1000)] | None = Field(
        None, description="The sizes at which histograms and maps are kept. Default: the largest."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.methods is None and self.base.method is None:
            raise refusal("is required if the base has no method", "Add it.", at="methods")
        for name in ("ensemble_sizes", "radii", "keep_modes", "detail_sizes"):
            values = getattr(self, name) or []
            for index, value in enumerate(values):
                if value in values[:index]:
                    raise refusal("is there twice", "Remove one.", at=f"{name}[{index}]")
        if self.ensemble_sizes and 1 in self.ensemble_sizes:
            at = f"ensemble_sizes[{self.ensemble_sizes.index(1)}]"
            raise refusal("one member has no spread", "Give at least 2.", at=at)
        return self

    def seeded(self) -> Self:
        """Return the request with its seeds filled in, so that it repeats."""
        return self.model_copy(update={"base": self.base.seeded()})

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)


class Setting(BaseModel):
    """One point of the sweep."""

    method: str = Field(description="The type, and in brackets the options that are not default.")
    radius: float | None
    keep_modes: int | None
    ensemble_size: int


_MEASURES = {
    "misfit": "Misfit",
    "variance": "Variance, summed",
    "rmse": "RMSE against the truth",
    "error_norm": "Norm of the error",
    "error_rose": "Share of repeats whose error rose",
    "spread_error_ratio": "Spread-to-error ratio",
    "validation_rmse": "Held-out RMSE",
    "validation_coverage_90": "Held-out share inside the 90% interval",
    "effective_sample_size": "Effective members",
    "std": "Standard deviation",
    "outside_range": "Share outside the prior's range",
    "kullback_leibler": "Kullback–Leibler divergence",
}


def measure_in_words(measure: str) -> str:
    stem, _, side = measure.rpartition("_")
    if side in ("prior", "change"):
        return f"{measure_in_words(stem)} ({side})"
    return _MEASURES.get(measure) or measure.replace("_", " ").capitalize()


class Row(Setting):
    """One measure over the repeats of a setting."""

    measure: str
    parameter: str | None = Field(description="Null for a measure of the whole job.")
    count: int = Field(description="The repeats that succeeded and in which it is defined.")
    mean: float
    min: float
    q25: float
    median: float
    q75: float
    max: float


class Scores(BaseModel):
    """What is kept of one job. A measure that is undefined is left out."""

    seed: int
    measures: dict[str, float]
    by_parameter: dict[str, dict[str, float]]
    warnings: list[str] = Field(description="The codes of the job's warnings.")
    seconds: float = Field(description="The sum of the job's timings.")


class StudyRun(Scores, Setting):
    repeat: int


class FailedRun(Setting):
    repeat: int | None = Field(description="Null for the reference.")
    cause: str


class BestRadius(Setting):
    criterion: str = Field(description="The measure whose mean is least at this radius.")
    mean: float


Map: TypeAlias = list[list[float | None]]
"""[ny][nx], null in inactive cells."""


class FieldMaps(BaseModel):
    mean: Map
    variance: Map


class RepeatMaps(BaseModel):
    repeat: int
    score: float
    fields: dict[str, FieldMaps]


class Detail(Setting):
    """What pictures need. A method with several radii has it for the best one."""

    histograms: dict[str, Histogram] = Field(description="Of the first repeat that succeeded.")
    criterion: str | None = Field(description="The measure that ranks the repeats.")
    best: RepeatMaps | None
    worst: RepeatMaps | None


class ReferenceReport(Scores):
    ensemble_size: int
    bins: dict[str, Histogram] = Field(description="The 20 that divergences are taken over.")
    histograms: dict[str, Histogram]
    prior_histograms: dict[str, Histogram]
    fields: dict[str, FieldMaps]


class Truth(BaseModel):
    values: dict[str, float] = Field(description="Of the scalars and leading modes.")
    fields: dict[str, Map]


class StudyResult(BaseModel):
    format_version: int = FORMAT_VERSION
    name: str | None
    table: list[Row]
    measures: dict[str, str] = Field({}, description="Each measure of the table, in words.")
    best_radii: list[BestRadius]
    runs: list[StudyRun]
    failures: list[FailedRun]
    details: list[Detail]
    reference: ReferenceReport | None = Field(description="If this study computed one.")
    truth: Truth | None
    geometry: Geometry
    observations: ObservationReport
    warnings: list[Notice]
    job_seconds: float = Field(description="The sum of all jobs' timings.")
    provenance: Provenance
