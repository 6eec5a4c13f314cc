"""Turning a request's arrays, inline or in files, into NumPy arrays."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from etda_core.errors import FormatError, InvalidInputError, LimitError
from etda_core.formats.contents import Frame, LabelledArray, SourceFile
from etda_core.spec.base import FileRef, NumberOrArray
from etda_core.spec.remedies import (
    Remedy,
    option,
)
from etda_core.support.arrays import FloatArray
from etda_core.support.limits import Limits

FileLookup = Callable[[str], SourceFile | None]


def local_files(
    folder: Path, encoding: str | None = None, decimal: str | None = None
) -> FileLookup:
    """Take a request's file ids as paths from `folder`. Only for the user's own process."""

    def lookup(name: str) -> SourceFile | None:
        path = folder / name
        return SourceFile(path, path.name, encoding, decimal) if path.is_file() else None

    return lookup


@dataclass(frozen=True)
class Inputs:
    files: FileLookup = lambda _: None
    limits: Limits = field(default_factory=Limits)
    doubts: dict[str, None] = field(default_factory=dict, compare=False)
    """Those of the arrays read so far, as an ordered set."""

    def source(self, file: str, where: str, sheet: str | None = None) -> SourceFile:
        if (source := self.files(file)) is None:
            how = "POST /v1/files and give its id; in a local run, give its path"
            remedy = Remedy("Upload it with ", option("files", text=how), ".")
            raise InvalidInputError(where, f"there is no file {file!r}", remedy)
        return replace(source, sheet=sheet) if sheet else source

    def side_files(self, files: Mapping[str, str] | None, where: str) -> dict[str, SourceFile]:
        return {
            name: self.source(file, f"{where}.side_files.{name}")
            for name, file in (files or {}).items()
        }

    def labelled(
        self, value: NumberOrArray, where: str, grid: Frame | None = None
    ) -> LabelledArray:
        """Return the values as they are, NaN included. `where` is the request's field.

        Give the `grid` of an array that lies on one. A raster is then laid over it.
        """
        if not isinstance(value, FileRef):
            return LabelledArray(np.asarray(value, dtype=np.float64))
        from etda_core.formats.rasters.placing import placed, turned_south_first
        from etda_core.formats.reading import read_array

        source = self.source(value.file, f"{where}.file", value.sheet)
        side_files = self.side_files(value.side_files, where)
        shape = grid.shape if grid else None
        with blamed_on(where):
            array = read_array(source, value.key, self.limits, side_files, shape)
        self.doubts.update(dict.fromkeys(array.doubts))
        if array.frame is not None and grid is not None:
            size = 8 * math.prod((*array.values.shape[:-2], *grid.shape[1:]))
            self.limits.check("memory_bytes", size, where, "bytes of numbers")
            return replace(array, values=placed(array.values, array.frame, grid, where), frame=grid)
        if value.first_row == "north" and not array.is_upright:
            return turned_south_first(array, grid, where)
        return array

    def array(self, value: NumberOrArray, where: str, grid: Frame | None = None) -> FloatArray:
        """Return values that are all finite. Gaps in the `grid`'s inactive cells become 0."""
        array = self.labelled(value, where, grid)
        values = filled_where_inactive(array.values, grid)
        if not (finite := np.isfinite(values)).all():
            position = [int(index) for index in np.argwhere(~finite)[0]]
            if grid is not None and array.frame is grid:
                x, y = grid.middles()[position[-2], position[-1]]
                cause = f"the raster has no data at x {x:.10g}, y {y:.10g}, in an active cell"
                raise InvalidInputError(where, cause, "Fill the gap, or make the cell inactive.")
            cause = f"the value at {position} is missing, NaN or infinite"
            raise InvalidInputError(where, cause, "Give finite numbers.")
        return values

    def flags(self, value: NumberOrArray, where: str, grid: Frame) -> FloatArray:
        """Return an array of 0 and 1 on a grid, in which a raster's no-data counts as 0."""
        array = self.labelled(value, where, grid)
        return (
            np.where(np.isnan(array.values), 0.0, array.values)
            if array.is_upright
            else array.values
        )


def filled_where_inactive(values: FloatArray, grid: Frame | None) -> FloatArray:
    """Put 0 for NaN in the cells that take no part, in one field or in each of several."""
    if grid is None or grid.active is None:
        return values
    layers = grid.active.reshape(grid.layers, -1)
    active = np.ravel(layers if values.size % layers.size == 0 else layers.any(axis=0))
    if not values.size or values.size % active.size or not np.isnan(values.min()):
        return values
    fields = values.reshape(-1, active.size)
    return np.where(np.isnan(fields) & ~active, 0.0, fields).reshape(values.shape)


@contextmanager
def blamed_on(where: str) -> Iterator[None]:
    """Report a file's fault under the request field that named the file."""
    try:
        yield
    except (FormatError, LimitError) as error:
        raise type(error)(where, f"{error.field}: {error.cause}", error.remedy) from None
