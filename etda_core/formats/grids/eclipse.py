"""The simulators' own files of keywords: binary GRDECL, INIT and EGRID, or formatted ones."""

import os
import re
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any, BinaryIO, Self

import numpy as np
from numpy.typing import NDArray

from etda_core.formats.archives import refusing_damage
from etda_core.formats.contents import LabelledArray, SourceFile
from etda_core.formats.faults import choose_key, fault
from etda_core.formats.grids.geometry import (
    GridGeometry,
    cell_corners,
    corner_point_geometry,
    require_fit,
)
from etda_core.formats.grids.grdecl_writer import in_single_precision, keywords_for
from etda_core.formats.text.decoding import TextFile
from etda_core.spec.files.uploads import MAX_LISTED_KEYS, FileSummary
from etda_core.support.limits import Limits

BINARY_START = re.compile(rb"\0\0\0\x10[A-Za-z][ -~]{7}....[A-Z0-9]{4}\0\0\0\x10", re.S)
FORMATTED_START = re.compile(r"\s*'[A-Z][^'\n]{7}'\s+[0-9]+\s+'[A-Z0-9]{4}'")
_NUMERIC = (b"INTE", b"REAL", b"DOUB", b"LOGI")
_MAX_KEYWORDS = 100_000
_METRES = {"METRES": 1.0, "FEET": 0.3048, "CM": 0.01}


class EclipseFile:
    def __init__(self, source: SourceFile, limits: Limits, text: TextFile | None = None) -> None:
        """`text` is the file if it is formatted."""
        self._source, self._limits, self._text = source, limits, text
        self.sizes: dict[str, int] = {}
        self._counts: Counter[str] = Counter()
        with self._entries() as entries:
            for keyword, entry in entries:
                self.sizes[keyword] = size = int(entry.read_length())
                self._counts[keyword] += 1
                limits.check("grdecl_values", size, source.name, f"values of {keyword}")
        if not self.sizes:
            raise fault(source, None, "holds no keyword with numbers", "Check the export.")
        self.is_grid = {"GRIDHEAD", "COORD", "ZCORN"} <= set(self.sizes)

    @classmethod
    def open(cls, source: SourceFile, limits: Limits) -> Self:
        """Open one that may be binary or formatted."""
        with source.path.open("rb") as stream:
            is_formatted = stream.read(64).lstrip().startswith(b"'")
        return cls(source, limits, TextFile.open(source) if is_formatted else None)

    def describe(self) -> FileSummary:
        geometry = self.geometry() if self.is_grid else None
        shapes = {name: [size] for name, size in self.sizes.items() if self._counts[name] == 1}
        if geometry:
            shapes["ACTNUM"] = list(geometry.shape)
        shown = dict(list(shapes.items())[:MAX_LISTED_KEYS])
        return FileSummary(
            format="egrid" if geometry else "bgrdecl",
            keys=list(shown),
            key_count=len(shapes),
            shapes=shown,
            shape=list(geometry.shape)
            if geometry
            else [*self.sizes.values()]
            if len(self.sizes) == 1
            else None,
            grid=geometry and geometry.outline(),
            notes=geometry.notes if geometry else [],
        )

    def read(self, key: str | None) -> LabelledArray:
        """A grid gives its active cells, unless another keyword is asked for."""
        if self.is_grid and (key or "ACTNUM").upper() == "ACTNUM":
            geometry = self.geometry()
            active = np.ones(geometry.shape) if geometry.active is None else geometry.active
            return LabelledArray(active.astype(np.float64))
        keyword = choose_key(self._source, key, self.sizes, "keyword")
        if self._counts[keyword] > 1:
            cause = f"has {keyword} {self._counts[keyword]} times, as for several report steps"
            raise fault(self._source, None, cause, "Export the one that you need.")
        return LabelledArray(self._arrays(keyword)[keyword])

    def values(self, keyword: str) -> NDArray[np.float64]:
        """Return the last array of this name."""
        return self._arrays(keyword)[keyword]

    def geometry(self) -> GridGeometry:
        return corner_point_geometry(self._source, *self._corner_points(), self._limits)

    def corners(self) -> NDArray[np.float64]:
        """Return the cells as `cell_corners` does, with x and y in the map's unit."""
        shape, arrays = self._corner_points()
        require_fit(self._source, shape, arrays, self._limits)
        with self._entries(b"CHAR") as entries:
            units = {keyword: entry.read_array()[0] for keyword, entry in entries}
        own, on_map = (
            _METRES.get((unit.decode() if isinstance(unit, bytes) else unit).strip().upper())
            for unit in (units.get("GRIDUNIT", ""), units.get("MAPUNITS", ""))
        )
        scale = own / on_map if own and on_map and "MAPAXES" in arrays else 1.0
        return cell_corners(shape, arrays, scale)

    def _corner_points(self) -> tuple[tuple[int, ...], dict[str, NDArray[np.float64]]]:
        if not self.is_grid:
            raise fault(self._source, None, "holds no grid", "Give an EGRID file.")
        arrays = self._arrays("GRIDHEAD", "COORD", "ZCORN", "ACTNUM", "MAPAXES")
        sides = arrays["GRIDHEAD"][3:0:-1]
        return tuple(int(side) for side in sides if 0 < side < 2**31), arrays

    def _arrays(self, *keywords: str) -> dict[str, NDArray[np.float64]]:
        with self._entries() as entries, np.errstate(invalid="ignore"):
            return {
                keyword: np.asarray(entry.read_array(), dtype=np.float64)
                for keyword, entry in entries
                if keyword in keywords
            }

    @contextmanager
    def _entries(self, *types: bytes) -> Iterator[Iterator[tuple[str, Any]]]:
        """Give the keywords of these types, by default numbers, but not those of local grids."""
        import resfo

        def wanted(stream: IO[Any]) -> Iterator[tuple[str, Any]]:
            format = resfo.Format.FORMATTED if self._text else resfo.Format.UNFORMATTED
            for count, entry in enumerate(resfo.lazy_read(stream, format)):
                if count > _MAX_KEYWORDS:
                    cause = f"has over {_MAX_KEYWORDS:,} keywords"
                    raise fault(self._source, None, cause, "Keep those that you need.")
                if stream.tell() > size:
                    raise EOFError
                if (keyword := entry.read_keyword().strip()) == "ENDGRID":
                    return
                if entry.read_type() in (types or _NUMERIC):
                    yield keyword, entry

        with self._stream() as stream, refusing_damage(self._source, "simulator"):
            size = stream.seek(0, os.SEEK_END)
            stream.seek(0)
            yield wanted(stream)

    @contextmanager
    def _stream(self) -> Iterator[IO[Any]]:
        if self._text is None:
            with self._source.path.open("rb") as binary:
                yield binary
            return
        # resfo reads text through a file descriptor, so it needs a copy in plain ASCII.
        with tempfile.TemporaryFile("w+", encoding="ascii", errors="replace") as plain:
            plain.writelines(f"{line}\n" for _, line in self._text.lines())
            yield plain


def write_binary_grdecl(stream: BinaryIO, fields: Mapping[str, NDArray[Any]]) -> None:
    """Write each array in C order and single precision, for IMPORT. NaN becomes 0."""
    import resfo

    for keyword, (name, values) in zip(keywords_for(fields), fields.items(), strict=True):
        singles = np.nan_to_num(in_single_precision(name, values)).ravel()
        resfo.write(stream, [(keyword.ljust(8), singles)])
