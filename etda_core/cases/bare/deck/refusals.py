"""What a deck may have, and a match of it cannot handle."""

from etda_core.cases.base import Case
from etda_core.models.simulators.programs.deck.keywords import Keywords

_BY_HAND = "Register the deck as a simulator of your own: see docs/simulators.md."
_REFUSED = {
    ("RESTART", "LOAD"): (
        "starts from another run, whose state belongs to other properties",
        "Give the deck that runs from the start.",
    ),
    ("DUALPORO", "DUALPERM", "NMATRIX"): ("asks for dual porosity, which is not handled", _BY_HAND),
    ("CARFIN", "RADFIN", "RADFIN4", "REFINE"): (
        "is a local grid refinement, which is not handled",
        _BY_HAND,
    ),
    ("COARSEN",): ("joins cells, which is not handled", _BY_HAND),
    ("RADIAL", "SPIDER"): ("asks for a radial grid, which is not handled", _BY_HAND),
    ("COMPS",): ("asks for a compositional run, which is not handled", _BY_HAND),
    ("PYACTION", "PYINPUT"): ("runs Python, whose files and effects etda cannot see", _BY_HAND),
    ("SLAVES", "USEFLUX", "GETDATA"): ("reads another run, which would not be changed", _BY_HAND),
    ("NOSIM",): ("turns the simulation off", "Remove it."),
}


def refuse_keywords(case: Case, keywords: Keywords) -> None:
    """Name each once, where it first stands."""
    for names, (cause, remedy) in _REFUSED.items():
        found = (one for one in keywords.all if one.name in names and one.section != "SUMMARY")
        for first in {one.name: one for one in reversed(list(found))}.values():
            case.refuse(first.at, f"{first.name} {cause}", remedy)
