"""ERT's summary and general observations."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from etda_core.formats.contents import ObservationTable, SourceFile
from etda_core.formats.ert.observation_syntax import Declaration, declarations
from etda_core.formats.faults import fault, place, quoted, refuse_repeats
from etda_core.formats.text.dates import iso_date
from etda_core.formats.text.decoding import TextFile
from etda_core.formats.text.numerals import Numerals
from etda_core.spec.uploads import MAX_LISTED_KEYS, FileSummary
from etda_core.support.arrays import Vector
from etda_core.support.limits import Limits

_DEFAULT_ERROR_MIN = 0.1
_STEPS = ("RESTART", "DAYS", "HOURS")
_POSITIONS = (("LOCALIZATION.EAST", "LOCALIZATION.NORTH"), ("LOCATION_X", "LOCATION_Y"))
_RADII = ("LOCALIZATION.RADIUS", "LOCATION_RANGE")
_INDEX_KEYS = ("INDEX_LIST", "INDEX_FILE")
_FILES = ("OBS_FILE", "INDEX_FILE")
_SUMMARY_KEYS = {"VALUE", "ERROR", "ERROR_MODE", "ERROR_MIN", "KEY", "DATE", *_RADII}
_SUMMARY_KEYS |= {key for pair in _POSITIONS for key in pair}
_GENERAL_KEYS = {"DATA", "VALUE", "ERROR", "INDEX_LIST", "DATE", *_STEPS, *_FILES}


@dataclass(frozen=True, slots=True)
class _Observation:
    name: str
    line: int
    key: str
    measured: tuple[float, float] | str
    """The value and its error, or the file that holds pairs of them."""
    date: str | None = None
    location: tuple[float, float] = (math.nan, math.nan)
    indices: list[range] | str | None = None
    """As listed, or the file that lists them."""

    @property
    def count(self) -> int | None:
        if isinstance(self.indices, list):
            return sum(map(len, self.indices))
        return None if isinstance(self.measured, str) else 1


class ErtFile:
    def __init__(self, text: TextFile, limits: Limits) -> None:
        self._text, self._source, self._limits = text, text.source, limits
        self._observations: list[_Observation] = []
        self._notes = dict.fromkeys(text.notes)
        self._steps: dict[str, list[tuple[str, str]]] = {}
        count = 0
        for declaration in declarations(text):
            is_summary = declaration.kind == "SUMMARY_OBSERVATION"
            observation = self._summary(declaration) if is_summary else self._general(declaration)
            self._observations.append(observation)
            count += observation.count or 1
            self._check_count(count, declaration.line)
        names, lines = [o.name for o in self._observations], [o.line for o in self._observations]
        refuse_repeats(text.source, names, lines, "observation")

    @property
    def side_file_names(self) -> list[str]:
        parts = (part for one in self._observations for part in (one.measured, one.indices))
        return list(dict.fromkeys(part for part in parts if isinstance(part, str)))

    def describe(self) -> FileSummary:
        counts = [observation.count for observation in self._observations]
        shown = self._observations[:MAX_LISTED_KEYS]
        return FileSummary(
            format="ert",
            keys=[observation.name for observation in shown],
            key_count=len(self._observations),
            shapes={one.name: [count] for one in shown if (count := one.count)},
            encoding=self._text.encoding_name,
            observations=None if None in counts else sum(filter(None, counts)),
            side_files=self.side_file_names,
            notes=list(self._notes),
        )

    def read(self, side_files: Mapping[str, SourceFile]) -> ObservationTable:
        sources = _resolve(self.side_file_names, side_files)
        rows: list[tuple[_Observation, int | None]] = []
        blocks = []
        for observation in self._observations:
            block = self._measured(observation, sources)
            self._check_count(len(rows) + len(block), observation.line)
            blocks.append(block)
            if observation.date is not None:
                rows.append((observation, None))
            else:
                rows += [(observation, i) for i in self._indices(observation, len(block), sources)]
        names = tuple(one.name if index is None else f"{one.name}[{index}]" for one, index in rows)
        refuse_repeats(self._source, names, [one.line for one, _ in rows], "observation")
        values, std = np.concatenate(blocks).T.copy()
        locations = np.array([one.location for one, _ in rows])
        dates = tuple(one.date for one, _ in rows)
        return ObservationTable(
            values=values,
            std=std,
            names=names,
            locations=None if np.isnan(locations).all() else locations,
            keys=tuple(one.key for one, _ in rows),
            dates=dates if any(dates) else None,
            indices=None if all(dates) else tuple(index for _, index in rows),
        )

    def _check_count(self, count: int, line: int) -> None:
        self._limits.check("observations", count, place(self._source, line), "observations")

    def _summary(self, declared: Declaration) -> _Observation:
        for key in filter(declared.has, _STEPS):
            raise declared.fault(key, f"{key} is not supported in a summary", "Give its DATE.")
        declared.allow_only(_SUMMARY_KEYS)
        value, error = declared.number("VALUE"), declared.number("ERROR")
        mode = declared.text("ERROR_MODE").upper() if declared.has("ERROR_MODE") else "ABS"
        floor = declared.number("ERROR_MIN") if declared.has("ERROR_MIN") else _DEFAULT_ERROR_MIN
        errors = {"ABS": error, "REL": error * abs(value), "RELMIN": max(error * abs(value), floor)}
        if mode not in errors:
            cause = f"ERROR_MODE {quoted(mode)} is not supported"
            raise declared.fault("ERROR_MODE", cause, "Give ABS, REL or RELMIN.")
        if min(error, floor) < 0 or not 0 < errors[mode] < math.inf:
            remedy = "Give a positive ERROR; for a VALUE of 0, use RELMIN with ERROR_MIN."
            raise declared.fault("ERROR", "the error is not a positive number", remedy)
        location = (math.nan, math.nan)
        for east, north in _POSITIONS:
            if declared.has(east) or declared.has(north):
                location = (declared.number(east), declared.number(north))
        if any(map(declared.has, _RADII)):
            self._notes["Localisation radii are not used: give the method's radius."] = None
        text = declared.text("DATE")
        date = iso_date(self._source, declared.line_of("DATE"), text, day_first=True)
        key = declared.text("KEY")
        return _Observation(
            declared.name, declared.line, key, (value, errors[mode]), date, location
        )

    def _general(self, declared: Declaration) -> _Observation:
        declared.allow_only(_GENERAL_KEYS)
        key = declared.text("DATA")
        step = [(name, declared.text(name)) for name in (*_STEPS, "DATE") if declared.has(name)]
        if self._steps.setdefault(key, step) != step:
            cause = f"observing {quoted(key)} at several report steps (RESTART) is not supported"
            raise declared.fault("DATA", cause, "Give each step's response its own DATA name.")
        if step:
            self._notes["A general observation's report step is not used: DATA names it."] = None
        for first, second in (("VALUE", "OBS_FILE"), ("ERROR", "OBS_FILE"), _INDEX_KEYS):
            if declared.has(first) and declared.has(second):
                raise declared.fault(second, f"{first} and {second} are both given", "Keep one.")
        measured: tuple[float, float] | str
        if declared.has("OBS_FILE"):
            measured = declared.text("OBS_FILE")
        elif (measured := (declared.number("VALUE"), declared.number("ERROR")))[1] <= 0:
            raise declared.fault("ERROR", "the error is not positive", "Give a number above zero.")
        indices: list[range] | str | None = None
        if declared.has("INDEX_LIST"):
            indices = declared.ranges("INDEX_LIST")
        elif declared.has("INDEX_FILE"):
            indices = declared.text("INDEX_FILE")
        return _Observation(declared.name, declared.line, key, measured, indices=indices)

    def _measured(self, observation: _Observation, sources: Mapping[str, SourceFile]) -> Vector:
        """Return a row of value and error for each of the observation's points."""
        if not isinstance(observation.measured, str):
            return np.array([observation.measured])
        source = self._side_file(observation, observation.measured, sources)
        numbers, lines = _side_numbers(source, self._limits, per_observation=2)
        if len(numbers) % 2:
            cause = f"holds an odd count of numbers, {len(numbers)}"
            raise fault(source, lines[-1], cause, "Give a value and its error on each line.")
        if len(faulty := np.flatnonzero(numbers[1::2] <= 0)):
            line = lines[2 * faulty[0] + 1]
            raise fault(source, line, "the error is not positive", "Give a number above zero.")
        return numbers.reshape(-1, 2)

    def _indices(
        self, observation: _Observation, count: int, sources: Mapping[str, SourceFile]
    ) -> list[int]:
        if observation.indices is None:
            return list(range(count))
        if isinstance(observation.indices, str):
            source = self._side_file(observation, observation.indices, sources)
            numbers, lines = _side_numbers(source, self._limits, per_observation=1)
            if len(faulty := np.flatnonzero((numbers < 0) | (numbers > 2**31) | (numbers % 1 > 0))):
                cause = f"{numbers[faulty[0]]:g} is not an index"
                raise fault(source, lines[faulty[0]], cause, "Give whole numbers, from 0.")
            indices = [int(number) for number in numbers]
        else:
            indices = [index for part in observation.indices for index in part]
        if len(indices) != count:
            cause = f"{quoted(observation.name)} has {len(indices)} indices but {count} values"
            raise fault(self._source, observation.line, cause, "Give one index for each value.")
        return indices

    def _side_file(
        self, observation: _Observation, name: str, sources: Mapping[str, SourceFile]
    ) -> SourceFile:
        if name not in sources:
            cause = f"{quoted(observation.name)} needs the side file {quoted(name)}"
            remedy = 'Upload it, and give its id under that name in "side_files".'
            raise fault(self._source, observation.line, cause, remedy)
        return sources[name]


