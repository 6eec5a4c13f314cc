"""Text with placeholders for numbers: {{name}}, {{name[3]}}, {{name[1][2]:12.4e}}.

Templates are handled as bytes, so their code page and line ends reach the simulator unchanged.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from etda_core.models.simulators.base import MemberFailedError
from etda_core.support.arrays import FloatArray

_OPENING = re.compile(rb"\{\{ *[A-Za-z]")
_PLACEHOLDER = re.compile(
    rb"\{\{ *(?P<name>[A-Za-z]\w*)(?P<index>(?:\[\d+\])*)"
    rb"(?::(?P<format>\+?(?P<width>\d{1,3})?(?:\.\d{1,2})?[eEfgG]))? *\}\}"
)


@dataclass(frozen=True)
class Placeholder:
    name: str
    index: tuple[int, ...]
    """Empty for a scalar, one position among all the values, or one position for each axis."""
    format: str
    width: int | None

    def __str__(self) -> str:
        return self.name + "".join(f"[{position}]" for position in self.index)

    def fits(self, shape: tuple[int, ...], size: int) -> bool:
        if len(self.index) < 2:
            return self.index[0] < size if self.index else size == 1
        return len(self.index) == len(shape) and all(map(int.__lt__, self.index, shape))

    def fill(self, values: Mapping[str, FloatArray]) -> bytes:
        text = format(float(values[self.name].item(*self.index)), self.format)
        if self.width is not None and len(text) > self.width:
            # In a fixed-width file, it would push the line's other numbers out of their columns.
            raise MemberFailedError(f"{self} = {text} does not fit in {self.width} characters")
        return text.encode()


def parse_template(content: bytes) -> list[bytes | Placeholder]:
    """Split a template into text and placeholders; ValueError names a malformed one."""
    parts: list[bytes | Placeholder] = []
    end = 0
    for opening in _OPENING.finditer(content):
        start = opening.start()
        if (match := _PLACEHOLDER.match(content, start)) is None:
            line = content.count(b"\n", 0, start) + 1
            found = content[start : start + 30].splitlines()[0].decode(errors="replace")
            raise ValueError(f"line {line}: {found!r} is not a placeholder")
        index = tuple(map(int, re.findall(rb"\d+", match["index"])))
        width = int(match["width"]) if match["width"] else None
        style = (match["format"] or b"").decode()
        parts += [content[end:start], Placeholder(match["name"].decode(), index, style, width)]
        end = match.end()
    if not parts:
        raise ValueError("has no placeholder")
    return [*parts, content[end:]]
