"""The simulator's own account of why it stopped."""

import re
from pathlib import Path

from etda_core.models.simulators.programs.base import end_of

_TAIL_BYTES = 2**20
_LONGEST = 400
# Flow starts a paragraph with "Error:". Eclipse starts one with @--ERROR, and its lines with @.
_ERROR = re.compile(r"^Error: ?(.*(?:\n.+)*)|^ *@-- *ERROR.*((?:\n *@(?!--).*)*)", re.M)
_SAYS_NOTHING = re.compile(r"Unrecoverable errors|Simulation aborted as program threw.*exception:")


def first_error(case: Path) -> str | None:
    """Return it from the PRT file beside the deck, on one line and without the folder's path."""
    text = end_of(case.with_suffix(".PRT"), _TAIL_BYTES).replace("\r", "")
    for flow, eclipse in _ERROR.findall(text):
        said = flow or re.sub(r"(?m)^ *@", "", eclipse)
        said = _SAYS_NOTHING.sub("", said.replace(f"{case.parent.resolve()}/", ""))
        if words := "".join(one if one.isprintable() else " " for one in said).split():
            return " ".join(words)[:_LONGEST].rstrip(".")
    return None
