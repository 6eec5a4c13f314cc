"""--observations, --settings and --set, as a bare model's translation takes them."""

import os
import tomllib
from argparse import Namespace
from datetime import date
from pathlib import Path
from typing import Any

from etda_core.errors import InvalidInputError
from etda_core.formats.case_files import numbered_lines
from etda_core.formats.contents import SourceFile
from etda_core.spec.files.cases import is_bare

_PATHS = ("zones", "locations")
_TEXTS = (*_PATHS, "sheet", "ground", "columns")


def bare_choices(options: Namespace) -> dict[str, Any]:
    """Return fields of `Choices`. Their paths start from the model's folder, which may move."""
    given = [name for name in ("observations", "settings", "set") if getattr(options, name)]
    if not is_bare(options.request):
        if given:
            cause = "is for an mfsim.nam or a deck"
            raise InvalidInputError(f"--{given[0]}", cause, "Leave it out: this file has its own.")
        return {}
    folder, settings = options.request.parent.resolve(), {}
    if file := options.settings:
        lines = dict(numbered_lines(SourceFile(file, file.name, options.encoding)))
        try:
            text = "\n".join(lines.get(number + 1, "") for number in range(max(lines, default=0)))
            settings = _plain(tomllib.loads(text), file.parent, folder)
        except tomllib.TOMLDecodeError as error:
            remedy = 'Write lines such as k.std = 0.5 and zones = "zones.txt".'
            raise InvalidInputError(file.name, f"is not TOML: {error}", remedy) from None
    for text in options.set or ():
        name, equals, value = map(str.strip, text.partition("="))
        if not (name and equals and value):
            raise InvalidInputError("--set", f"{text!r} is not NAME=VALUE", "Write runs=300.")
        # What follows the first dot may be a header, with dots of its own.
        *outer, key = name.split(".", 1)
        table = settings
        for part in outer:
            if not isinstance(table.get(part), dict):
                table[part] = {}
            table = table[part]
        is_text = not set(_TEXTS).isdisjoint((*outer, key))
        table |= _plain({key: value if is_text else _value(value)}, Path(), folder)
    if (observations := options.observations) and not observations.is_file():
        raise InvalidInputError("--observations", f"there is no file {observations}", "Name one.")
    return {
        "observations": observations and os.path.relpath(observations.resolve(), folder),
        "settings": settings or None,
        "decimal": options.decimal,
    }


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text.lower() if text in ('True', 'False') else text}")[
            "value"
        ]
    except tomllib.TOMLDecodeError:
        return text


def _plain(table: dict[str, Any], start: Path, folder: Path) -> dict[str, Any]:
    """Return it as JSON can hold it, with the paths from `start` made paths from `folder`."""
    plain = dict(table)
    for key, value in table.items():
        if isinstance(value, dict) and key not in ("columns", "where"):
            plain[key] = _plain(value, start, folder)
        elif isinstance(value, date):
            plain[key] = value.isoformat()
        elif key == "command" and "/" in str(value) and (start / str(value)).is_file():
            plain[key] = str((start / value).absolute())  # It runs in each member's folder.
        elif key in _PATHS and isinstance(value, str):
            plain[key] = os.path.relpath((start / value).resolve(), folder)
    return plain
