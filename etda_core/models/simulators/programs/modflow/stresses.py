"""Boundary packages with one of their values multiplied: a conductance, a recharge or a rate.

A value that a time series gives is multiplied through the package's AUXMULTNAME.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from etda_core.formats.pest.syntax import fortran_number
from etda_core.formats.text.decimals import comma_separated
from etda_core.models.simulators.programs.modflow.files import WORD, Block, block_text, words
from etda_core.models.simulators.programs.modflow.simulation import Package, Simulation
from etda_core.support.arrays import FloatArray, IntArray, Vector

FOLDER = "multiplied"
"""Of the arrays that are written."""
_AUXILIARY = "etda_multiplier"
_COLUMNS = {"wel": (0, 1), "rch": (0, 1), "ghb": (1, 2), "drn": (1, 2), "riv": (1, 3)}
"""After the cell: the position of the value, and that of the first auxiliary one."""
_STATIC = {"sfr": "packagedata", "lak": "connectiondata"}
_NO_LAKEBED = 3e30
_ARRAY_NAME = re.compile(r"^[ \t]*(?!constant\b|internal\b|open/close)([a-z_]\w*)", re.I | re.M)


class LeftAloneError(Exception):
    """Why a package cannot be multiplied."""


def array_entries(body: str) -> dict[str, str]:
    """Return the text of each array in a block, by its name in lower case."""
    found = list(_ARRAY_NAME.finditer(body))
    ends = [*(one.start() for one in found[1:]), len(body)]
    return {
        one[1].lower(): f"{body[one.start() : end].rstrip()}\n"
        for one, end in zip(found, ends[: len(found)], strict=True)
    }


def array_text(layer: FloatArray) -> bytes:
    """A row to a line, or for DISV a cell. Each number reads back to the same bits."""
    return comma_separated(layer.reshape(len(layer), -1)).replace(b",", b" ") + b"\n"


@dataclass(frozen=True)
class _Rows:
    """A block, with %r for each of the values."""

    template: str
    values: Vector
    cells: IntArray
    """Positions among all the model's."""


class Stress:
    """`written` gives the package's files, for multipliers by cell and by period."""

    def __init__(self, simulation: Simulation, package: Package) -> None:
        self.package, self._shape, self._ends = package, simulation.shape, simulation.ends
        files = simulation.files
        self._options, self._text = files.options(package.file), files.text(package.file)
        self._all = list(files.blocks(package.file))
        self._blocks = [one for one in self._all if one.name == _STATIC.get(package.type, "period")]
        self._at = files.at(package.file)
        if "readarraygrid" in self._options:
            raise LeftAloneError("it is given as grids (READARRAYGRID)")
        self.is_plain = "auxmultname" not in self._options
        """Whether `mean` is in the model's own units."""

    def mean(self) -> FloatArray:
        """Return each cell's size of the value, averaged over time."""
        raise NotImplementedError

    def written(self, by_cell: FloatArray, by_period: Vector) -> dict[str, bytes]:
        """`by_cell` has a value for each cell of one layer, or of all."""
        raise NotImplementedError

    def _in_force(self) -> Iterator[tuple[int, int, bool]]:
        """Yield each period from 0, which of the blocks holds in it, and whether that is new."""
        try:
            starts = {int(block.suffix[0]) - 1: at for at, block in enumerate(self._blocks)}
        except (ValueError, IndexError):
            raise self._at.fault("has a PERIOD block without a number", "Give it one.") from None
        latest = None
        for period in range(len(self._ends)):
            if (latest := starts.get(period, latest)) is not None:
                yield period, latest, period in starts

    def _shares(self) -> Vector:
        lengths = np.diff(self._ends, prepend=0) if self._ends[-1] else np.ones(len(self._ends))
        return np.asarray(lengths / lengths.sum())

    def _head(self, *, adds_multiplier: bool) -> str:
        """Return the text of the blocks before the periods."""
        self.is_plain &= not adds_multiplier
        parts = {one.name: one for one in self._all if one.name != "period"}
        lines = parts.pop("options").lines() if "options" in parts else []
        if adds_multiplier:
            others = [line for line in lines if words(line.lower())[0] not in ("aux", "auxiliary")]
            names = " ".join([_AUXILIARY, *self._auxiliary()])
            lines = [f"AUXILIARY {names}", f"AUXMULTNAME {_AUXILIARY}", *others]
        blocks = {"options": "\n".join(lines)} | {name: one.body for name, one in parts.items()}
        return "\n".join(block_text(name.upper(), body) for name, body in blocks.items())

    def _auxiliary(self) -> list[str]:
        return self._options.get("auxiliary", self._options.get("aux", []))


