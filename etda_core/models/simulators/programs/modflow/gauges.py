"""Observations as MODFLOW's own: what a run is asked to write, and how that is read."""

import difflib
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from etda_core.errors import InvalidInputError, InvalidRequestError
from etda_core.formats.contents import ObservationTable
from etda_core.formats.faults import listed, quoted
from etda_core.models.simulators.base import MemberFailedError
from etda_core.models.simulators.programs.modflow.files import block_text, words
from etda_core.models.simulators.programs.modflow.simulation import Simulation
from etda_core.models.simulators.programs.modflow.writing import HEADS
from etda_core.priors.mesh import Locator
from etda_core.support.arrays import Matrix, Vector

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "years": 365.25 * 86400}
_LEVELS = ("head", "stage", "drawdown")
"""These change between the ends of two time steps. A flow holds over the step that it ends."""
_NO_NUMBER = 1e29
"""MODFLOW writes ±1e30 or 3e30 for a dry cell, and for what it has not computed."""
_ROUNDING = 1e-9
_MOST_FAULTS = 8


class Gauge(NamedTuple):
    """A line of an observation package."""

    file: str
    type: str
    where: str
    """A cell, a reach or a boundary's name, as MODFLOW reads it."""


class Clock:
    def __init__(self, simulation: Simulation, start_date: str | None) -> None:
        self._seconds, self.start = SECONDS.get(simulation.time_unit), None
        if self._seconds and (text := start_date or simulation.start_date):
            try:
                self.start = datetime.fromisoformat(text)
            except ValueError:
                cause, remedy = f"{quoted(text)} is not a date", "Write it as 2021-03-31."
                raise InvalidInputError("START_DATE_TIME", cause, remedy) from None

    def time(self, date: str) -> float | None:
        """Unless both have a time zone, they are taken to be in the same."""
        if self.start is None or self._seconds is None:
            return None
        moment, start = datetime.fromisoformat(date), self.start
        if not (moment.tzinfo and start.tzinfo):
            moment, start = moment.replace(tzinfo=None), start.replace(tzinfo=None)
        return (moment - start).total_seconds() / self._seconds

    def date(self, time: float) -> str | None:
        if self.start is None or self._seconds is None:
            return None
        try:
            moment = self.start + timedelta(seconds=round(time * self._seconds, 3))
        except OverflowError:
            return None
        return moment.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")

    @property
    def lack(self) -> tuple[str, str]:
        """Why dates cannot be used, and the remedy."""
        if self._seconds is None:
            return "the model has no TIME_UNITS", "Add them to TDIS, or give times."
        return "the model has no START_DATE_TIME", "Give it, as in --set start_date=2021-03-31."


