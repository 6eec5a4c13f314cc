"""etda draft: a request from a table of wells, with no server."""

import json
from argparse import Namespace
from pathlib import Path

from etda_core.drafts import draft as draft_request
from etda_core.errors import InvalidInputError
from etda_core.formats.inputs import Inputs, local_files
from etda_core.spec.draft import DraftRequest
from etda_core.spec.parsing import parse
from etda_core.support.limits import Limits
from etda_service.cli.terminal import print_note


def draft(options: Namespace) -> None:
    table, output = options.table, options.output
    if not table.is_file():
        raise InvalidInputError(str(table), "there is no such file", "Check the path.")
    if output and output.suffix.lower() != ".json":
        raise InvalidInputError("--output", "does not end in .json", "A request is JSON.")
    asked = {
        "file": str(table),
        "columns": dict(map(_column, options.column)),
        "transmissivity": options.transmissivity,
    }
    files = local_files(Path(), options.encoding, options.decimal)
    try:
        found = draft_request(parse(DraftRequest, asked), Inputs(files, Limits.from_environment()))
    except InvalidInputError as error:
        if '"columns"' in error.remedy:
            error.remedy = "Name the columns, as in --column x=east --column value=level."
        raise
    if output is None:
        print(json.dumps(found.model_dump(), indent=2))
        return
    output.write_text(json.dumps(found.request, indent=2) + "\n")
    for note in found.notes:
        print_note(f"- {note}")
    print(f"Wrote {output}. To run it: etda run {output}")


def _column(choice: str) -> tuple[str, str]:
    role, _, header = choice.partition("=")
    if not header:
        remedy = "Write it as ROLE=HEADER, such as value=level."
        raise InvalidInputError("--column", f"{choice!r} names no header", remedy)
    return role, header
