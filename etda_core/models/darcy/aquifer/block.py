"""A block of members made concrete: its medium, and its stress in each period."""

from functools import cached_property
from typing import Any

import numpy as np

from etda_core.models.darcy.aquifer.ports import Ports
from etda_core.models.darcy.aquifer.strata import Strata
from etda_core.models.darcy.aquifer.wiring import Medium, full
from etda_core.models.darcy.solvers.balance import in_series
from etda_core.models.darcy.solvers.factors import Pattern
from etda_core.models.darcy.values import Parameters, Value, adder
from etda_core.support.arrays import BoolArray, Matrix


class Aquifer:
    """What all blocks share: the strata and ports, their wiring, and the matrix's pattern."""

    def __init__(
        self,
        strata: Strata,
        ports: Ports,
        initial: Value | None,
        is_free: BoolArray,
        *,
        is_transient: bool,
    ) -> None:
        self.strata, self.ports, self.initial = strata, ports, initial
        self.is_transient, self.shape = is_transient, is_free.shape
        self.wiring, self.contact_ports = wiring, _ = ports.connect()
        # Storage ties every cell to the ground, and a tapering outflow any unconfined one.
        everywhere = is_transient or wiring.unconfined
        leaky = wiring.free if everywhere else np.unique(wiring.contacts[:, 0])
        sides = 2 if wiring.unconfined else 1
        self.pattern = Pattern(
            is_free, wiring.links[:, :2], leaky, sides=sides, is_marched=is_transient and sides == 1
        )

    @cached_property
    def by_term(self) -> Any:
        """Adds up the contacts' flows."""
        return adder(self.wiring.contacts[:, 1], self.ports.terms.count)


class Block:
    """Heads count from a datum near them, so that small flows are not lost in large heads."""

    def __init__(self, aquifer: Aquifer, parameters: Parameters, members: int) -> None:
        self.aquifer, self.parameters, self.members = aquifer, parameters, members
        strata, ports, wiring = aquifer.strata, aquifer.ports, aquifer.wiring
        self.cells = len(strata.areas)
        self.initial: Matrix | None = None
        if aquifer.initial is None:
            given = ports.values.of(parameters)[:, ports.heads]
        else:
            self.initial = full(aquifer.initial.of(parameters), members, self.cells)
            given = self.initial[:, wiring.free]
        self.datum = full(given.max(axis=1, keepdims=True), members, 1)

        halves = strata.halves(parameters, members)
        self.resistances = ports.borders.resistances(halves, parameters)
        none = np.zeros((members, 0))
        stores = strata.capacities(parameters, members) if aquifer.is_transient else (none, none)
        surfaces = strata.surfaces(parameters, self.datum)
        couplings, self.extremes = in_series(halves, wiring.links)
        self.medium = Medium(halves, couplings, *stores, *surfaces)
        self._conductances = np.empty((members, count := len(wiring.contacts)))
        self._conductances[:, : wiring.bordering] = 1 / self.resistances[:, ports.bordering]
        held, _ = in_series(halves, wiring.held_links)
        self._conductances[:, count - len(wiring.held_links) :] = held

    def enter(self, period: int) -> None:
        """Set `values`, `held` and `stress` to this period's."""
        ports = self.aquifer.ports
        self.values = values = ports.values.of(self.parameters, period)
        self.held = values[:, ports.holders] - self.datum
        heads = np.ascontiguousarray(values[:, self.aquifer.contact_ports] - self.datum)
        self.stress = ports.stress(
            self.parameters, period, values, heads, self._conductances, self.datum
        )