def _base_name(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]


def _resolve(names: list[str], given: Mapping[str, SourceFile]) -> dict[str, SourceFile]:
    """Match by the name as written, or by its last part where no other file shares that."""
    sharing: dict[str, list[str]] = {}
    for name in names:
        sharing.setdefault(_base_name(name), []).append(name)
    by_base = {paths[0]: given[b] for b, paths in sharing.items() if len(paths) == 1 and b in given}
    return by_base | {name: given[name] for name in names if name in given}


def _side_numbers(
    source: SourceFile, limits: Limits, *, per_observation: int
) -> tuple[Vector, list[int]]:
    """Return a file's numbers, however they are spread over lines, and the line of each."""
    most = limits.observations * per_observation
    cells: list[str] = []
    lines: list[int] = []
    for number, words in _words(TextFile.open(source), most):
        cells += words
        lines += [number] * len(words)
        count = len(cells) / per_observation
        limits.check("observations", math.ceil(count), place(source, number), "observations")
    if not cells:
        raise fault(source, None, "holds no numbers", "Check that it is the right file.")
    numbers = Numerals(source, lambda: [cells]).read(cells, lambda position: (lines[position], ""))
    if len(faulty := np.flatnonzero(~np.isfinite(numbers))):
        cause = f"{quoted(cells[faulty[0]])} is not a finite number"
        raise fault(source, lines[faulty[0]], cause, "Give a number.")
    return numbers, lines


def _words(text: TextFile, most: int) -> Iterator[tuple[int, list[str]]]:
    for number, line in text.lines():
        yield number, re.split("#|--|```", line, maxsplit=1)[0].split(None, most)
