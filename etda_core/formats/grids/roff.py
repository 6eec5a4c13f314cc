"""RMS's ROFF files of properties, binary or text."""

import io
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from etda_core.formats.archives import refusing_damage
from etda_core.formats.contents import LabelledArray, SourceFile
from etda_core.formats.faults import choose_key, fault, quoted
from etda_core.formats.grids.grdecl_writer import in_single_precision
from etda_core.formats.text.decoding import TextFile, label
from etda_core.spec.files.uploads import MAX_LISTED_KEYS, FileSummary
from etda_core.support.limits import Limits

BINARY_START = b"roff-bin\0"
TEXT_START = re.compile(r"\s*roff-asc\s")
_UNDEFINED = -999
_UNDEFINED_BYTE = 255


class RoffFile:
    def __init__(self, source: SourceFile, limits: Limits, text: TextFile | None = None) -> None:
        """`text` is the file if it is not binary."""
        self._source, self._arrays = source, dict[str, Any]()
        self.shape: tuple[int, ...] = ()
        size = source.path.stat().st_size
        limits.check("grdecl_values", size // 8, source.name, "values")
        with _tags(source, text) as tags:
            for tag, keys in tags:
                if tag == "eof":
                    break
                if tag == "dimensions":
                    sides = dict(keys)
                    self.shape = tuple(max(0, int(sides[f"n{axis}"])) for axis in "ZYX")
                    limits.check("cells", math.prod(self.shape), source.name, "cells")
                elif tag in ("parameter", "active"):
                    parts = dict(keys)
                    name = "ACTNUM" if tag == "active" else label(source, 1, str(parts["name"]))
                    self._arrays[name] = parts["data"]
                    if not self.shape or not 0 < len(parts["data"]) == math.prod(self.shape):
                        cause = f"{quoted(name)} does not have a value for each cell"
                        raise fault(source, None, cause, "Export it again.")
                else:
                    for _ in keys:
                        pass
        if not self._arrays:
            raise fault(source, None, "holds no property", "Export one with the grid.")

    def describe(self) -> FileSummary:
        shown = list(self._arrays)[:MAX_LISTED_KEYS]
        return FileSummary(
            format="roff",
            keys=shown,
            key_count=len(self._arrays),
            shapes={name: list(self.shape) for name in shown},
            shape=list(self.shape) if len(self._arrays) == 1 else None,
        )

    def read(self, key: str | None) -> LabelledArray:
        """Return [nz][ny][nx], top layer first. ROFF has z fastest, from the bottom."""
        data = self._arrays[name := choose_key(self._source, key, self._arrays, "property")]
        is_bytes = isinstance(data, bytes)
        stored = np.frombuffer(data, dtype=np.uint8) if is_bytes else np.asarray(data)
        if stored.dtype.kind not in "biuf":
            raise fault(self._source, None, f"{quoted(name)} holds no numbers", "Choose another.")
        with np.errstate(invalid="ignore"):
            values = stored.astype(np.float64)
        values[values == (_UNDEFINED_BYTE if is_bytes else _UNDEFINED)] = np.nan
        return LabelledArray(np.ascontiguousarray(values.reshape(self.shape[::-1]).T[::-1]))


@contextmanager
def _tags(source: SourceFile, text: TextFile | None) -> Iterator[Any]:
    import roffio

    # In memory, so that a length which the file claims allocates nothing.
    stream: IO[Any] = (
        io.StringIO("".join(f"{line}\n" for _, line in text.lines()).lstrip())
        if text
        else io.BytesIO(source.path.read_bytes())
    )
    with (
        refusing_damage(source, "ROFF"),
        np.errstate(all="ignore"),
        roffio.lazy_read(stream) as tags,
    ):
        yield tags


def write_roff(
    stream: BinaryIO, fields: Mapping[str, NDArray[Any]], *, binary: bool = True
) -> None:
    """Write arrays of one shape, [nz][ny][nx] or [ny][nx], in single precision."""
    import roffio

    nz, ny, nx = (1, 1, *np.shape(next(iter(fields.values()))))[-3:]
    tags: list[tuple[str, Any]] = [
        ("filedata", {"filetype": "parameter"}),
        ("dimensions", {"nX": nx, "nY": ny, "nZ": nz}),
    ]
    for name, values in fields.items():
        singles = np.nan_to_num(in_single_precision(name, values), nan=_UNDEFINED)
        data = singles.reshape(nz, ny, nx)[::-1].T.ravel()
        tags.append(("parameter", {"name": re.sub(r"[^\w-]", "_", name, flags=re.A), "data": data}))
    if binary:
        roffio.write(stream, tags, roff_format=roffio.Format.BINARY)
    else:
        roffio.write(text := io.StringIO(), tags, roff_format=roffio.Format.ASCII)
        stream.write(text.getvalue().encode())
