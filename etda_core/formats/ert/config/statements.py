"""A configuration's statements, with its INCLUDEs read and its DEFINEs applied."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from etda_core.formats.case_files import Place, named_file, numbered_lines
from etda_core.formats.contents import SourceFile
from etda_core.formats.ert.config.substitutions import MOST_CONFIG_GROWTH, substitute, too_long
from etda_core.formats.faults import quoted

_QUOTED = r""""((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'"""
_WORD = re.compile(rf'\s*(?:--.*|{_QUOTED}|([^"\s]+))')
_STEP_PART = re.compile(rf'\s*(?:--.*|{_QUOTED}|([^"\s(),=]+)|([(),=]))')
_VARIABLE = re.compile(r"\$(\w+)")
_MOST_FILES = 1000
_MOST_GROWTH = 16 * MOST_CONFIG_GROWTH
"""Of all statements together."""
_STEP_FORM = "Write FORWARD_MODEL NAME(<A>=1, <B>=text)."


@dataclass(frozen=True)
class Statement:
    keyword: str
    arguments: list[str]
    """For FORWARD_MODEL: the step's name, then each argument's name and value."""
    at: Place

    def take(self, least: int, most: int | None = None) -> list[str]:
        most = most or least
        if not least <= len(self.arguments) <= most:
            wanted = str(least) if least == most else f"{least} to {most}"
            cause = (
                f"{self.keyword} takes {wanted} arguments, not {quoted(' '.join(self.arguments))}"
            )
            raise self.at.fault(cause, "Put text with spaces in quotes.")
        return self.arguments

    def whole(self, least: int = 0) -> int:
        (text,) = self.take(1)
        if not re.fullmatch(r"[0-9]{1,100}", text) or int(text) < least:
            cause = f"{self.keyword} is {quoted(text)}"
            raise self.at.fault(cause, f"Give a whole number, at least {least}.")
        return int(text)

    def file(self, written: str) -> SourceFile:
        """Paths count from the file that the statement is in."""
        return named_file(self.at.source.path.parent, written, self.at)

    def options(self, after: int, known: tuple[str, ...]) -> dict[str, str]:
        """Return the arguments of the form KEY:VALUE."""
        options = {}
        for argument in self.arguments[after:]:
            key, _, value = argument.partition(":")
            if key not in known or not value:
                cause = f"{quoted(argument)} is not an option of {self.keyword}"
                raise self.at.fault(cause, f"Write KEY:VALUE, with one of {', '.join(known)}.")
            options[key] = value
        return options


def read_statements(source: SourceFile, defines: dict[str, str]) -> list[Statement]:
    """Each DEFINE is put in `defines`, and applies to the statements that follow it."""
    statements: list[Statement] = []
    opened, room = 0, _MOST_GROWTH

    def defined(text: str, environment: Mapping[str, str], at: Place) -> str:
        nonlocal room
        filled = _defined(text, defines, environment, at)
        if (room := room + len(text) - len(filled)) < 0:
            raise too_long(text, str(at))
        return filled

    def read(source: SourceFile, including: tuple[Path, ...]) -> None:
        nonlocal opened
        for statement in _split(source):
            keyword, at = statement.keyword, statement.at
            # A name that is being given a value stays as it is.
            names = {"DEFINE": [0], "DATA_KW": [0]}.get(keyword, [])
            if keyword == "FORWARD_MODEL":
                names = list(range(1, len(statement.arguments), 2))
            environment = {} if keyword == "SETENV" else os.environ
            arguments = [
                text if position in names else defined(text, environment, at)
                for position, text in enumerate(statement.arguments)
            ]
            statement = replace(statement, arguments=arguments)
            if keyword == "DEFINE":
                statement.take(2, max(2, len(arguments)))
                defines[arguments[0]] = " ".join(arguments[1:])
            elif keyword == "INCLUDE":
                included, opened = statement.file(*statement.take(1)), opened + 1
                if (real := included.path.resolve()) in including or opened > _MOST_FILES:
                    raise at.fault(f"{quoted(included.name)} includes itself", "Break the circle.")
                read(included, (*including, real))
            else:
                statements.append(statement)

    read(source, (source.path.resolve(),))
    return statements


def _defined(
    text: str, defines: Mapping[str, str], environment: Mapping[str, str], at: Place
) -> str:
    text = _VARIABLE.sub(lambda match: environment.get(match[1], match[0]), text)
    longest = len(text) + MOST_CONFIG_GROWTH
    for name, value in defines.items():
        if name and not name.startswith("<"):  # ERT frowns on these, but takes them
            if len(text) + text.count(name) * (len(value) - len(name)) > longest:
                raise too_long(name, str(at))
            text = text.replace(name, value)
    return substitute(text, defines, str(at), MOST_CONFIG_GROWTH)


def _split(source: SourceFile) -> Iterator[Statement]:
    pending, at = "", Place(source)
    for number, line in [*numbered_lines(source), (0, "")]:
        at = at if pending else Place(source, number)
        if line.endswith("\\") and not re.search(r"(^|\s)--", re.sub(_QUOTED, "", line)):
            pending += f"{line[:-1]} "
            continue
        text, pending = (pending + line).strip(), ""
        if not text or text.startswith("--"):
            continue
        keyword, *rest = text.split(None, 1)
        if keyword == "FORWARD_MODEL":
            yield Statement(keyword, _step_arguments("".join(rest), at), at)
        else:
            yield Statement(keyword, [word for word, _ in _parts(_WORD, "".join(rest), at)], at)


def _parts(form: re.Pattern[str], text: str, at: Place) -> Iterator[tuple[str, bool]]:
    """Yield each part, and whether it is punctuation."""
    position = 0
    while position < len(text):
        if (match := form.match(text, position)) is None:
            raise at.fault(f"the quote in {quoted(text[position:].strip())} is not closed")
        if match.lastindex:
            yield match[match.lastindex], match.lastindex == 4
        position = match.end()


def _step_arguments(text: str, at: Place) -> list[str]:
    parts = list(_parts(_STEP_PART, text, at))
    shape = "".join(part if is_mark else "w" for part, is_mark in parts)
    if not re.fullmatch(r"w(\((w=w+(,w=w+)*)?\))?", shape):
        raise at.fault(f"{quoted(text)} is not a step", _STEP_FORM)
    arguments = [""]
    for part, is_mark in parts:
        if is_mark:
            arguments.append("")
        else:
            arguments[-1] += part
    return arguments[: 1 + 2 * shape.count("=")]
