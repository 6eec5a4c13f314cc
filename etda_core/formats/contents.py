"""What the readers take and return."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from etda_core.errors import FormatError
from etda_core.spec.observations import TableOptions
from etda_core.spec.results.naming import Named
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
    sheet: str | None = None
    """The user's choice among a workbook's sheets."""


@dataclass(frozen=True)
class Orientation:
    """How a grid's own axes lie on the map. The `pivot` has the same coordinates in both."""

    pivot: tuple[float, ...] = (0.0, 0.0)
    rotation: float = 0.0
    left_handed: bool = False

    @property
    def is_turned(self) -> bool:
        return bool(self.rotation % 360) or self.left_handed

    @property
    def axes(self) -> Matrix:
        """The directions along a row and from row to row, in its two rows."""
        cosine, sine = np.cos(np.radians(self.rotation)), np.sin(np.radians(self.rotation))
        side = -1 if self.left_handed else 1
        return np.array([[cosine, sine], [-side * sine, side * cosine]])

    def to_map(self, points: FloatArray) -> FloatArray:
        """Take [..., x and y] along the grid's own axes."""
        return (points - self.pivot) @ self.axes + self.pivot if self.is_turned else points

    def to_grid(self, points: FloatArray) -> FloatArray:
        return (points - self.pivot) @ self.axes.T + self.pivot if self.is_turned else points

    def as_requested(self) -> dict[str, Any]:
        """Return the fields of a request's grid that differ from their defaults."""
        given = {"rotation": self.rotation, "left_handed": self.left_handed}
        return {name: value for name, value in given.items() if value}


