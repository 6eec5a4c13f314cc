"""Turning a request's arrays, inline or in files, into NumPy arrays."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from etda_core.errors import FormatError, InvalidInputError, LimitError
from etda_core.formats.contents import LabelledArray, SourceFile
from etda_core.spec.base import FileRef, NumberOrArray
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

    def source(self, file: str, where: str) -> SourceFile:
        if (source := self.files(file)) is None:
            remedy = "Upload it with POST /v1/files and give its id; in a local run, give its path."
            raise InvalidInputError(where, f"there is no file {file!r}", remedy)
        return source

    def side_files(self, files: Mapping[str, str] | None, where: str) -> dict[str, SourceFile]:
        return {
            name: self.source(file, f"{where}.side_files.{name}")
            for name, file in (files or {}).items()
        }

    def labelled(self, value: NumberOrArray, where: str) -> LabelledArray:
        """Return the values as they are, NaN included. `where` is the request's field."""
        if not isinstance(value, FileRef):
            return LabelledArray(np.asarray(value, dtype=np.float64))
        from etda_core.formats.reading import read_array

        source = self.source(value.file, f"{where}.file")
        with blamed_on(where):
            return read_array(source, value.key, self.limits)

    def array(self, value: NumberOrArray, where: str) -> FloatArray:
        """Return values that are all finite."""
        values = self.labelled(value, where).values
        if not (finite := np.isfinite(values)).all():
            position = [int(index) for index in np.argwhere(~finite)[0]]
            cause = f"the value at {position} is missing, NaN or infinite"
            raise InvalidInputError(where, cause, "Give finite numbers.")
        return values


@contextmanager
def blamed_on(where: str) -> Iterator[None]:
    """Report a file's fault under the request field that named the file."""
    try:
        yield
    except (FormatError, LimitError) as error:
        raise type(error)(where, f"{error.field}: {error.cause}", error.remedy) from None