class Gauges:
    """Finds each observation's gauge and time, or refuses those that have none.

    An observation with a location and a layer, from 1, is the head in that cell. Otherwise its
    key, site or name may be that of one of the model's own observations.
    """

    def __init__(
        self, simulation: Simulation, table: ObservationTable, count: int, start_date: str | None
    ) -> None:
        self._simulation, self._table = simulation, table
        self.clock, self._locator = Clock(simulation, start_date), Locator(simulation.mesh[0])
        self._heads = next((one.file for one in simulation.of_type("obs")), HEADS)
        self.own = own_gauges(simulation)
        self.gauges: list[Gauge] = []
        self.keys: list[str | None] = [None] * count
        """The names of those that are the model's own."""
        self.times = np.empty(count)
        faults: dict[str, InvalidInputError] = {}
        for row in range(count):
            try:
                self.gauges.append(self._gauge(row))
                self.times[row] = self._time(row)
            except InvalidInputError as error:
                faults.setdefault(error.cause, error)
                if len(faults) == _MOST_FAULTS:
                    break
        if faults:
            raise InvalidRequestError(list(faults.values()))
        self._rows: dict[Gauge, list[int]] = defaultdict(list)
        for row, gauge in enumerate(self.gauges):
            self._rows[gauge].append(row)
        self._by_file: dict[str, list[Gauge]] = defaultdict(list)
        for gauge in self._rows:
            self._by_file[gauge.file].append(gauge)

    def cell(self, gauge: Gauge) -> tuple[int, ...] | None:
        """Return the cell, from 0, of a gauge of the model's head or drawdown."""
        numbers = words(gauge.where)[: len(shape := self._simulation.shape)]
        if gauge.file != self._heads or gauge.type not in _LEVELS or len(numbers) < len(shape):
            return None
        cell = tuple(int(one) - 1 if one.isdecimal() else -1 for one in numbers)
        return cell if all(0 <= at < size for at, size in zip(cell, shape, strict=True)) else None

    def ask(self, folder: Path) -> None:
        """Add the gauges to a run's observation packages, with output that keeps every digit."""
        for number, (file, gauges) in enumerate(self._by_file.items()):
            lines = (f"  etda{at} {one.type} {one.where}" for at, one in enumerate(gauges))
            block = block_text(f"CONTINUOUS FILEOUT etda-{number}.bin BINARY", "\n".join(lines))
            with (folder / file).open("ab") as stream:
                stream.write(f"\n{block}".encode(errors="surrogateescape"))

    def read(self, folder: Path) -> Vector:
        values = np.empty(len(self.gauges))
        for number, gauges in enumerate(self._by_file.values()):
            steps = _steps(folder / f"etda-{number}.bin", len(gauges))
            if steps[-1, 0] < self._simulation.ends[-1] * (1 - _ROUNDING):
                raise MemberFailedError(f"MODFLOW stopped at time {steps[-1, 0]:g}")
            for gauge, column in zip(gauges, steps.T[1:], strict=True):
                values[self._rows[gauge]] = self._at_its_times(gauge, steps[:, 0], column)
        if len(lost := np.flatnonzero(np.isnan(values))):
            row = int(lost[0])
            state = "its cell is dry" if self.cell(self.gauges[row]) else "MODFLOW has no value"
            raise MemberFailedError(f"{self._table.label(row)}: {state}")
        return values

    def _at_its_times(self, gauge: Gauge, ends: Vector, column: Vector) -> Vector:
        simulation, rows = self._simulation, self._rows[gauge]
        times, column = self.times[rows], np.where(np.abs(column) < _NO_NUMBER, column, np.nan)
        steps = np.searchsorted(ends * (1 + _ROUNDING), times).clip(max=len(ends) - 1)
        if gauge.type not in _LEVELS:
            return np.asarray(column[steps])
        start, cell = column[0], self.cell(gauge)
        if cell and not simulation.is_steady[0]:
            start = simulation.arrays["strt"][cell] if gauge.type == "head" else 0.0
        elif cell:
            start = column[np.searchsorted(ends * (1 + _ROUNDING), simulation.ends[0])]
        starts, before = np.append(0.0, ends)[steps], np.append(start, column)[steps]
        periods = np.searchsorted(simulation.ends * (1 + _ROUNDING), ends[steps])
        is_between = ~simulation.is_steady[periods] & (times < ends[steps] * (1 - _ROUNDING))
        share = (ends[steps] - times) / np.where(is_between, ends[steps] - starts, 1)
        values = np.where(
            is_between, column[steps] + share * (before - column[steps]), column[steps]
        )
        is_fall = [gauge.type == "head" and self._of(row, "kinds") == "drawdown" for row in rows]
        return np.asarray(np.where(is_fall, start - values, values))

    def _of(self, row: int, field: str) -> str | int | None:
        column = getattr(self._table, field)
        return column[row] if column else None

    def _fault(self, row: int, cause: str, remedy: str) -> InvalidInputError:
        return InvalidInputError(f"the observation {self._table.cite(row)}", cause, remedy)

    def _gauge(self, row: int) -> Gauge:
        names = [str(one) for field in ("keys", "sites", "names") if (one := self._of(row, field))]
        name = next((one for one in names if one.lower() in self.own), "")
        places, layer, kind = self._table.locations, self._of(row, "layers"), self._of(row, "kinds")
        is_placed = places is not None and not np.isnan(places[row, 0])
        named = self.own.get(name.lower(), [])
        is_head = any(one.type == "head" and self.cell(one) for one in named)
        if named and not (is_head and is_placed and layer is not None):
            # A well that is open to several layers often has one name in all of them.
            layers = {cell[0] + 1: one for one in named if (cell := self.cell(one))}
            if len(layers) == len(named) > 1 and layer in layers:
                named = [layers[int(layer)]]
            if len(named) > 1:
                cause = f"the model has several observations called {quoted(name)}"
                remedy = f"Give its layer: one of {', '.join(map(str, layers))}."
                raise self._fault(
                    row, cause, remedy if len(layers) == len(named) else "Rename them."
                )
            self.keys[row] = name
            return named[0]
        if places is None or not is_placed or kind not in (None, "head", "drawdown"):
            near = difflib.get_close_matches("".join(names[:1]).lower(), self.own, 3)
            hint = f", such as {listed(near or self.own)}" * bool(self.own)
            remedy = (
                f"Give a head's x, y and layer, or the name of a model's own observation{hint}."
            )
            what = f"{quoted(names[0])} is not" if names else "it names none"
            raise self._fault(row, f"{what} among the model's own observations", remedy)
        return Gauge(self._heads, "head", " ".join(str(one + 1) for one in self._cell(row, places)))

    def _cell(self, row: int, places: Matrix) -> tuple[int, ...]:
        simulation, (x, y) = self._simulation, places[row, :2].tolist()
        layers, layer = simulation.shape[0], self._of(row, "layers")
        if layer is None and layers > 1:
            cause = f"has no layer, and the model has {layers}"
            raise self._fault(row, cause, "Give a column layer, counted from 1 at the top.")
        if not 0 < (layer := 1 if layer is None else int(layer)) <= layers:
            remedy = f"Count them as MODFLOW does, from 1 to {layers}."
            raise self._fault(row, f"the model has no layer {layer}", remedy)
        if (column := self._locator(x, y)) is None:
            remedy = f"Use the model's own coordinates: {self._locator}."
            raise self._fault(row, f"x {x:.10g}, y {y:.10g} is outside the grid", remedy)
        if not simulation.active[cell := (layer - 1, *column)]:
            cause = f"the cell {tuple(one + 1 for one in cell)} is not active"
            raise self._fault(row, cause, "Check its place and its layer, or leave it out.")
        return cell

    def _time(self, row: int) -> float:
        ends, date, times = self._simulation.ends, self._of(row, "dates"), self._table.times
        time = self.clock.time(str(date)) if date else None
        if time is None and times is not None and not np.isnan(times[row]):
            time = float(times[row])
        if len(ends) == 1 and self._simulation.is_steady[0]:
            return float(ends[0])
        if time is None and date:
            raise self._fault(row, f"has a date, but {self.clock.lack[0]}", self.clock.lack[1])
        if time is None:
            raise self._fault(row, "has no time or date", "Give a column time, or date.")
        if not 0 <= time <= ends[-1] * (1 + _ROUNDING):
            first, last = (self.clock.date(one) if date else f"{one:g}" for one in (0.0, ends[-1]))
            cause = f"is {'before' if time < 0 else 'after'} the model's time, {first} to {last}"
            raise self._fault(row, cause, "Leave out such rows, or lengthen the model.")
        return time


