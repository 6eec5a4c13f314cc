"""What an upload may give of PEST's files: a control file's observations, or a binary ensemble."""

import re
import struct

from etda_core.formats.contents import LabelledArray, ObservationTable, SourceFile
from etda_core.formats.faults import choose_key
from etda_core.spec.files.uploads import MAX_LISTED_KEYS, FileSummary
from etda_core.support.limits import Limits

CONTROL_START = re.compile(r"(?:[ \t]*+(?:#.*+)?\n)*+[ \t]*+pcf[ \t]*+(version|#|\n)", re.I)


class ControlObservations:
    def __init__(self, source: SourceFile, limits: Limits) -> None:
        from etda_core.formats.pest.control import ControlFile

        limits.check("xlsx_bytes", source.path.stat().st_size, source.name, "bytes")
        self.table: ObservationTable = ControlFile(source, None).observation_table()

    def describe(self) -> FileSummary:
        names = self.table.names or ()
        return FileSummary(
            format="pest",
            keys=list(names[:MAX_LISTED_KEYS]),
            key_count=len(names),
            observations=len(names),
            notes=["Only the observations are read: commands, templates and parameters are not."],
        )


def is_binary_matrix(start: bytes, size: int) -> bool:
    """The three counts at its start must account for the file's size."""
    if len(start) < 12:
        return False
    columns, rows, entries = struct.unpack_from("<3i", start)
    if columns == 0:
        return bool(rows == entries < 0)
    names = size - 12 - entries * (12 if columns < 0 else 16)
    return names in (12 * abs(columns) + 20 * abs(rows), 200 * (abs(columns) + abs(rows)))


class BinaryEnsemble:
    """A row for each member, as in PEST++'s .jcb and .bin."""

    def __init__(self, source: SourceFile, limits: Limits) -> None:
        from etda_core.formats.pest.matrices import read_matrix

        self._source, self._matrix = source, read_matrix(source)
        self._shape = [len(self._matrix.rows), len(self._matrix.columns)]
        self._matrix.check_size(source, limits)

    def describe(self) -> FileSummary:
        shown = self._matrix.columns[:MAX_LISTED_KEYS]
        return FileSummary(
            format="jcb",
            keys=shown,
            key_count=self._shape[1],
            shapes=dict.fromkeys(shown, self._shape[:1]),
            shape=self._shape,
            rows=self._shape[0],
        )

    def read(self, key: str | None) -> LabelledArray:
        rows, columns = tuple(self._matrix.rows), tuple(self._matrix.columns)
        if key is None:
            return LabelledArray(self._matrix.dense(), rows, columns)
        column = columns.index(choose_key(self._source, key, columns, "column"))
        return LabelledArray(self._matrix.dense([column])[:, 0], rows)