class Listed(Stress):
    """A package with a list of cells for each period."""

    def __init__(self, simulation: Simulation, package: Package) -> None:
        super().__init__(simulation, package)
        lines = [block.lines() for block in self._blocks]
        if any(one and one[0].lower().startswith("open/close") for one in lines):
            raise LeftAloneError("its lists are binary files")
        own, auxiliary = (len(self._shape) + one for one in _COLUMNS[package.type])
        rows = [row for one in lines for row in map(words, one)]
        if short := next((row for row in rows if len(row) < auxiliary), None):
            raise self._at.fault(f"the row {' '.join(short)!r} is too short", "Complete it.")
        columns = [own]
        if scaling := self._options.get("auxmultname"):
            names = [*map(str.lower, self._auxiliary()), scaling[0].lower()]
            columns.append(auxiliary + names.index(scaling[0].lower()))
        numeric = [at for at in columns if all(_number(row, at) is not None for row in rows)]
        if scaling and not numeric:
            raise LeftAloneError("time series give both its values and their multiplier")
        self._start = self._head(adds_multiplier=not numeric)
        if not numeric:
            lines = [[_with_a_one(line, auxiliary) for line in one] for one in lines]
        self._rows = [self._read(one, [*numeric, auxiliary][0]) for one in lines]

    def mean(self) -> FloatArray:
        means, shares = np.zeros(np.prod(self._shape)), self._shares()
        for period, at, _ in self._in_force():
            np.add.at(means, self._rows[at].cells, shares[period] * np.abs(self._rows[at].values))
        return means.reshape(self._shape)

    def written(self, by_cell: FloatArray, by_period: Vector) -> dict[str, bytes]:
        parts, flat = [self._start], by_cell.ravel()
        for period, at, is_new in self._in_force():
            if is_new or by_period[period] != by_period[period - 1]:
                rows = self._rows[at]
                values = rows.values * flat[rows.cells % len(flat)] * by_period[period]
                parts.append(
                    block_text(f"PERIOD {period + 1}", rows.template % (*values.tolist(),))
                )
        return {self.package.file: "\n".join(parts).encode(errors="surrogateescape")}

    def _read(self, lines: list[str], column: int) -> _Rows:
        rows = list(map(words, lines))
        try:
            cells = np.array([row[: len(self._shape)] for row in rows], dtype=np.int64)
            flat = np.ravel_multi_index(cells.reshape(-1, len(self._shape)).T - 1, self._shape)
        except (ValueError, OverflowError):
            raise self._at.fault(
                "names a cell that the grid does not have", "Correct it."
            ) from None
        template = "\n".join(_with_a_gap(line, column) for line in lines)
        return _Rows(template, np.array([_number(row, column) for row in rows]), np.asarray(flat))


class Beds(Stress):
    """The streambed's K in SFR, or the lakebed's leakance in LAK."""

    def __init__(self, simulation: Simulation, package: Package) -> None:
        super().__init__(simulation, package)
        if not self._blocks:
            raise LeftAloneError(f"it has no {_STATIC[package.type].upper()}")
        lines, values = [], []
        for line in self._blocks[0].lines():
            row, column = words(line), len(self._shape) + (6 if package.type == "sfr" else 3)
            is_off_the_grid = row[1:2] and row[1].lower() == "none"
            value = None if is_off_the_grid else _number(row, column)
            if value is None or value >= _NO_LAKEBED:
                lines.append(line.replace("%", "%%"))
            else:
                lines.append(_with_a_gap(line, column))
                values.append(value)
        if not any(values):
            raise LeftAloneError("it has no bed that water passes")
        if re.search(r"^\s*\d+[\s,]+bedk\b", self._text, re.I | re.M):
            raise LeftAloneError("its periods set BEDK")
        self._template, self._values = "\n".join(lines), np.array(values)

    def written(self, by_cell: FloatArray, by_period: Vector) -> dict[str, bytes]:
        block: Block = self._blocks[0]
        body = self._template % (*(self._values * by_cell.item()).tolist(),)
        text = replaced(self._text, block, body)
        return {self.package.file: text.encode(errors="surrogateescape")}


