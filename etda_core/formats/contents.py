"""What the readers take and return."""

from dataclasses import dataclass
from pathlib import Path

from etda_core.support.arrays import BoolArray, FloatArray, Matrix, Vector


@dataclass(frozen=True)
class SourceFile:
    path: Path
    """Where the bytes are. It never appears in a message."""
    name: str
    """What the user called the file: a hint to its format, and its name in messages."""
    encoding: str | None = None
    """The user's word on a text file's code page, where the bytes leave it open."""
    decimal: str | None = None
    """The user's word on the decimal mark, "." or ",", where the text leaves it open."""


@dataclass(frozen=True)
class LabelledArray:
    values: FloatArray
    """NaN where a value is missing. Maybe a read-only memory map."""
    row_names: tuple[str, ...] | None = None
    column_names: tuple[str, ...] | None = None


@dataclass(frozen=True)
class ObservationTable:
    """Observations as a file gives them; None for what it leaves out."""

    values: Vector | None = None
    std: Vector | None = None
    """NaN where the file gives none, which it may only for a row that is not assimilated."""
    names: tuple[str, ...] | None = None
    locations: Matrix | None = None
    """A row of NaN for an observation without a location."""
    kinds: tuple[str, ...] | None = None
    assimilate: BoolArray | None = None
    keys: tuple[str | None, ...] | None = None
    """The simulator's response: a summary vector such as WOPR:P1, or a data file's name."""
    dates: tuple[str | None, ...] | None = None
    """ISO 8601 dates or times, for summary vectors."""
    indices: tuple[int | None, ...] | None = None
    """Positions in a data file, from 0."""
    relations: tuple[str, ...] | None = None
    """For each, "=", or "<" or ">" where the true value is below or above the one given."""


def default_names(count: int) -> list[str]:
    return [f"obs_{index}" for index in range(count)]
