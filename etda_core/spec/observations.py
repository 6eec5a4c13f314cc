"""Observations: inline, or a whole table in a file."""

from datetime import datetime
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, model_validator

from etda_core.spec.base import Array, Index, Label, NumberOrArray, Positive, Spec, refusal

Role: TypeAlias = Literal[
    "value", "std", "weight", "name", "x", "y", "z", "kind", "assimilate", "key", "date", "index",
    "time", "layer", "site", "relation", "unit", "time_zone", "milliseconds",
]  # fmt: skip
Kind: TypeAlias = Literal["head", "log_permeability", "drawdown", "flow"]
Length: TypeAlias = Literal["m", "cm", "mm", "km", "ft", "in"]
_Cell: TypeAlias = Annotated[str, Field(max_length=256)] | int | float


def _iso_date(text: str) -> str:
    try:
        datetime.fromisoformat(text)
    except ValueError:
        raise refusal(f"{text!r} is not a date", "Write it as 2021-03-31.") from None
    return text


Date: TypeAlias = Annotated[Label, AfterValidator(_iso_date)]

OutlierRule = Literal["tails", "distance", "range"]
USUAL_THRESHOLD = 3.0


class TableOptions(Spec):
    """How to read a table, where it leaves that open."""

    sheet: Label | None = Field(None, description="Of a workbook. Default: the first with numbers.")
    where: dict[Label, _Cell | Annotated[list[_Cell], Field(min_length=1)]] | None = Field(
        None, description='The rows to keep, as {"parameter_code": "62611"}. A list keeps several.'
    )
    unit: Length | None = Field(
        None, description="The unit of length to convert to. Default: the table's commonest."
    )
    ground: Label | None = Field(
        None, description="The column, here or among the places, that turns depths into heads."
    )
    degrees: bool | None = Field(
        None, description="Whether x and y are longitude and latitude. Default: told from them."
    )


class ObservationsSpec(TableOptions):
    """With `file`, fields given here take the place of the table's."""

    values: Array | None = None
    std: NumberOrArray | None = None
    covariance: Array | None = None
    correlations: Array | None = Field(
        None,
        description="A row of [i, j, correlation] for each pair of correlated errors, counted from "
        "0 with any gaps. With std, it takes the place of a large covariance.",
    )
    relative_std: Positive | None = Field(None, description="The error as a share of |value|.")
    min_std: Positive | None = Field(None, description="The least error under relative_std.")
    relations: list[Literal["=", "<", ">"]] | None = Field(
        None, description='"<" or ">": the true value is below or above the one given.'
    )
    names: list[Label] | None = None
    locations: Array | None = Field(
        None, description="A point for each, or a table of the wells' places, matched by name."
    )
    kinds: list[Kind] | None = None
    times: Array | None = Field(None, description="In the built-in model's unit of time.")
    layers: list[Index | None] | None = Field(None, description="Counted from 0 at the top.")
    assimilate: list[bool] | None = Field(None, description="False: predicted and scored only.")
    keys: list[Label | None] | None = Field(
        None, description="A simulator's response for each, or the source of a flow."
    )
    dates: list[Date | None] | None = None
    indices: list[Index | None] | None = Field(None, description="Positions in a response.")
    series: list[Label] | None = Field(
        None, description="The series of each. Default: its key, else its site, else its location."
    )
    model_error: Literal["auto", "learn", "none"] = Field(
        "auto",
        description='"learn": estimate what the model lacks. "none": the stated errors are all '
        'there is. "auto": learn it under auto and ipls, once the data reject the stated errors.',
    )
    file: Annotated[str, Field(min_length=1, max_length=4096)] | None = None
    columns: dict[Role, Label] | None = Field(None, description="The table's header for a role.")
    doubts: list[Annotated[str, Field(max_length=4096)]] | None = Field(
        None, description="What a draft guessed. The verdict repeats them until they are removed."
    )
    side_files: dict[Label, str] | None = Field(
        None, description="The upload for each file name in an ERT observation file."
    )
    no_data: list[float] | None = Field(
        None, description="Codes for a missing value. [] also turns off the usual ones."
    )
    day_first: bool | None = Field(None, description="Whether 01/02/2024 is 1 February.")
    start_date: Date | None = Field(None, description="Where an ERT file's DAYS and HOURS start.")
    report_dates: list[Date] | None = Field(
        None, description="The date of each RESTART in an ERT file, from step 0."
    )
    outlier_threshold: Positive = Field(
        USUAL_THRESHOLD,
        description="Flag an observation this many (ensemble std + error) from the mean. At the "
        "default, it must also be unlikely for so many observations and so skewed predictions.",
    )
    outlier_rule: OutlierRule = Field(
        "tails",
        description='"distance": only the threshold counts, as in ERT. "range": the members and '
        "as many noisy values do not overlap, as in PESTPP-IES.",
    )
    drop_violations: list[Label] | None = Field(
        None,
        description="The names of bounds: members of the posterior that break one are dropped.",
    )
    drop_flagged: bool = Field(False, description="Leave out outliers and those with no spread.")

    @property
    def may_have_errors(self) -> bool:
        given = (self.std, self.covariance, self.relative_std, self.file)
        return any(one is not None for one in given)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        errors = ("std", "covariance", "relative_std")
        given = [name for name in errors if getattr(self, name) is not None]
        remedy = "Give one of std, covariance and relative_std."
        if len(given) > 1:
            raise refusal(f"{given[0]} and {given[1]} are both given", remedy, at=given[1])
        if self.covariance is not None and self.correlations is not None:
            cause = "covariance and correlations are both given"
            raise refusal(cause, "Give std with correlations.", at="correlations")
        for name, needed in (
            ("min_std", "relative_std"),
            ("columns", "file"),
            *((name, "file") for name in ("sheet", "where", "ground")),
            ("side_files", "file"),
            ("day_first", "file"),
            ("start_date", "file"),
            ("report_dates", "file"),
        ):
            if getattr(self, name) is not None and getattr(self, needed) is None:
                raise refusal(f"has no effect without {needed}", f"Add {needed}.", at=name)
        return self
