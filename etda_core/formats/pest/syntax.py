"""Words, names and numbers in PEST's text files."""

import math
import re
from collections.abc import Iterator

from etda_core.formats.case_files import Place, numbered_lines
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import quoted
from etda_core.formats.text.decoding import label

# Fortran writes D for double precision, and no letter before a three-digit exponent: 1.5-120.
_NUMBER = re.compile(r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.I | re.A)
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""")
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|(?<=[^\s+])#|[^#])*+""")


def fortran_number(text: str) -> float | None:
    """Return None for anything but a finite number."""
    if (match := _NUMBER.fullmatch(text)) is None:
        return None
    value = float(text if match.lastindex == 1 else f"{match[1]}e{match[2] or match[3]}")
    return value if math.isfinite(value) else None


def number(text: str, what: str, at: Place) -> float:
    if (value := fortran_number(text)) is None:
        remedy = "Write a decimal point, not a comma." if "," in text else "Give a number."
        raise at.fault(f"{what} is {quoted(text)}, which is not a number", remedy)
    return value


def whole_number(text: str, what: str, at: Place) -> int:
    if not (value := number(text, what, at)).is_integer() or abs(value) > 2**62:
        raise at.fault(f"{what} is {quoted(text)}, which is not a whole number")
    return int(value)


def name(text: str, at: Place) -> str:
    return label(at.source, at.line or 0, text).lower()


def words(text: str) -> list[str]:
    if '"' not in text and "'" not in text:
        return text.split()
    return [double or single or bare for double, single, bare in _WORD.findall(text)]


def content_lines(source: SourceFile) -> Iterator[tuple[Place, str]]:
    """Yield the lines that are not blank, without comments. A # inside a word starts none."""
    for line, text in numbered_lines(source):
        if "#" in text and (match := _BEFORE_COMMENT.match(text)):
            text = match[0]
        if text := text.strip():
            yield Place(source, line), text
