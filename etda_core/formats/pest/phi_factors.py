"""The file that gives tags of observation groups their shares of the objective function."""

import re

from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import quoted
from etda_core.formats.pest.syntax import content_lines, number

UNCHANGED = -999


def read_factors(source: SourceFile) -> dict[str, float]:
    factors: dict[str, float] = {}
    for at, text in content_lines(source):
        if not (cells := [cell.strip("\"'") for cell in re.findall(r"[^\s,;]+", text.lower())]):
            continue
        if len(cells) != 2 or cells[0] in factors:
            raise at.fault(f"{quoted(text)} is not a new tag and its factor", "Write heads,0.6.")
        if (factor := number(cells[1], "the factor", at)) <= 0 and factor != UNCHANGED:
            raise at.fault(f"the factor is {factor:g}", f"Give a positive one, or {UNCHANGED}.")
        factors[cells[0]] = factor
    return factors