class RechargeArrays(Stress):
    """Arrays that differ only by a factor, as uniform ones do, share one file."""

    def __init__(self, simulation: Simulation, package: Package) -> None:
        super().__init__(simulation, package)
        self._entries = [array_entries(block.body) for block in self._blocks]
        by_series = any(_is_series(one.get("recharge", "")) for one in self._entries)
        if by_series and "auxmultname" in self._options:
            raise LeftAloneError("a time series gives it, and it has a multiplier of its own")
        self._start = self._head(adds_multiplier=by_series)
        self._name = _AUXILIARY if by_series else "recharge"
        self._maps = [np.ones(self._shape[1:])]
        self._by_period: dict[int, tuple[int, float]] = {}
        """The position among the maps, and the factor."""
        latest = (0, 1.0) if by_series else None
        for period, at, is_new in self._in_force():
            if is_new and "recharge" in self._entries[at] and not by_series:
                if (values := simulation.recharge[package.file].get(period)) is None:
                    raise LeftAloneError(f"FloPy does not find its array of period {period + 1}")
                latest = (len(self._maps), 1.0) if np.ptp(values) else (0, float(values.flat[0]))
                self._maps += [values] * (latest[0] > 0)
            if latest:
                self._by_period[period] = latest

    def mean(self) -> FloatArray:
        shares, weights = self._shares(), np.zeros(len(self._maps))
        for period, (position, factor) in self._by_period.items():
            weights[position] += shares[period] * abs(factor)
        means = np.zeros(self._shape)
        for weight, values in zip(weights, self._maps, strict=True):
            means[0] += weight * np.abs(values)
        return means

    def written(self, by_cell: FloatArray, by_period: Vector) -> dict[str, bytes]:
        parts, files = [self._start], {}
        for period, at, is_new in self._in_force():
            # A block ends the time series of the one before it, unless it names them again.
            entries = {
                key: one for key, one in self._entries[at].items() if is_new or _is_series(one)
            }
            if period in self._by_period:
                position, factor = self._by_period[period]
                if (name := f"{FOLDER}/{self.package.name}_{position}.txt") not in files:
                    files[name] = array_text(self._maps[position] * by_cell[0])
                # To MODFLOW, a factor of 0 is no factor.
                factor *= float(by_period[period])
                control = f"OPEN/CLOSE '{name}' FACTOR {factor!r}" if factor else "CONSTANT 0.0"
                entries[self._name] = f"  {self._name}\n    {control}\n"
            parts.append(block_text(f"PERIOD {period + 1}", "".join(entries.values())))
        return files | {self.package.file: "\n".join(parts).encode(errors="surrogateescape")}


def stress_of(simulation: Simulation, package: Package) -> Stress | None:
    """Return None for a type that has nothing to multiply."""
    if package.file in simulation.recharge:
        return RechargeArrays(simulation, package)
    if package.type in _STATIC:
        return Beds(simulation, package)
    return Listed(simulation, package) if package.type in _COLUMNS else None


def replaced(text: str, block: Block, body: str) -> str:
    return text[: block.span[0]] + block_text(block.name.upper(), body) + text[block.span[1] :]


def _is_series(entry: str) -> bool:
    return "timearrayseries" in words(entry.partition("\n")[0].lower())


def _number(row: list[str], column: int) -> float | None:
    return fortran_number(row[column]) if column < len(row) else None


def _with_a_gap(line: str, column: int) -> str:
    start, end = list(WORD.finditer(line := line.replace("%", "%%")))[column].span()
    return f"  {line[:start]}%r{line[end:]}"


def _with_a_one(line: str, column: int) -> str:
    end = list(WORD.finditer(line))[column - 1].end()
    return f"{line[:end]} 1.0{line[end:]}"
