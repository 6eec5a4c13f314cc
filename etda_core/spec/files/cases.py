"""Which files are cases, told by their names. `etda_core.cases` translates them."""

from pathlib import Path

BARE_KINDS = {".nam": "modflow", ".data": "deck"}
CASE_KINDS = {".pst": "pest", ".ert": "ert"} | BARE_KINDS


def is_case(path: Path) -> bool:
    return path.suffix.lower() in CASE_KINDS


def is_bare(path: Path) -> bool:
    """Whether it is a model or deck that has not been wired for history matching."""
    return path.suffix.lower() in BARE_KINDS
