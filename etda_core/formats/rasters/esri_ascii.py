"""ESRI's ASCII raster: a few lines of header, then the rows from north to south."""

import re
from collections.abc import Generator
from contextlib import closing
from typing import BinaryIO

import numpy as np

from etda_core.formats.contents import Frame, LabelledArray
from etda_core.formats.faults import fault, quoted
from etda_core.formats.gaps import equals_code
from etda_core.formats.rasters.placing import outline, raster_frame
from etda_core.formats.text.decimals import comma_separated
from etda_core.formats.text.decoding import TextFile
from etda_core.formats.text.numerals import Numerals
from etda_core.spec.files.uploads import FileSummary
from etda_core.support.arrays import Matrix, Vector
from etda_core.support.limits import Limits

START = re.compile(r'^[ \t"]*n(?:cols|rows)"?(\s*[,;=]|\s)\s*"?[0-9]', re.I | re.M)
_KEYWORD = re.compile(
    r"ncols|nrows|[xy]ll(corner|cent(er|re))|cellsize|d[xy]|nodata(_value)?", re.I
)
_USUAL_NO_DATA = -9999.0


class AsciiRaster:
    def __init__(self, text: TextFile, limits: Limits) -> None:
        self._text, self._source = text, text.source
        start = START.search(text.head)
        self._separator = start[1].strip() if start else ""
        self._first_line = text.head.count("\n", 0, start.start() if start else 0) + 1
        self._numerals = Numerals(text.source, lambda: (words for _, words in self._lines()))
        self._header: dict[str, float] = {}
        with closing(self._lines()) as lines:
            for number, words in lines:
                if not _KEYWORD.fullmatch(words[0]):
                    break
                if len(words) != 2:
                    cause = f"{quoted(words[0])} is not followed by one number"
                    raise fault(self._source, number, cause, "Correct the header.")
                keyword = words[0].lower().replace("centre", "center").removesuffix("_value")
                self._header[keyword] = float(self._numbers(number, words[1:])[0])
        nx, ny = self._stated("ncols"), self._stated("nrows")
        if not all(side >= 1 and side.is_integer() for side in (nx, ny)):
            raise fault(self._source, None, "ncols and nrows are no counts", "Correct the header.")
        limits.check("cells", min(nx * ny, 1e30), self._source.name, "cells")
        dx, dy = (self._header.get(f"d{axis}") or self._stated("cellsize") for axis in "xy")
        x, y = (
            self._header[f"{axis}llcenter"] - step / 2
            if f"{axis}llcenter" in self._header
            else self._stated(f"{axis}llcorner")
            for axis, step in (("x", dx), ("y", dy))
        )
        self._frame = raster_frame(self._source, (x, y), (dx, dy), int(nx), int(ny))

    def describe(self) -> FileSummary:
        values = self.read(None).values
        gaps = int(np.isnan(values).sum())
        return FileSummary(
            format="asc",
            shape=list(values.shape),
            grid=outline(self._frame),
            encoding=self._text.encoding_name,
            decimal=self._numerals.mark,
            notes=[f"{gaps:,} of its {values.size:,} cells have no data."] if gaps else [],
        )

    def read(self, key: str | None) -> LabelledArray:
        if key is not None:
            raise fault(self._source, None, "is one raster, without keys", 'Leave out "key".')
        _, ny, nx = self._frame.shape
        values, done = np.empty(ny * nx), 0
        for number, words in self._lines():
            if not done and _KEYWORD.fullmatch(words[0]):
                continue
            if done + len(words) > len(values):
                cause = f"has more than the {nx} × {ny} values of its header"
                raise fault(self._source, number, cause, "Correct ncols and nrows.")
            values[done : done + len(words)] = self._numbers(number, words)
            done += len(words)
        if done < len(values):
            cause = f"has {done:,} values, but its header says {nx} × {ny}"
            raise fault(self._source, None, cause, "Check that the file is whole.")
        values[equals_code(values, [self._header.get("nodata", _USUAL_NO_DATA)])] = np.nan
        upright = np.ascontiguousarray(values.reshape(ny, nx)[::-1])
        return LabelledArray(upright, frame=self._frame, is_upright=True)

    def _stated(self, keyword: str) -> float:
        if keyword not in self._header:
            cause = f"is an ESRI ASCII raster without {keyword}"
            raise fault(self._source, None, cause, "Add it to the header.")
        return self._header[keyword]

    def _numbers(self, line: int, words: list[str]) -> Vector:
        return self._numerals.read(words, lambda _: (line, ""))

    def _lines(self) -> Generator[tuple[int, list[str]]]:
        with closing(self._text.lines()) as lines:
            for number, line in lines:
                words = line.replace(self._separator or '"', " ").replace('"', " ").split()
                if words and number >= self._first_line and not words[0].startswith(("#", "```")):
                    yield number, words


def write_ascii_raster(stream: BinaryIO, values: Matrix, frame: Frame) -> None:
    """Write a map whose first row is the southernmost. Oblong cells get GDAL's dx and dy."""
    grid = outline(frame)
    dx, dy = grid.size[0] / grid.nx, grid.size[1] / grid.ny
    no_data = _USUAL_NO_DATA
    while (values == no_data).any():
        no_data = 10 * no_data - 9
    header = {
        "ncols": grid.nx,
        "nrows": grid.ny,
        "xllcorner": grid.origin[0],
        "yllcorner": grid.origin[1],
    }
    header |= {"cellsize": dx} if np.isclose(dx, dy, rtol=1e-9, atol=0) else {"dx": dx, "dy": dy}
    header["NODATA_value"] = no_data
    stream.write("".join(f"{key} {value:.15g}\n" for key, value in header.items()).encode())
    for row in values[::-1]:
        stream.write(
            comma_separated(np.where(np.isnan(row), no_data, row)).replace(b",", b" ") + b"\n"
        )
