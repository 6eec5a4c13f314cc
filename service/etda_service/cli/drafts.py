"""etda draft: a request from a table of wells, with no server."""

import json
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from etda_core.drafts import draft as draft_request
from etda_core.errors import InvalidInputError
from etda_core.formats.inputs import Inputs, local_files
from etda_core.spec.draft import DraftRequest
from etda_core.spec.parsing import parse
from etda_core.support.limits import Limits
from etda_service.cli.remedies import worded
from etda_service.cli.terminal import pasteable, print_note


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
    found = draft_request(parse(DraftRequest, asked), Inputs(files, Limits.from_environment()))
    for doubt in found.doubt_parts:
        print_note(f"Doubt: {worded(doubt, options)}")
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
