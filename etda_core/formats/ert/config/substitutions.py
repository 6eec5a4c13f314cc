"""Replacing <NAME> by its text, which may hold further names."""

import re
from collections.abc import Mapping

from etda_core.errors import FormatError
from etda_core.formats.faults import quoted

NAME = re.compile(r"<[^<>\n]+>")
_MOST_ROUNDS = 100
_MOST_TEMPLATE_GROWTH = 2**24
MOST_CONFIG_GROWTH = 2**20


def substitute(
    text: str, values: Mapping[str, str], where: str, growth: int = _MOST_TEMPLATE_GROWTH
) -> str:
    """Names that `values` lacks stay as they are. `where` is the place to name in an error.

    The text may gain `growth` characters, beyond four times its length.
    """
    longest = 4 * len(text) + growth
    for _ in range(_MOST_ROUNDS):
        found = [name for name in NAME.findall(text) if values.get(name, name) != name]
        if not found:
            return text
        if len(text) + sum(len(values[name]) for name in found) > longest:
            raise too_long(max(found, key=lambda name: len(values[name])), where)
        text = NAME.sub(lambda match: values.get(match[0], match[0]), text)
    raise FormatError(where, f"{quoted(found[0])} is defined by itself", "Break the circle.")


def too_long(name: str, where: str) -> FormatError:
    cause = f"with {quoted(name)}, the definitions add over a million characters"
    return FormatError(where, cause, "Look for one that holds itself, or that doubles another.")
