"""IRAP surfaces, in text or binary, as RMS and ERT have them. Values lie on nodes, x fastest."""

import math
import struct
from dataclasses import dataclass
from typing import BinaryIO, Self

import numpy as np

from etda_core.formats.case_files import Place, numbered_lines
from etda_core.formats.contents import SourceFile
from etda_core.formats.pest.syntax import number
from etda_core.formats.text.numerals import plain_numbers
from etda_core.support.arrays import Matrix

UNDEFINED = 9999900.0
"""What the text has for a node without a value. Anything near it or above counts as that."""
_MAGIC, _BINARY_UNDEFINED, _TEXT_HEADER = -996, 1e30, 19
# Three Fortran records. The last is empty.
_HEADER = struct.Struct(">3i6f3i3f2i28xi")


@dataclass(frozen=True)
class Surface:
    values: Matrix
    """[ny][nx], with NaN for a node that is undefined."""
    origin: tuple[float, float]
    steps: tuple[float, float]
    """With a negative second one, the rows follow each other clockwise from the first."""
    rotation: float
    is_binary: bool

    @classmethod
    def read(cls, source: SourceFile) -> Self:
        at, content = Place(source), source.path.read_bytes()
        if is_binary := content.startswith(struct.pack(">2i", 32, _MAGIC)):
            if len(content) < _HEADER.size:
                raise at.fault("is cut short")
            _, _, ny, x, _, y, _, dx, dy, _, _, nx, rotation, *_ = _HEADER.unpack_from(content)
            values = np.frombuffer(_records(content, at), ">f4").astype(np.float64)
        else:
            numbers = _numbers(source)
            if len(numbers) < _TEXT_HEADER or numbers[0] != _MAGIC:
                raise at.fault("is not an IRAP surface", f"That starts with {_MAGIC}.")
            _, ny, dx, dy, x, _, y, _, nx, rotation = numbers[:10]
            values = np.array(numbers[_TEXT_HEADER:])
        if min(nx, ny) < 1 or nx % 1 or len(values) != nx * ny:
            raise at.fault(f"has {len(values)} values for {nx:g} × {ny:g} nodes")
        if not (dx > 0 and dy and math.isfinite(x + y + dx + dy + rotation)):
            raise at.fault("has no usable origin and spacing", "Export it again.")
        values[~(values < 0.999 * UNDEFINED)] = np.nan
        return cls(values.reshape(-1, int(nx)), (x, y), (dx, dy), rotation, is_binary)

    def write(self, stream: BinaryIO) -> None:
        (ny, nx), (x, y), (dx, dy) = self.values.shape, self.origin, self.steps
        box = (x, x + (nx - 1) * dx, y, y + (ny - 1) * dy)
        is_defined = self.values < 0.999 * UNDEFINED
        if self.is_binary:
            turn = (nx, self.rotation, x, y)
            stream.write(_HEADER.pack(32, _MAGIC, ny, *box, dx, dy, 32, 16, *turn, 16, 28, 28))
            length = struct.pack(">i", 4 * nx)
            for row in np.where(is_defined, self.values, _BINARY_UNDEFINED).astype(">f4"):
                stream.write(length + row.tobytes() + length)
            return
        values = np.where(is_defined, self.values, UNDEFINED).ravel().tolist()
        lines = [(_MAGIC, ny, dx, dy), box, (nx, self.rotation, x, y), (0,) * 7]
        lines += [tuple(values[start : start + 6]) for start in range(0, len(values), 6)]
        stream.write("".join(" ".join(map(str, line)) + "\n" for line in lines).encode())


def _numbers(source: SourceFile) -> list[float]:
    numbers: list[float] = []
    for line, text in numbered_lines(source):
        quick = plain_numbers(words := text.split())
        if quick is not None and len(quick) == len(words):
            numbers += quick.tolist()
        else:
            numbers += [number(word, "a value", Place(source, line)) for word in words]
    return numbers


def _records(content: bytes, at: Place) -> bytes:
    position, parts = _HEADER.size, []
    while position < len(content):
        marker = content[position : position + 4]
        end = position + 4 + (length := int.from_bytes(marker))
        if length % 4 or content[end : end + 4] != marker:
            raise at.fault("is damaged or cut short", "Export it again.")
        parts.append(content[position + 4 : end])
        position = end + 4
    return b"".join(parts)
