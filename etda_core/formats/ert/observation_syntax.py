"""The syntax of ERT's observation files: TYPE NAME { KEY = VALUE; BLOCK { ... }; };"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from etda_core.errors import FormatError
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault, quoted
from etda_core.formats.text.decoding import TextFile, label
from etda_core.formats.text.numerals import Numerals

_TOKEN = re.compile(r'--.*|"[^"]*"|[{};=]|[^\s{};=]+')
_PUNCTUATION = frozenset("{};=")
_RANGE = re.compile(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?")
_MAX_SETTINGS = 32
_KINDS = (
    "SUMMARY_OBSERVATION",
    "GENERAL_OBSERVATION",
    "RFT_OBSERVATION",
    "BREAKTHROUGH_OBSERVATION",
    "SUMMARY",
)
_INNER_BLOCKS = {"SUMMARY": "WELL", "WELL": "BREAKTHROUGH"}


class Token(NamedTuple):
    line: int
    text: str


@dataclass(frozen=True)
class Declaration:
    source: SourceFile
    kind: str
    name: str
    """Empty if it has none."""
    line: int
    settings: dict[str, Token]
    """By upper-case key; one inside a block is "LOCALIZATION.EAST"."""
    blocks: list["Declaration"]
    """The wells of a SUMMARY, or the breakthrough of a well."""

    def has(self, key: str) -> bool:
        return key in self.settings

    def line_of(self, key: str) -> int:
        return self.settings[key].line if self.has(key) else self.line

    def fault(self, key: str, cause: str, remedy: str) -> FormatError:
        cause = f"in {quoted(self.name or self.kind)}, {cause}"
        return fault(self.source, self.line_of(key), cause, remedy)

    def allow_only(self, keys: set[str]) -> None:
        for key in self.settings:
            if key not in keys:
                cause = f"{quoted(key)} is not supported in a {self.kind}"
                raise self.fault(key, cause, f"Its keywords are {', '.join(sorted(keys))}.")

    def text(self, key: str) -> str:
        if not self.has(key) or not (text := label(self.source, *self.settings[key])):
            raise self.fault(key, f"{key} is missing", f"Add {key.rpartition('.')[2]} = ...;")
        return text

    def number(self, key: str) -> float:
        where = (self.line_of(key), f" for {key}")
        value = float(Numerals(self.source).read([self.text(key)], lambda _: where)[0])
        if not math.isfinite(value):
            raise self.fault(key, f"{key} is not a finite number", "Give a number.")
        return value

    def ranges(self, key: str) -> list[range]:
        """Return the ranges of a list such as 0,4-6 in rising order, as ERT pairs them."""
        ranges = []
        for part in self.settings[key].text.split(","):
            match = _RANGE.fullmatch(part)
            if not match or not (indices := range(int(match[1]), int(match[2] or match[1]) + 1)):
                cause = f"{quoted(part)} is not an index or a rising range"
                raise self.fault(key, cause, "Write the list as 0,2,5-9.")
            ranges.append(indices)
        ranges.sort(key=lambda indices: indices.start)
        for before, after in pairwise(ranges):
            if after.start < before.stop:
                raise self.fault(key, f"index {after.start} is listed twice", "List it once.")
        return ranges


def looks_like_ert(text: TextFile) -> bool:
    declaration = (
        r"^[ \t]*(?:[A-Z]+_OBSERVATION(?:\s++[^\s{};]++)?\s*+(--.*+\s*+){0,9}[{;]"
        r"|SUMMARY\s*+(--.*+\s*+){0,9}\{)"
    )
    return re.search(declaration, text.head, re.I | re.M) is not None


def declarations(text: TextFile) -> Iterator[Declaration]:
    return _Parser(text).declarations()


class _Parser:
    def __init__(self, text: TextFile) -> None:
        self._source = text.source
        self._line = 1
        self._tokens = (
            Token(number, match[0])
            for number, line in text.lines()
            for match in _TOKEN.finditer(line)
            if not match[0].startswith(("--", "```"))
        )

    def declarations(self) -> Iterator[Declaration]:
        for first in self._tokens:
            self._line = first.line
            kind = first.text.upper()
            if kind == "HISTORY_OBSERVATION":
                cause = "a HISTORY_OBSERVATION takes its dates and values from a reference case"
                remedy = "Run 'ert convert_observations' on the config that names the REFCASE."
                raise fault(self._source, first.line, cause, remedy)
            if kind not in _KINDS:
                if kind.endswith("_OBSERVATION") or kind == "INCLUDE":
                    cause = f"{quoted(kind)} is not supported, nor by current ERT"
                    raise fault(self._source, first.line, cause, f"Use {', '.join(_KINDS)}.")
                raise self._unexpected(first, "a kind of observation")
            yield self._declaration(kind, first.line)

    def _declaration(self, kind: str, line: int) -> Declaration:
        name = ""
        if (token := self._next("'{'")).text != "{":
            if token.text in _PUNCTUATION:
                raise self._unexpected(token, "a name or '{'")
            name = label(self._source, *token)
            self._expect("{")
        declaration = Declaration(self._source, kind, name, line, {}, [])
        self._block(declaration, "")
        return declaration

    def _block(self, declaration: Declaration, prefix: str) -> None:
        settings = declaration.settings
        while (key := self._next("'}'")).text != "}":
            if key.text in _PUNCTUATION:
                raise self._unexpected(key, "a keyword")
            name = prefix + key.text.upper()
            if name == "LOCALIZATION":
                self._expect("{")
                self._block(declaration, f"{name}.")
                continue
            if name == _INNER_BLOCKS.get(declaration.kind):
                declaration.blocks.append(self._declaration(name, key.line))
                continue
            if (sign := self._next("'='")).text != "=":
                raise self._unexpected(sign, f"'=' after {quoted(key.text)}")
            if name in settings or len(settings) == _MAX_SETTINGS:
                cause = f"{quoted(name)} is given twice, or among too many keywords"
                raise fault(self._source, key.line, cause, "Give each keyword once.")
            settings[name] = self._value(name)
        self._expect(";")

    def _value(self, name: str) -> Token:
        first = self._word(f"a value for {quoted(name)}")
        words = [first.text]
        while (token := self._next("';'")).text != ";":
            if name != "INDEX_LIST" or token.text in _PUNCTUATION:
                raise self._unexpected(token, f"';' after the value of {quoted(name)}")
            words.append(token.text)
        return Token(first.line, " ".join(words).strip('"'))

    def _word(self, wanted: str) -> Token:
        if (token := self._next(wanted)).text in _PUNCTUATION:
            raise self._unexpected(token, wanted)
        return token

    def _expect(self, text: str) -> None:
        if (token := self._next(repr(text))).text != text:
            raise self._unexpected(token, repr(text))

    def _next(self, wanted: str) -> Token:
        if (token := next(self._tokens, None)) is None:
            cause = f"the file ends where {wanted} should follow"
            raise fault(self._source, self._line, cause, "End each observation with '};'.")
        self._line = token.line
        return token

    def _unexpected(self, token: Token, wanted: str) -> FormatError:
        remedy = "Write SUMMARY_OBSERVATION name { VALUE = 1; ... }; and start comments with --."
        return fault(
            self._source, token.line, f"expected {wanted}, not {quoted(token.text)}", remedy
        )