def own_gauges(simulation: Simulation) -> dict[str, list[Gauge]]:
    """By their names in lower case."""
    found: dict[str, dict[Gauge, None]] = defaultdict(dict)
    for file in _observation_files(simulation):
        for block in simulation.files.blocks(file, "continuous"):
            for line in block.lines():
                if len(row := words(line.partition("#")[0])) > 2:
                    where = " ".join(one if one.isalnum() else f"'{one}'" for one in row[2:])
                    found[row[0].lower()][Gauge(file, row[1].lower(), where)] = None
    return {name: list(gauges) for name, gauges in found.items()}


def _observation_files(simulation: Simulation) -> Iterator[str]:
    for package in simulation.packages:
        if package.type == "obs":
            yield package.file
        elif package.type not in ("dis", "disv", "npf", "sto", "ic"):
            yield from simulation.files.options(package.file).get("obs6", [])[1:2]


def _steps(path: Path, count: int) -> Matrix:
    """Return steps × (the time, and each gauge).

    The file has a title of 100 bytes with the names' width in it, their count, and the names.
    """
    try:
        content = path.read_bytes()
        width, written = int(content[11:15]), int.from_bytes(content[100:104], "little")
        steps = np.frombuffer(content, "<f8", offset=104 + width * written).reshape(-1, written + 1)
    except (OSError, ValueError):
        raise MemberFailedError("MODFLOW's observations are absent or cut short") from None
    if written != count or not len(steps):
        raise MemberFailedError(f"MODFLOW wrote {written} values for {count} observations")
    return steps
