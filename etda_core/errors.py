"""The one exception tree."""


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


class FormatError(InvalidInputError):
    """A file that cannot be read. `field` names the file and, where there is one, the line."""


class LimitError(InvalidInputError):
    """Input above a limit that the operator set."""


class ComputationError(EtdaError):
    """A valid request whose computation could not be finished."""
