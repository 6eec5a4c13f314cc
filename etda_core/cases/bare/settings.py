"""What the user says of a bare model, with --set or in a file."""

from typing import Annotated, Any

from pydantic import Field

from etda_core.cases.base import NO_TIME_LIMIT, Case, Choices
from etda_core.errors import InvalidInputError, InvalidRequestError
from etda_core.spec.base import Count, Label, Positive, Spec
from etda_core.spec.observations import Date, Role, TableOptions
from etda_core.spec.parsing import parse
from etda_core.spec.priors import Covariance, Range

_OF_RUNNING = ("command", "time_limit", "start_date")
"""Only these count for a forecast, whose priors are the match's."""
_USUAL_RUNS = 500
_Std = Annotated[float, Field(ge=0, le=5)]
ByQuantity = Positive | dict[Label, Positive]
"""One number for all, or one for each quantity, such as "head" or "WBHP"."""


class Change(Spec):
    """Of one multiplier's prior. Standard deviations are those of its base-10 logarithm."""

    std: _Std | None = None
    constant_std: _Std | None = None
    range: Range | None = None
    angle: float | None = None
    covariance: Covariance | None = None
    zones: str | None = None
    """A file with a whole number for each cell, by its path from the model's folder."""


class Settings(TableOptions):
    """Paths start from the model's folder."""

    runs: Count | None = None
    command: Label | Annotated[list[str], Field(min_length=1)] | None = None
    time_limit: Positive = NO_TIME_LIMIT
    range: Range | None = None
    zones: str | None = None
    error: ByQuantity | None = None
    """The least error."""
    relative_error: ByQuantity | None = None
    history: bool = True
    """Whether a deck's own history is among the observations."""
    start_date: Date | None = None
    columns: dict[Role, Label] | None = None
    locations: str | None = None
    no_data: list[float] | None = None
    day_first: bool | None = None
    multipliers: dict[str, bool | Change] = Field(default_factory=dict)
    """The user writes these beside the others: k.range, and not multipliers.k.range."""

    def sets_error_of(self, quantity: str) -> bool:
        given = filter(None, (self.error, self.relative_error))
        return any(
            not isinstance(one, dict) or quantity.lower() in map(str.lower, one) for one in given
        )


def settings_of(choices: Choices) -> Settings:
    given = choices.settings or {}
    if choices.is_forecast:
        given = {key: value for key, value in given.items() if key in _OF_RUNNING}
    known = Settings.model_fields.keys() - {"multipliers"}
    own: dict[str, Any] = {key: value for key, value in given.items() if key in known}
    changes = {key.lower(): value for key, value in given.items() if key not in known}
    try:
        for key, value in changes.items():
            if isinstance(value, dict):
                changes[key] = _parsed(key, value)
            elif not isinstance(value, bool):
                remedy = f"Give true, false, or a part such as {key}.std. The other settings are "
                cause = "is neither a setting, nor true or false for a multiplier"
                raise InvalidInputError(key, cause, f"{remedy}{', '.join(sorted(known))}.")
        return parse(Settings, own).model_copy(update={"multipliers": changes})
    except InvalidInputError as error:
        raise InvalidInputError(f"the setting {error.field}", error.cause, error.remedy) from None


def _parsed(key: str, given: dict[str, Any]) -> Change:
    try:
        return parse(Change, given)
    except InvalidRequestError as error:
        raise InvalidInputError(f"{key}.{error.field}", error.cause, error.remedy) from None


def add_method(case: Case, settings: Settings, choices: Choices) -> None:
    """Give the request its method, size and seed, and the simulator its limits."""
    method = choices.method or {"type": "auto"}
    # A size that the user chose might leave the usual runs too few rounds.
    runs = settings.runs or (None if choices.members else _USUAL_RUNS)
    if runs and method.get("type") == "auto" and "max_model_runs" not in method:
        method = method | {"max_model_runs": runs}
        case.notes.append(f"The model is run at most {runs:,} times. Change that by --set runs=N.")
    elif settings.runs:
        remedy = "Leave it out, and give the method its own limit."
        raise InvalidInputError("the setting runs", "is for the default method", remedy)
    case.request |= {"method": method, "ensemble_size": choices.members}
    case.request["seed"] = choices.seed_or(None)
    # The same input would fail in the same way again.
    case.simulator |= {"time_limit": settings.time_limit, "retries": 0}
