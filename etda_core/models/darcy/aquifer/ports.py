"""Where water enters or leaves, and what is given there in each period."""

from dataclasses import replace

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.darcy.aquifer.borders import Borders
from etda_core.models.darcy.aquifer.exchanges import read_exchange
from etda_core.models.darcy.aquifer.strata import Strata
from etda_core.models.darcy.aquifer.terms import Terms
from etda_core.models.darcy.aquifer.wiring import Stress, Wiring, full
from etda_core.models.darcy.conditions import Conditions
from etda_core.models.darcy.network import find_links
from etda_core.models.darcy.quantities import QuantityReader
from etda_core.models.darcy.values import (
    EXTREME,
    FINITE,
    Assembled,
    Given,
    Parameters,
    Picked,
    Value,
)
from etda_core.priors.cells import Cells
from etda_core.spec.darcy import Darcy
from etda_core.support.arrays import IntArray, Matrix


class Ports:
    """One port for each condition, then for each fixed head, then for each piece of an exchange."""

    def __init__(
        self,
        spec: Darcy,
        grid: Cells,
        reader: QuantityReader,
        conditions: Conditions,
        strata: Strata,
        source: Value,
    ) -> None:
        self._grid, self._strata, self.source = grid, strata, source
        self.terms, self.borders = Terms(spec), Borders(conditions, strata, reader)
        count, faces = len(conditions.cells), conditions.face_count
        held_wells = faces + np.flatnonzero(conditions.is_head[faces:])
        held_wells = np.setdiff1d(held_wells, self.borders.bores)
        fixed, fixed_heads = _read_fixed_heads(spec, reader, conditions)
        self.holders: IntArray = np.r_[held_wells, count + np.arange(len(fixed))]
        """The ports that hold their cell's head."""
        self.is_free = grid.is_active().ravel().copy()
        self.is_free[conditions.cells[held_wells]] = self.is_free[fixed] = False
        if not self.is_free.any():
            cause = "every active cell's head is held, so there is nothing to solve"
            raise InvalidInputError("model.fixed_head", cause, "Leave some cells free.")

        exchanges = [
            read_exchange(exchange, f"model.exchanges[{index}]", grid, reader, self.is_free)
            for index, exchange in enumerate(spec.exchanges)
        ]
        sizes = [len(fixed), *(len(one.cells) for one in exchanges)]
        self.cells: IntArray = np.concatenate(
            [conditions.cells, fixed, *(one.cells for one in exchanges)]
        )
        self.owners: IntArray = np.r_[
            conditions.owners, self.terms.fixed_head + np.repeat(np.arange(len(sizes)), sizes)
        ]
        starts = count + np.cumsum([0, *sizes])
        self.values = Assembled(len(self.cells))
        """Each port's head, flux or rate."""
        self.values.add(slice(count), conditions.values)
        self.values.add(slice(*starts[:2]), fixed_heads)
        self.conductances, self._floors = (Assembled(sum(sizes[1:])) for _ in range(2))
        """Of the exchanges' pieces."""
        bottomless = Given("", FINITE, np.full((1, 1), -EXTREME))
        for index, one in enumerate(exchanges, 1):
            self.values.add(slice(*starts[index : index + 2]), one.head)
            at = slice(*(starts[index : index + 2] - starts[1]))
            self.conductances.add(at, one.conductance)
            self._floors.add(at, one.floor or bottomless)

        self.inlets = np.flatnonzero(~conditions.is_head & conditions.used)
        self.extents = conditions.extents[self.inlets]
        self.bordering = np.flatnonzero(conditions.is_head & self.is_free[conditions.cells])
        self._pieces = np.arange(starts[1], starts[-1])
        self.heads: IntArray = np.r_[self.bordering, self._pieces, self.holders]
        """The ports at which a head is given."""

    def connect(self) -> tuple[Wiring, IntArray]:
        """Return the wiring, and the port whose head each contact leads to."""
        active, cells, owners = self._grid.is_active(), self.cells, self.owners
        links, held_links = find_links(active, self.is_free)
        holding = np.full(active.size, -1)
        holding[cells[self.holders]] = self.holders
        own = np.r_[self.bordering, self._pieces]
        ports = np.r_[own, holding[held_links[:, 1]]]
        wiring = Wiring(
            active=np.flatnonzero(active),
            free=np.flatnonzero(self.is_free),
            areas=self._strata.areas,
            links=links,
            contacts=np.column_stack([np.r_[cells[own], held_links[:, 0]], owners[ports]]),
            bordering=len(self.bordering),
            held_links=held_links,
            inlets=np.column_stack([cells[self.inlets], owners[self.inlets]]),
            holders=np.where(holding < 0, -1, owners[holding]),
            unconfined=self._strata.unconfined,
        )
        return wiring, ports

    def stress(
        self,
        parameters: Parameters,
        period: int,
        values: Matrix,
        heads: Matrix,
        conductances: Matrix,
        datum: Matrix,
    ) -> Stress:
        """`heads` and `conductances` are the contacts'; the exchanges' part is filled in here."""
        pieces = slice(len(self.bordering), len(self.bordering) + len(self._pieces))
        conductances, floors = conductances.copy(), np.full(heads.shape, -EXTREME)
        conductances[:, pieces] = self.conductances.of(parameters, period)
        # A river that has sunk into its bed still drains.
        floors[:, pieces] = np.minimum(
            self._floors.of(parameters, period) - datum, heads[:, pieces]
        )
        source = self.source.of(parameters, period)
        rates = full(values[:, self.inlets] * self.extents, len(heads), len(self.inlets))
        return Stress(np.array(source, order="C"), rates, heads, conductances, floors)


def _read_fixed_heads(
    spec: Darcy, reader: QuantityReader, conditions: Conditions
) -> tuple[IntArray, Value]:
    if spec.fixed_head is None:
        return np.zeros(0, dtype=np.int64), Assembled(0)
    marked, _ = reader.mask(spec.fixed_head.cells, "model.fixed_head.cells")
    for index, well in enumerate(conditions.wells):
        if well.head is not None and marked.flat[conditions.cells[conditions.face_count + index]]:
            cause = f"{well.name!r} sets a head in a cell that has a fixed head"
            raise InvalidInputError(f"model.wells[{index}].location", cause, "Leave one out.")
    positions = replace(reader.cells, used=marked, is_stress=True)
    value = reader.read(spec.fixed_head.value, "model.fixed_head.value", positions)
    cells = np.flatnonzero(marked)
    return cells, Picked(value, cells, marked.size)
