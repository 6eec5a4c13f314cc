"""The names under which water enters the aquifer, for the budget and for observed flows."""

from collections import Counter

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.formats.faults import listed
from etda_core.models.darcy.conditions import SIDES
from etda_core.spec.darcy import Darcy


class Terms:
    """In order: the sides, wells, fixed heads and exchanges, the source and the storage."""

    def __init__(self, spec: Darcy) -> None:
        seen: set[str] = set()
        for index, exchange in enumerate(spec.exchanges):
            if exchange.name in seen:
                cause = f"another exchange is already named {exchange.name!r}"
                where = f"model.exchanges[{index}].name"
                raise InvalidInputError(where, cause, "Rename one of them.")
            seen.add(exchange.name)
        sides = [getattr(spec.boundary, name) for name in SIDES]
        self._terms = [
            *(
                (name, "side", side.type == "head" or side.value != 0.0)
                for name, side in zip(SIDES, sides, strict=True)
            ),
            *((well.name, "well", True) for well in spec.wells),
            ("fixed_head", "cells", spec.fixed_head is not None),
            *((exchange.name, "exchange", True) for exchange in spec.exchanges),
            ("source", "areal", spec.source != 0.0),
            ("storage", "release", spec.is_transient),
        ]
        self.count, self.fixed_head = len(self._terms), len(SIDES) + len(spec.wells)
        self.shown = np.flatnonzero([can_flow for _, _, can_flow in self._terms])
        """Those that can carry water."""
        shown = [self._terms[index] for index in self.shown]
        uses = Counter(name for name, _, _ in shown)
        self.labels = [name if uses[name] == 1 else f"{name} ({kind})" for name, kind, _ in shown]
        self._indices = {name: index for index, name in enumerate(SIDES) if name not in uses}
        self._indices |= dict(zip(self.labels, self.shown.tolist(), strict=True))

    def of_well(self, index: int) -> str:
        return self.labels[int(np.searchsorted(self.shown, len(SIDES) + index))]

    def find(self, key: str | None, where: str) -> int:
        if key not in self._indices:
            cause = f"no one exchange, side or well is named {key!r}" if key else "a flow needs it"
            raise InvalidInputError(where, cause, f"Give one of {listed(self.labels)}.")
        return self._indices[key]
