"""The words of the GRDECL format: keywords, comments, slashes and repeats."""

import re
from collections.abc import Generator
from contextlib import closing
from typing import Literal, NamedTuple

import numpy as np

from etda_core.formats.text.decoding import TextFile
from etda_core.formats.text.numerals import plain_numbers
from etda_core.support.arrays import Vector

SECTIONS = frozenset({"RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION"})
ENDINGS = frozenset({"SUMMARY", "SCHEDULE", "END", "ENDINC"})
INCLUSIONS = frozenset({"INCLUDE", "IMPORT", "GDFILE"})
# Text to skip, and local grids, whose keywords are not the main grid's.
SKIPPED_BLOCKS = dict.fromkeys(("SKIP", "SKIP100"), "ENDSKIP")
SKIPPED_BLOCKS |= dict.fromkeys(("CARFIN", "RADFIN", "RADFIN4", "REFINE"), "ENDFIN")
DIRECTIVES = (
    SECTIONS
    | INCLUSIONS
    | {*SKIPPED_BLOCKS, "BOX", "ENDBOX", "TITLE", "PATHS", "DIMENS", "SPECGRID"}
)
OPERATORS = frozenset(
    {"EQUALS", "COPY", "MULTIPLY", "ADD", "MINVALUE", "MAXVALUE", "COPYBOX", "OPERATE"}
    | {"EQUALREG", "COPYREG", "MULTIREG", "ADDREG", "OPERATER"}
)
KEYWORD = re.compile(r"[A-Za-z][A-Za-z0-9_+-]{0,63}")

_NUMBER = r"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eEdD][-+]?+[0-9]++)?+"
_VALUES = re.compile(rf"(?:(?:[1-9][0-9]{{0,17}}+\*(?:{_NUMBER})?+|{_NUMBER}) )*+")
_WORD = re.compile(r"""--.*|/|'[^']*'|"[^"]*"|(?:[^\s/,-]|-(?!-))+""")
_KEYWORD_LINE = re.compile(
    rf"^[ \t]*(?:{KEYWORD.pattern}(?:[ \t]*$|[ \t][-0-9.,*eE+ \t]++/)"
    r"|[A-Z][A-Z0-9_+-]{1,7}[ \t].*+\s++[-0-9.]|INCLUDE[ \t]++')",
    re.M,
)
_DECIMAL_COMMA = re.compile(r"[-+*0-9]*[0-9],[0-9]+(?:[eEdD][-+]?[0-9]+)?")
_CLOSING_SLASH = re.compile(r"(?:^|[0-9.*']|[0-9],)[ \t]*/[ \t]*$|^[ \t]*/[ \t]|[0-9] /[ \t]", re.M)
_REPEAT = re.compile(r"(?:^|\s)[0-9]+\*[-0-9.]")
_TO_PYTHON = str.maketrans("dD", "ee")
_BARE_PATH = re.compile(r"""^\s*+((?!--)[^\s'"]++)\s+/""")
_GAP = re.compile(r"\s")
_PIECE_CHARACTERS = 2**16
_TAIL_BYTES = 4096


class Line(NamedTuple):
    number: int
    words: list[str]
    closed: bool
    """A slash ends the line; whatever follows it is a comment."""
    commas: Literal["", "separate", "may be decimal"] = ""

    @property
    def keyword(self) -> str | None:
        return self.words[0].upper() if self.words and KEYWORD.fullmatch(self.words[0]) else None

    @property
    def is_lone_keyword(self) -> bool:
        return len(self.words) == 1 and self.keyword not in (None, "NAN", "INF", "NA")

    def without_keyword(self) -> "Line":
        return self._replace(words=self.words[1:])


def looks_like_grdecl(text: TextFile) -> bool:
    head = re.sub("--.*", "", text.head)
    hinted = text.source.name.lower().endswith((".grdecl", ".inc", ".prop"))
    if hinted and KEYWORD.match(head.lstrip() or "A") and not re.search("[,;]", head[:256]):
        return True
    if not _KEYWORD_LINE.search(head):
        return False
    with text.source.path.open("rb") as stream:
        stream.seek(max(0, stream.seek(0, 2) - _TAIL_BYTES))
        tail = re.sub("--.*|[\0\r]", "", stream.read().decode("latin-1"))
    return bool(_CLOSING_SLASH.search(f"{head}\n{tail}") or _REPEAT.search(head))


def lines(text: TextFile, start: int = 1) -> Generator[Line]:
    """Yield the lines that hold anything but a comment, a very long one in pieces."""
    names_a_file = False
    with closing(text.lines()) as numbered:
        for number, content in numbered:
            if number < start:
                continue
            if names_a_file:
                content = _BARE_PATH.sub(r"'\1' /", content, count=1)
            if len(content) < _PIECE_CHARACTERS and ("'" in content or '"' in content):
                words, closed = _quoted_words(content)
                line = Line(number, words, closed)
            else:
                content, slash, _ = content.partition("--")[0].partition("/")
                done = 0
                while gap := _GAP.search(content, done + _PIECE_CHARACTERS):
                    yield _split(text, number, content[done : gap.start()], closed=False)
                    done = gap.start()
                line = _split(text, number, content[done:], closed=bool(slash))
            if line.closed or (line.words and not line.words[0].startswith("```")):
                names_a_file = line.keyword in INCLUSIONS and not line.closed
                yield line


def _split(text: TextFile, number: int, content: str, *, closed: bool) -> Line:
    if "," not in content:
        return Line(number, content.split(), closed)
    if text.source.decimal == ",":
        return Line(number, content.replace(",", ".").split(), closed)
    words = content.replace(",", " ").split()
    if text.source.decimal is None and all(
        _DECIMAL_COMMA.fullmatch(word) for word in content.split() if "," in word
    ):
        return Line(number, words, closed, "may be decimal")
    return Line(number, words, closed, "separate")


def number(word: str) -> float | None:
    return float(word.translate(_TO_PYTHON)) if re.fullmatch(_NUMBER, word) else None


def starts_as_number(words: list[str]) -> bool:
    return re.match(r"[-+−]?[.,]?\d|(nan|inf|na)$", words[0], re.I) is not None


def count_values(words: list[str]) -> int | None:
    """Return how many values the words stand for, or None if one of them is not a value."""
    text = " ".join([*words, ""])
    if not _VALUES.fullmatch(text):
        return None
    if "*" not in text:
        return len(words)
    return sum(int(word.partition("*")[0]) if "*" in word else 1 for word in words)


def expand(words: list[str], values: Vector, start: int) -> int:
    """Write the words' values from `start`, and return where they end. 3* is three NaN."""
    if (plain := plain_numbers(words)) is not None:
        values[start : start + len(plain)] = plain
        return start + len(plain)
    for word in words:
        repeats, _, value = word.rpartition("*")
        end = start + int(repeats or 1)
        values[start:end] = float(value.translate(_TO_PYTHON)) if value else np.nan
        start = end
    return start


def _quoted_words(content: str) -> tuple[list[str], bool]:
    words: list[str] = []
    for match in _WORD.finditer(content):
        if match[0] == "/" or match[0].startswith("--"):
            return words, match[0] == "/"
        words.append(match[0])
    return words, False
