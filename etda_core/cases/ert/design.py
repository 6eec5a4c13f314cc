"""DESIGN_MATRIX: parameters that each member is given, and that are never updated."""

import re
from dataclasses import dataclass, field

from etda_core.cases.base import Case
from etda_core.cases.ert.config import Config
from etda_core.formats.ert.design_matrix import read_design
from etda_core.formats.faults import quoted
from etda_core.support.limits import Limits

_PRIORITIES = ("design_matrix", "sampled")
_NUMERAL = re.compile(r"[-+]?\d[\d.,]*")


@dataclass
class Design:
    numbers: list[int] = field(default_factory=list)
    """Of the realizations that every matrix has."""
    values: dict[str, dict[int, int | float | str]] = field(default_factory=dict)
    """By parameter and realization."""
    yielding: set[str] = field(default_factory=set)
    """Those that give way to a GEN_KW of the same name."""

    def by_member(self, name: str) -> list[int | float | str]:
        """Numbers that no member has get the first one's value."""
        own = self.values[name]
        return [own.get(number, own[self.numbers[0]]) for number in range(max(self.numbers) + 1)]


def read_designs(case: Case, config: Config) -> Design:
    design = Design()
    for statement in config.all("DESIGN_MATRIX"):
        source = statement.file(statement.take(1, 4)[0])
        case.sources.append(source.path)
        options = statement.options(1, ("DESIGN_SHEET", "DEFAULT_SHEET", "PRIORITY"))
        if (priority := options.get("PRIORITY", "design_matrix")) not in _PRIORITIES:
            raise statement.at.fault(f"PRIORITY is {quoted(priority)}", "Give sampled, or none.")
        sheets = options.get("DESIGN_SHEET", "DesignSheet"), options.get("DEFAULT_SHEET")
        numbers, columns = read_design(source, *sheets, Limits.from_environment())
        for name, column in columns.items():
            own = dict[int, int | float | str](zip(numbers, column, strict=True))
            if design.values.setdefault(name, own) != own:
                cause = f"{quoted(name)} has other values in an earlier DESIGN_MATRIX"
                raise statement.at.fault(cause, "Keep it in one.")
            if isinstance(column[0], str) and any(map(_NUMERAL.fullmatch, map(str, column))):
                case.notes.append(
                    f"In {source.name}, not every cell of {quoted(name)} is a plain number. "
                    "As in ERT, the model gets them all as they are written."
                )
        design.yielding |= set(columns) if priority == "sampled" else set()
        design.numbers = sorted(set(numbers).intersection(design.numbers or numbers))
        if not design.numbers:
            raise statement.at.fault("it shares no realization with the earlier DESIGN_MATRIX")
    return design
