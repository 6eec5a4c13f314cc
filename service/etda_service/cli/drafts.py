"""etda draft: a request from a table of wells, with no server."""

import json
import re
import shlex
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from etda_core.drafts import draft as draft_request
from etda_core.errors import InvalidInputError
from etda_core.formats.inputs import Inputs, local_files
from etda_core.spec.draft import DraftRequest
from etda_core.spec.parsing import parse
from etda_core.support.limits import Limits
from etda_service.cli.terminal import pasteable, print_note

_NAMED_FIELD = re.compile(
    r'"(columns|where)": \{(.*?)\}|"(where|ground|unit|locations|sheet|degrees)"'
)


def draft(options: Namespace) -> None:
    table, output = options.table, options.output
    for path in filter(None, (table, options.locations)):
        if not path.is_file():
            raise InvalidInputError(str(path), "there is no such file", "Check the path.")
    if output and output.suffix.lower() != ".json":
        raise InvalidInputError("--output", "does not end in .json", "A request is JSON.")
    where: dict[str, list[str]] = {}
    for header, cell in _pairs("--where", options.where, "HEADER=VALUE, such as code=62611"):
        where.setdefault(header, []).append(cell)
    asked = {
        "file": str(table),
        "columns": dict(_pairs("--column", options.column, "ROLE=HEADER, such as value=level")),
        "where": where,
        "locations": options.locations and {"file": str(options.locations)},
        **{
            name: vars(options)[name]
            for name in ("transmissivity", "ground", "unit", "sheet", "degrees")
        },
    }
    files = local_files(Path(), options.encoding, options.decimal)
    try:
        found = draft_request(parse(DraftRequest, asked), Inputs(files, Limits.from_environment()))
    except InvalidInputError as error:
        error.remedy = _with_flags(error.remedy)
        raise
    for doubt in found.doubts:
        print_note(f"Doubt: {_with_flags(doubt)}")
    if output is None:
        print(json.dumps(found.model_dump(), indent=2))
        return
    output.write_text(json.dumps(found.request, indent=2) + "\n")
    for note in found.notes:
        print_note(f"- {note}")
    print(f"Wrote {output}. To run it: etda run {pasteable(output)}")


def _pairs(flag: str, choices: list[str], form: str) -> Iterator[tuple[str, str]]:
    for choice in choices:
        name, _, value = choice.partition("=")
        if not value:
            raise InvalidInputError(
                flag, f"{choice!r} has nothing after a =", f"Write it as {form}."
            )
        yield name, value


def _with_flags(text: str) -> str:
    """Say --where code=... in place of the field "where": {"code": ...}."""

    def flags(match: re.Match[str]) -> str:
        if match[3]:
            return "--degrees or --no-degrees" if match[3] == "degrees" else f"--{match[3]}"
        flag, blank = ("--column", "HEADER") if match[1] == "columns" else ("--where", "VALUE")
        names = re.findall(r'"(.*?)": ', match[2])
        return " ".join(f"{flag} {shlex.quote(f'{name}={blank}')}" for name in names)

    text = text.replace('as the "value" column', 'with "columns": {"value": ...}')
    return _NAMED_FIELD.sub(flags, text)
