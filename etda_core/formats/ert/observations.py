"""An ERT observation file as one table."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from etda_core.formats.contents import ObservationOptions, ObservationTable, Reading, SourceFile
from etda_core.formats.ert.dated_points import RADII, breakthrough, bulk_summary, rft, summary
from etda_core.formats.ert.general_points import general
from etda_core.formats.ert.observation_syntax import Declaration, declarations
from etda_core.formats.ert.points import Context, Entry, Point
from etda_core.formats.faults import distinct, fault, listed, place, quoted
from etda_core.formats.gaps import without_rows
from etda_core.formats.side_files import UPLOAD_REMEDY, find_side_file
from etda_core.formats.text.decoding import TextFile
from etda_core.spec.files.uploads import MAX_LISTED_KEYS, FileSummary
from etda_core.support.limits import Limits


class ErtFile:
    def __init__(self, text: TextFile, limits: Limits) -> None:
        self._text, self._source, self._limits = text, text.source, limits
        self._entries: list[Entry] = []
        count = 0
        for declaration in declarations(text):
            self._entries.append(entry := _entry(declaration))
            count += entry.count or 1
            self._check_count(count, entry.line)
        if not self._entries:
            raise fault(self._source, None, "declares no observation", "Check the file.")

    @property
    def side_file_names(self) -> list[str]:
        return list(dict.fromkeys(name for entry in self._entries for name in entry.files))

    def describe(self) -> FileSummary:
        counts = [entry.count for entry in self._entries]
        shown = self._entries[:MAX_LISTED_KEYS]
        notes = dict.fromkeys(note for entry in self._entries for note in entry.notes)
        return FileSummary(
            format="ert",
            keys=[entry.name for entry in shown],
            key_count=len(self._entries),
            shapes={entry.name: [entry.count] for entry in shown if entry.count},
            encoding=self._text.encoding_name,
            observations=None if None in counts else sum(filter(None, counts)),
            side_files=self.side_file_names,
            notes=[*self._text.notes, *notes, *self._differences()],
        )

    def read(
        self, side_files: Mapping[str, SourceFile], options: ObservationOptions
    ) -> ObservationTable:
        names = self.side_file_names
        found = {name: file for name in names if (file := find_side_file(name, names, side_files))}
        context = Context(found, options, self._limits)
        points: list[Point] = []
        lines: list[int] = []
        for entry in self._entries:
            if absent := [name for name in entry.files if name not in context.files]:
                cause = f"{quoted(entry.name)} needs the side file {quoted(absent[0])}"
                raise fault(self._source, entry.line, cause, UPLOAD_REMEDY)
            points += entry.points(context)
            lines += [entry.line] * (len(points) - len(lines))
            self._check_count(len(points), entry.line)
        _, _, values, std, dates, locations, depths, indices, steps, zones = zip(
            *points, strict=True
        )
        radii = tuple(radius for entry in self._entries for radius in entry.radii)
        table = ObservationTable(
            values=np.array(values),
            std=np.array(std),
            names=_names(points),
            locations=None if np.isnan(locations).all() else np.array(locations),
            keys=self._keys(points, lines),
            dates=dates if any(dates) else None,
            indices=None if all(dates) else indices,
            steps=None if all(dates) else tuple(s if isinstance(s, int) else None for s in steps),
            depths=None if np.isnan(depths).all() else np.array(depths),
            zones=zones if any(zones) else None,
            lines=tuple(lines),
            reading=Reading(differences=self._differences(), radii=radii),
        )
        gaps = dict.fromkeys(np.flatnonzero(np.isnan(values)).tolist(), "no value")
        if len(gaps) == len(points):
            raise fault(self._source, None, "has no value, only gaps", "Give the observed values.")
        return without_rows(table, gaps, len(points))

    def _check_count(self, count: int, line: int) -> None:
        self._limits.check("observations", count, place(self._source, line), "observations")

    def _differences(self) -> tuple[str, ...]:
        concerned = defaultdict(list)
        for entry in self._entries:
            if entry.difference:
                concerned[entry.difference].append(entry.name)
        return tuple(f"{text} This concerns {listed(names)}." for text, names in concerned.items())

    def _keys(self, points: list[Point], lines: list[int]) -> tuple[str, ...]:
        """Tell the steps of one response apart, as DATA@2, where there are several."""
        steps = defaultdict(set)
        for point, line in zip(points, lines, strict=True):
            steps[point.key].add(point.step)
            known = steps[point.key]
            if len(known) > 1 and any(isinstance(step, str) for step in known):
                cause = (
                    f"{quoted(point.key)} is observed at several times, which are report steps "
                    "only through a reference case (REFCASE or TIME_MAP)"
                )
                remedy = 'Give RESTART, or its dates as the observations\' "report_dates".'
                raise fault(self._source, line, cause, remedy)
        return tuple(
            f"{point.key}@{point.step}"
            if point.step is not None and len(steps[point.key]) > 1
            else point.key
            for point in points
        )


def _entry(declared: Declaration) -> Entry:
    readers = {
        "SUMMARY_OBSERVATION": summary,
        "GENERAL_OBSERVATION": general,
        "RFT_OBSERVATION": rft,
        "BREAKTHROUGH_OBSERVATION": breakthrough,
        "SUMMARY": bulk_summary,
    }
    entry = readers[declared.kind](declared)
    blocks = (declared, *declared.blocks)
    entry.radii = [block.number(key) for block in blocks for key in RADII if block.has(key)]
    if entry.radii:
        entry.notes.append("Localisation radii are not used: give the method's radius.")
    return entry


def _names(points: list[Point]) -> tuple[str, ...]:
    """ERT lets observations share a name. Here the date or step then sets them apart."""
    counts = Counter(point.name.casefold() for point in points)
    return distinct(
        [
            f"{point.name}@{point.date or point.step}"
            if counts[point.name.casefold()] > 1
            else point.name
            for point in points
        ]
    )
