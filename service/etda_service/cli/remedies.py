"""Remedies in the command's own words: --where code=VALUE for the field "where": {"code": ...}."""

import shlex
from argparse import Namespace
from pathlib import Path

from etda_core.errors import InvalidInputError, InvalidRequestError
from etda_core.spec.files.cases import is_bare
from etda_core.spec.remedies import Option, Part, parts_of

_OF_TEXT = {"encoding": "--encoding", "decimal": "--decimal . or --decimal ,"}
_BLANKS = {"columns": "HEADER", "where": "VALUE", "locations": "FILE", "ground": "HEADER"}


def reword(error: InvalidInputError, options: Namespace) -> None:
    for fault in error.faults if isinstance(error, InvalidRequestError) else [error]:
        fault.remedy = worded(parts_of(fault.remedy), options)


def worded(parts: list[Part], options: Namespace) -> str:
    return "".join(part if isinstance(part, str) else _flags(part, options) for part in parts)


def _flags(option: Option, options: Namespace) -> str:
    field, blank = option.field, _BLANKS.get(option.field, "VALUE")
    if field == "files":
        return option.text
    if field in _OF_TEXT:
        return _OF_TEXT[field] if field in options else option.text
    if options.command == "draft":
        flag = "--degrees or --no-degrees" if field == "degrees" else f"--{field}"
        pairs = (f"{flag.removesuffix('s')} {shlex.quote(f'{key}={blank}')}" for key in option.keys)
        return " ".join(pairs) or flag
    if "set" in options and is_bare(Path(options.request)):
        names = [f"{field}.{key}" for key in option.keys] or [field]
        return " ".join(f"--set {shlex.quote(f'{name}={blank}')}" for name in names)
    return option.text