@dataclass(frozen=True)
class Frame:
    """Where the cells of a grid or a raster lie on the map. Row 0 is the southernmost."""

    x_edges: Vector
    y_edges: Vector
    layers: int = 1
    active: BoolArray | None = None
    orientation: Orientation = Orientation()
    """The edges are along its axes."""

    @classmethod
    def regular(cls, corner: Sequence[float], steps: Sequence[float], nx: int, ny: int) -> Self:
        return cls(
            corner[0] + steps[0] * np.arange(nx + 1), corner[1] + steps[1] * np.arange(ny + 1)
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.layers, len(self.y_edges) - 1, len(self.x_edges) - 1

    def middles(self) -> FloatArray:
        """Return [ny][nx][x and y] of the cells' centres on the map."""
        along = ((edges[:-1] + edges[1:]) / 2 for edges in (self.x_edges, self.y_edges))
        return self.orientation.to_map(np.stack(np.meshgrid(*along), axis=2))

    def corners(self) -> Matrix:
        """Return the four on the map, in order around the grid."""
        x, y = self.x_edges[[0, -1, -1, 0]], self.y_edges[[0, 0, -1, -1]]
        return self.orientation.to_map(np.column_stack([x, y]))

    def __str__(self) -> str:
        x, y = (f"{along.min():.10g} to {along.max():.10g}" for along in self.corners().T)
        return f"x {x} and y {y}"


@dataclass(frozen=True)
class LabelledArray:
    values: FloatArray
    """NaN where a value is missing. Maybe a read-only memory map."""
    row_names: tuple[str, ...] | None = None
    column_names: tuple[str, ...] | None = None
    frame: Frame | None = None
    """A raster's own location."""
    is_upright: bool = False
    """Whether the format says which row is the southernmost, and that row is now the first."""
    doubts: tuple[str, ...] = ()
    """Why the values may not be those that the file's own tool would find."""


Purpose: TypeAlias = Literal["any", "simulator", "heads", "draft"]
"""What the values are set against: anything; a simulator's responses, each in its own unit; the
built-in model's heads; or those of a draft, which may guess a column and project degrees."""


@dataclass(frozen=True)
class ObservationOptions:
    """What the user says of a file of observations, where its text leaves that open."""

    no_data: Sequence[float] | None = None
    """Codes for a missing value, beside the usual ones. An empty list turns those off."""
    day_first: bool | None = None
    start_date: str | None = None
    report_dates: Sequence[str] | None = None
    needs_values: bool = True
    """False where the values come from elsewhere, so that a row without one is no gap."""
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By header, the cells of the rows to keep."""
    unit: str | None = None
    ground: str | None = None
    degrees: bool | None = None
    places: SourceFile | None = None
    """A table of the wells, which may hold their ground levels."""
    purpose: Purpose = "any"

    @classmethod
    def asked_by(cls, given: TableOptions, **others: Any) -> Self:
        where = {
            header: list(map(str, cells if isinstance(cells, list) else [cells]))
            for header, cells in (given.where or {}).items()
        }
        return cls(
            where=where, unit=given.unit, ground=given.ground, degrees=given.degrees, **others
        )

    @property
    def of_heads(self) -> bool:
        return self.purpose in ("heads", "draft")


@dataclass(frozen=True)
class KeptRows:
    """Which of the rows that the user wrote are observations, the others being gaps."""

    positions: tuple[int, ...]
    total: int
    footnotes: int = 0
    """How many of the last rows are only text, which the user may or may not count."""

    def is_total(self, count: int) -> bool:
        return self.total - self.footnotes <= count <= self.total


@dataclass(frozen=True)
class Reading:
    """How a file of observations was understood."""

    used: Mapping[str, str] = field(default_factory=dict)
    """The role of each column that was read, by its header."""
    unused: tuple[str, ...] = ()
    optional: frozenset[str] = frozenset()
    """The fields that a table merely offers, such as times from a column headed "time". A model
    that has no use for them passes them over, where it would refuse them in a request."""
    obstacles: Mapping[str, FormatError] = field(default_factory=dict)
    """Why a field is absent though the file seems to hold it, to be raised if it is needed."""
    kept: KeptRows | None = None
    """None if no row was left out."""
    skipped: tuple[str, ...] = ()
    """Each row that was left out, with the reason."""
    differences: tuple[str, ...] = ()
    """Where the file's own tool would read it otherwise."""
    radii: tuple[float, ...] = ()
    """The localisation radii that the file gives."""
    unit: str | None = None
    """Of length, in which the values are."""
    time_zone: str | None = None
    in_degrees: bool = False
    """Whether the locations are longitude and latitude, which only a draft takes."""
    doubts: tuple[str, ...] = ()
    """What was guessed, and would change the answer."""
    notes: tuple[str, ...] = ()
    """What was converted or chosen."""


@dataclass(frozen=True)
class ObservationTable(Named):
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
    times: Vector | None = None
    """NaN for an observation without a time."""
    layers: tuple[int | None, ...] | None = None
    """From 0 at the top."""
    sites: tuple[str | None, ...] | None = None
    """The well or station."""
    series: tuple[str, ...] | None = None
    """Only a request gives them."""
    steps: tuple[int | None, ...] | None = None
    """The report step of ERT's general observations."""
    depths: Vector | None = None
    """The true vertical depth of an RFT observation; NaN for others."""
    zones: tuple[str | None, ...] | None = None
    """The zone that an RFT observation is said to lie in."""
    lines: tuple[int, ...] | None = None
    """Where in the file each one stands."""
    reading: Reading = Reading()

    @property
    def columns(self) -> dict[str, Any]:
        """The fields that are given, each with an entry for every observation."""
        given = {one.name: getattr(self, one.name) for one in fields(self) if one.name != "reading"}
        return {name: column for name, column in given.items() if column is not None}

    def as_stated(self) -> Self:
        """Return the table without its optional fields."""
        absent: dict[str, Any] = dict.fromkeys(self.reading.optional)
        return replace(self, **absent)

    def placed_by(self, places: "ObservationTable") -> Self:
        """Take the locations from a table of places, and its layers unless there are some."""
        has_layers = self.layers is None and places.layers is not None
        reading = replace(
            self.reading,
            optional=self.reading.optional | ({"layers"} if has_layers else set()),
            in_degrees=places.reading.in_degrees,
            doubts=(*self.reading.doubts, *places.reading.doubts),
        )
        layers = self.layers or places.layers
        return replace(self, locations=places.locations, layers=layers, reading=reading)

    def wells_and_instants(self) -> tuple[list[Any], list[Any]]:
        """Return what tells each observation's point from others, and its time; or None."""
        count = len(self.lines or ())
        places = (
            None if self.locations is None else map(bytes, np.ascontiguousarray(self.locations))
        )
        times = (
            None
            if self.times is None
            else [None if one != one else str(one) for one in self.times.tolist()]
        )
        return (
            _joined(count, self.sites or self.names, self.keys, places, self.layers),
            _joined(count, self.dates, times),
        )

    def name_at(self, row: int) -> str:
        kept = self.reading.kept
        return self.names[row] if self.names else f"obs_{kept.positions[row] if kept else row}"

    def cite(self, row: int) -> str:
        """Return the words by which the user finds an observation in the file or the list."""
        name = self.name_at(row)
        label = name if self.names else self.label(row)
        if self.lines:
            return f"{label} (line {self.lines[row]})"
        return label if name in label else f"{label} ({name})"


def _joined(count: int, *columns: Iterable[Any] | None) -> list[Any]:
    given = [column for column in columns if column is not None]
    return [one if any(one) else None for one in zip(*given, strict=True)] or [None] * count


def default_names(count: int, kept: KeptRows | None = None) -> list[str]:
    return [f"obs_{index}" for index in (kept.positions if kept else range(count))]
