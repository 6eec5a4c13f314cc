"""The faults' transmissibility multipliers.

Simulators differ on whether a fault's second MULTFLT replaces its first or multiplies it. Scaling
the last one where it stands scales the outcome either way. One in SCHEDULE multiplies that.
"""

from collections.abc import Mapping
from fnmatch import fnmatchcase

from etda_core.models.simulators.programs.deck.files import encoded
from etda_core.models.simulators.programs.deck.keywords import Keyword, Keywords, Record


class Faults:
    def __init__(self, keywords: Keywords) -> None:
        defined = (one for keyword in keywords.named("FAULTS") for one in keyword.records)
        self._names = list(dict.fromkeys(one.text(1) for one in defined))
        self._records = {
            keyword: [(name, one) for one in keyword.records for name in self._meant(one.text(1))]
            for keyword in keywords.named("MULTFLT", within=["GRID", "EDIT"])
        }
        self._last = {name: record for own in self._records.values() for name, record in own}

    def _meant(self, pattern: str) -> list[str]:
        """Some simulators read only eight characters of a name."""
        whole = [name for name in self._names if name == pattern or fnmatchcase(name, pattern)]
        return whole or [name for name in self._names if name[:8] == pattern[:8]] or [pattern]

    @property
    def open(self) -> list[str]:
        """The names of those that the deck does not seal."""
        return [one for one in self._names if one not in self._last or _value(self._last[one])]

    def changed(self, factors: Mapping[str, float]) -> dict[Keyword, bytes]:
        """Return the deck's own MULTFLT keywords, scaled."""
        changes = {}
        for keyword, own in self._records.items():
            scaled = [
                (name, _value(one) * (factors.get(name, 1) if one is self._last[name] else 1), one)
                for name, one in own
            ]
            changes[keyword] = _multflt([(name, value, one.text(3)) for name, value, one in scaled])
        return changes

    def added(self, factors: Mapping[str, float]) -> bytes:
        """Return a MULTFLT for the faults that have none."""
        names = (name for name in self._names if name in factors and name not in self._last)
        return _multflt([(name, factors[name], "") for name in names])


def _value(record: Record) -> float:
    return 1.0 if (value := record.number(2)) is None else value


def _multflt(rows: list[tuple[str, float, str]]) -> bytes:
    lines = "".join(f" '{name}' {value!r} {diffusivity} /\n" for name, value, diffusivity in rows)
    return encoded(f"MULTFLT\n{lines}/\n") if rows else b""
