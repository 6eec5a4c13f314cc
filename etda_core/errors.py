"""The one exception tree."""

from collections.abc import Sequence
from typing import TypeVar

T = TypeVar("T")


class EtdaError(Exception):
    """Base of every error that etda raises on purpose. Its text is meant for the user."""


class InvalidInputError(EtdaError, ValueError):
    """Input that cannot be used: where it is, what is wrong, and what to do about it."""

    def __init__(self, field: str, cause: str, remedy: str = "") -> None:
        super().__init__(field, cause, remedy)
        self.field = field
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        text = f"{self.field}: {self.cause}" if self.field else self.cause
        return f"{text}. {self.remedy}" if self.remedy else text


class InvalidRequestError(InvalidInputError):
    """A request that breaks the schema, with every fault that was found."""

    def __init__(self, faults: Sequence[InvalidInputError]) -> None:
        super().__init__(faults[0].field, faults[0].cause, faults[0].remedy)
        self.args = (faults,)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class FormatError(InvalidInputError):
    """A file that cannot be read. `field` names the file and, where there is one, the line."""


class LimitError(InvalidInputError):
    """Input above a limit that the operator set."""


class ComputationError(EtdaError):
    """A valid request whose computation could not be finished."""


def required(value: T | None) -> T:
    """Narrow a value that earlier checks have made sure of."""
    if value is None:
        raise RuntimeError("a checked value is absent")
    return value
