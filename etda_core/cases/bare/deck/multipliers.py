"""The deck's default prior, and what in the deck escapes it."""

import numpy as np

from etda_core.cases.bare.deck.simulator import Grid
from etda_core.cases.bare.priors import Priors
from etda_core.cases.bare.settings import Settings
from etda_core.cases.base import Case
from etda_core.models.simulators.programs.deck.faults import Faults
from etda_core.models.simulators.programs.deck.keywords import Keyword, Keywords
from etda_core.models.simulators.programs.deck.properties import PROPERTIES, Properties, targets

_SINGLE_PRECISION = 1e-6
_SCALING = ("MULTIPLY", "MULTIREG")
_FOLLOWS = dict.fromkeys(("PORO", "PORV"), "porosity") | dict.fromkeys(
    ("PERMX", "PERMY", "PERMZ", "TRANX", "TRANY", "TRANZ", "NNC"), "permeability"
)
"""What is computed from each multiplied property, unless the deck sets it."""


def add_priors(case: Case, keywords: Keywords, settings: Settings, grid: Grid) -> None:
    priors = Priors(case, keywords.source, settings, grid.mesh, grid.active)
    given, own = Properties(keywords).given, grid.properties
    if "PERMX" in given:
        others = " and ".join(one for one in given if one in ("PERMY", "PERMZ"))
        what = "PERMX" + f" (and {others} alike)" * bool(others)
        priors.field("permeability", what, own["PERMX"], 0.3)
    if "PORO" in given:
        priors.field("porosity", "PORO", own["PORO"], 0.05)
    if "PERMZ" in given and own["PERMZ"].any() and grid.active.any(axis=(1, 2)).sum() > 1:
        priors.scalar("vertical_ratio", "PERMZ over PERMX, in all cells alike", 0.5)
    if faults := Faults(keywords).open:
        what = f"the MULTFLT of each of the {len(faults):,} that are not sealed"
        priors.vector("faults", what if faults[1:] else f"the MULTFLT of {faults[0]}", faults, 1.0)
    case.simulator["inputs"][0] |= {"multipliers": (chosen := priors.finish())}
    case.simulator["inputs"][0] |= {"faults": faults} if "faults" in chosen else {}
    _note_what_escapes(case, keywords, chosen)


def misread(keywords: Keywords, grid: Grid | None) -> list[str]:
    """Return the properties of which etda's reading is not known to be the simulator's."""
    properties = Properties(keywords)
    if grid is None:
        return properties.given
    cells = grid.active
    return [
        name
        for name in properties.given
        if name not in properties.values
        or not np.allclose(
            properties.values[name][cells], grid.properties[name][cells], _SINGLE_PRECISION, 1e-30
        )
    ]


def _note_what_escapes(case: Case, keywords: Keywords, chosen: list[str]) -> None:
    first: dict[str, Keyword] = {}
    for keyword in keywords.all:
        if keyword.section in ("GRID", "EDIT") and keyword.name not in _SCALING:
            for name in targets(keyword):
                if name not in PROPERTIES or keyword.section == "EDIT":
                    first.setdefault(name, keyword)
    for name, multiplier in _FOLLOWS.items():
        if name in first and multiplier in chosen:
            case.notes.append(
                f"{first[name].at} sets {name}. What it gives does not follow the {multiplier}."
            )
    connections = (one for keyword in keywords.named("COMPDAT") for one in keyword.records)
    fixed = [one for one in connections if (one.number(8) or 0) > 0 or (one.number(10) or 0) > 0]
    if fixed and "permeability" in chosen:
        case.notes.append(
            f"COMPDAT gives connection factors or Kh ({fixed[0].at}). Those stay as they are, "
            "whatever the permeability of their cells."
        )
    if (least := keywords.named("MINPV", "MINPORV", "MINPVV")) and "porosity" in chosen:
        case.notes.append(
            f"{least[0].name} ({least[0].at}) may remove other cells in a member of lower porosity."
        )
