"""The wells' state, as the keywords of SCHEDULE change it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from etda_core.models.simulators.programs.deck.keywords import Keyword, Record

PRODUCED = {"OIL": "WOPR", "WATER": "WWPR", "GAS": "WGPR"}
INJECTED = {"OIL": "WOIR", "WATER": "WWIR", "GAS": "WGIR"}
_RATES = {"ORAT": "WOPR", "WRAT": "WWPR", "GRAT": "WGPR"}
# Under LRAT, the oil rate only repeats what the water rate says. RESV fixes no rate at the surface.
_CONTROLLED = _RATES | {"LRAT": "WOPR", "BHP": "WBHP", "THP": "WTHP"}
Cell = tuple[int, int, int]
"""I, J and K, from 1."""


@dataclass
class _Connection:
    completion: int
    is_open: bool


@dataclass
class Well:
    head: tuple[int, int]
    connections: dict[Cell, _Connection] = field(default_factory=dict)
    has_trajectory: bool = False
    """If so, the simulator finds its connections."""
    is_open: bool = False
    rates: tuple[str, ...] = ()
    """The vectors of what it produces, or of what it injects."""
    control: str = ""
    has_lift_table: bool = False
    history: dict[str, float] | None = None
    """By vector, what the deck says was measured. None unless it runs on its history."""
    given_in: int = 0
    """The report step for which its history was last given."""

    @property
    def controlled(self) -> str | None:
        """The vector that the simulator is told, and does not predict."""
        return self.rates[0] if self.control == "RATE" else _CONTROLLED.get(self.control)

    @property
    def flows(self) -> bool:
        """A well that is told a rate of 0 is as good as shut."""
        if not self.is_open or self.history is None or self.control == "BHP":
            return self.is_open
        told = (self.controlled,) if self.controlled else self.rates
        told = ("WOPR", "WWPR") if self.control == "LRAT" else told
        return any(self.history.get(vector, 0) > 0 for vector in told)


class Wells:
    def __init__(self) -> None:
        self.by_name: dict[str, Well] = {}
        self.step = 0
        self._lists: dict[str, list[str]] = {}
        self._history_control = ""

    def apply(self, keyword: Keyword) -> None:
        for record in keyword.records:
            if keyword.name == "WELSPECS":
                well = self.by_name.setdefault(record.text(1), Well((0, 0)))
                well.head = record.whole(3) or well.head[0], record.whole(4) or well.head[1]
            elif keyword.name == "WHISTCTL":
                self._history_control = record.word(1).replace("NONE", "")
            elif keyword.name == "WLIST":
                self._change_list(record)
            elif keyword.name.startswith(("W", "COMP")):
                for name in self._names(record.text(1)):
                    self._change(self.by_name[name], keyword.name, record)

    def end_step(self) -> None:
        """A well with no open connection is shut, and stays so."""
        self.step += 1
        for well in self.by_name.values():
            well.is_open &= well.has_trajectory or any(
                one.is_open for one in well.connections.values()
            )

    def _names(self, pattern: str) -> list[str]:
        if pattern in self.by_name:
            return [pattern]
        if pattern.startswith("*") and pattern[1:]:
            lists = (own for name, own in self._lists.items() if fnmatchcase(name[1:], pattern[1:]))
            return [name for own in lists for name in own]
        return [one for one in self.by_name if fnmatchcase(one, pattern.lstrip("\\") or "*")]

    def _change_list(self, record: Record) -> None:
        name, action = record.text(1), record.word(2)
        named = [one for pattern in filter(None, record.items[2:]) for one in self._names(pattern)]
        for other in self._lists if action == "MOV" else {name} & self._lists.keys():
            self._lists[other] = [one for one in self._lists[other] if one not in named]
        kept = [] if action == "NEW" else self._lists.get(name, [])
        self._lists[name] = kept if action == "DEL" else kept + named

    def _change(self, well: Well, keyword: str, record: Record) -> None:
        match keyword:
            case "COMPDAT":
                i, j = record.whole(2) or well.head[0], record.whole(3) or well.head[1]
                for k in range(record.whole(4), min(record.whole(5), 10_000) + 1):
                    new = _Connection(len(well.connections) + 1, is_open=False)
                    well.connections.setdefault((i, j, k), new).is_open = record.word(6) != "SHUT"
            case "COMPTRAJ":
                well.has_trajectory = True
            case "COMPLUMP":
                for one in _connections(well, *map(record.whole, (2, 3, 4, 5))):
                    one.completion = record.whole(6)
            case "WELOPEN":
                _open(well, record)
            case "WELTARG":
                vector = _RATES.get(record.word(2))
                if well.history is not None and vector:
                    vector = vector if vector in well.rates else well.rates[0]
                    well.history = well.history | {vector: record.number(3) or 0.0}
            case "WCONHIST" | "WCONPROD":
                well.is_open, well.rates = _is_open(record.word(2)), tuple(PRODUCED.values())
                well.control, well.history = record.word(3) or well.control, None
                if keyword == "WCONHIST":
                    well.control = self._history_control or well.control
                    items = {"WOPR": 4, "WWPR": 5, "WGPR": 6, "WTHP": 9, "WBHP": 10}
                    self._give_history(well, record, items)
            case "WCONINJH" | "WCONINJE":
                rate = INJECTED.get(record.word(2), INJECTED["WATER"])
                well.is_open, well.rates = _is_open(record.word(3)), (rate,)
                well.control, well.history = record.word(4), None
                if keyword == "WCONINJH":
                    well.control = "BHP" if record.word(12) == "BHP" else "RATE"
                    self._give_history(well, record, {rate: 4, "WBHP": 5, "WTHP": 6})

    def _give_history(self, well: Well, record: Record, items: dict[str, int]) -> None:
        """A defaulted item was not measured, nor was a pressure of 0."""
        well.has_lift_table = bool(record.whole(7)) if record.text(7) else well.has_lift_table
        well.history, well.given_in = {}, self.step
        for vector, item in items.items():
            value = record.number(item)
            if value is not None and (value > 0 or (value == 0 and vector in well.rates)):
                well.history[vector] = value
        if not well.has_lift_table:
            well.history.pop("WTHP", None)


def _is_open(status: str) -> bool:
    return status in ("", "OPEN")


def _open(well: Well, record: Record) -> None:
    if not any(record.text(item) and (record.number(item) or 0) >= 0 for item in range(3, 8)):
        well.is_open = _is_open(record.word(2))
        return
    i, j, k, first, last = map(record.whole, range(3, 8))
    for one in _connections(well, i, j, k, k):
        if first <= one.completion <= (last or one.completion):
            one.is_open = record.word(2) != "SHUT"


def _connections(well: Well, i: int, j: int, top: int, bottom: int) -> Iterator[_Connection]:
    """0 stands for any."""
    for (own_i, own_j, k), connection in well.connections.items():
        if i in (0, own_i) and j in (0, own_j) and top <= k <= (bottom or k):
            yield connection
