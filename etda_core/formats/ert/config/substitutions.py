"""Replacing <NAME> by its text, which may hold further names."""

import re
from collections.abc import Mapping

from etda_core.errors import FormatError
from etda_core.formats.faults import quoted

NAME = re.compile(r"<[^<>\n]+>")
_MOST_ROUNDS = 100
_MOST_GROWTH = 2**24


def substitute(text: str, values: Mapping[str, str], where: str) -> str:
    """Names that `values` lacks stay as they are. `where` is the place to name in an error."""
    longest = 4 * len(text) + _MOST_GROWTH
    for _ in range(_MOST_ROUNDS):
        found = [name for name in NAME.findall(text) if values.get(name, name) != name]
        if not found:
            return text
        if len(text) + sum(len(values[name]) for name in found) > longest:
            break
        text = NAME.sub(lambda match: values.get(match[0], match[0]), text)
    raise FormatError(where, f"{quoted(found[0])} is defined by itself", "Break the circle.")
