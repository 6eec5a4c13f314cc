"""The symbolic factorisation: where every number of the elimination is kept, and where it goes.

A front is stored as a panel, row after row, with a column for each of its unknowns. Its rows are
those unknowns, then the later nodes that they touch (the ground last), then the supply.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from etda_core.models.darcy.solvers.dissection import Dissection, dissect
from etda_core.support.arrays import BoolArray, IntArray
from etda_core.support.parallel import blocks

Indices: TypeAlias = NDArray[np.int32]

GROUP = 3
"""The columns of one tile of an update. It has four rows, or two at a panel's foot."""
SPARE = 4 * GROUP
"""Entries before the first panel, which take what a tile computes beyond the panel's edge."""


class Plan(NamedTuple):
    fronts: Indices
    """Rows of [first entry, width, height, first of its `rows`], in order of elimination."""
    rows: Indices
    """The cell of each panel row. The ground and the supply have the number after the cells."""
    targets: Indices
    """The entry that each product is added to, in the order in which the kernel forms them."""
    links: Indices
    """Rows of [label, label, entry]. The label of the end that is eliminated first comes first."""
    supplies: Indices
    """Rows of [cell, entry]."""
    stages: Indices
    """Rows of [entry, link, supply, front]: stage s covers those from row s up to row s + 1."""


class _Panels:
    """The panels' shapes and positions. Nodes are ranked in their order of elimination."""

    def __init__(self, dissection: Dissection) -> None:
        self.count = count = len(dissection.front_of)
        self.order = np.argsort(dissection.front_of, kind="stable")
        self.rank = np.r_[np.argsort(self.order), count]
        self.owner = dissection.front_of[self.order]
        self.widths = np.bincount(self.owner)
        self._first_ranks = np.cumsum(self.widths) - self.widths
        fronts = np.arange(len(self.widths))

        border_fronts, border_nodes = dissection.borders.T
        row_fronts = np.r_[self.owner, border_fronts, fronts]
        row_ranks = np.r_[:count, self.rank[border_nodes], np.full_like(fronts, count + 1)]
        self._keys = np.sort(row_fronts * (count + 2) + row_ranks)
        self.row_ranks = self._keys % (count + 2)
        self.heights = np.bincount(row_fronts)
        self.first_rows = np.cumsum(self.heights) - self.heights

        self.sizes = self.widths * self.heights
        stored = np.argsort(dissection.first_stage, kind="stable")
        self.first_entries = np.empty_like(fronts)
        self.first_entries[stored] = SPARE + np.cumsum(self.sizes[stored]) - self.sizes[stored]

    def entry(self, row: IntArray, column: IntArray) -> IntArray:
        """Return where the coupling of two ranks is kept; `column` is the earlier."""
        front = self.owner[column]
        down = np.searchsorted(self._keys, front * (self.count + 2) + row) - self.first_rows[front]
        across = column - self._first_ranks[front]
        return np.asarray(self.first_entries[front] + down * self.widths[front] + across)


def make_plan(free: BoolArray, ends: IntArray, labels: IntArray) -> Plan:
    """Plan for links between pairs of cells. An end that is not a free cell is the ground.

    Each end has a label, which tells a kernel where to find the link's conductance.
    """
    cells = np.flatnonzero(free)
    node_of = np.full(free.size + 1, len(cells))
    node_of[cells] = np.arange(len(cells))
    edges = node_of[np.minimum(ends, free.size)]
    dissection = dissect(np.array(np.unravel_index(cells, free.shape)), edges)
    panels = _Panels(dissection)

    ranks = panels.rank[edges]
    link_entries = panels.entry(ranks.max(axis=1), ranks.min(axis=1))
    labels = np.where(ranks[:, :1] < ranks[:, 1:], labels, labels[:, ::-1])
    by_entry = np.argsort(link_entries, kind="stable")
    supply_entries = panels.entry(np.full_like(cells, len(cells) + 1), panels.rank[:-1])
    stages = np.arange(dissection.last_stage[-1] + 2)
    opened = np.bincount(dissection.first_stage + 1, panels.sizes, minlength=len(stages))
    stage_entries = SPARE + np.cumsum(opened)
    tables = (
        [panels.first_entries, panels.widths, panels.heights, panels.first_rows],
        [*labels[by_entry].T, np.sort(link_entries)],
        [cells[np.argsort(supply_entries)], np.sort(supply_entries)],
        [
            stage_entries,
            np.searchsorted(np.sort(link_entries), stage_entries),
            np.searchsorted(np.sort(supply_entries), stage_entries),
            np.searchsorted(dissection.last_stage, stages),
        ],
    )
    fronts, *assembly = (np.column_stack(table).astype(np.int32, order="C") for table in tables)
    rows = np.r_[cells[panels.order], free.size, free.size][panels.row_ranks].astype(np.int32)
    return Plan(fronts, rows, _targets(panels), *assembly)


def _targets(panels: _Panels) -> Indices:
    shapes, kind = np.unique(np.c_[panels.widths, panels.heights], axis=0, return_inverse=True)
    patterns = [np.concatenate(list(_products(*shape))) for shape in shapes.tolist()]
    lengths = np.array([len(pattern) for pattern in patterns])[kind]
    firsts = np.cumsum(lengths) - lengths
    targets = np.empty(lengths.sum(), dtype=np.int32)
    for index, pattern in enumerate(patterns):
        fronts = np.flatnonzero(kind == index)
        positions = np.arange(len(pattern))
        for block in blocks(len(fronts), 1 + 2**20 // (1 + len(pattern))):
            first_rows = panels.first_rows[fronts[block], None]
            row, column = (panels.row_ranks[first_rows + at] for at in pattern.T)
            wanted = (row > column) & (column < panels.count)
            entries = panels.entry(row, column * wanted)
            targets[firsts[fronts[block], None] + positions] = np.where(
                wanted, entries, positions % SPARE
            )
    return targets


def _products(width: int, height: int) -> Iterator[IntArray]:
    """Yield a panel's [row, column] pairs in the kernel's order; [0, 0] where none is wanted."""
    if width == 1:
        yield 1 + np.column_stack(np.triu_indices(height - 1, 1)[::-1])
        return
    yield np.zeros((0, 2), dtype=np.int64)
    for first in range((width - 1) % GROUP + 1, height - 1, GROUP):
        below = height - first - 1
        pairs = np.indices((below + below % 2, GROUP)).reshape(2, -1).T + np.array([1, 0]) + first
        yield pairs * (pairs < height).all(axis=1, keepdims=True)


def fronts_reaching(plan: Plan, cells: IntArray, cell_count: int) -> Indices:
    """Return the fronts that back-substitution must visit to know these cells, last first."""
    _, widths, heights, first_rows = plan.fronts.T
    row_fronts = np.repeat(np.arange(len(widths)), heights)
    is_pivot = np.arange(len(row_fronts)) < (first_rows + widths)[row_fronts]
    # The ground and the held cells belong to a front past the last.
    front_of = np.full(cell_count + 1, len(widths))
    front_of[plan.rows[is_pivot]] = row_fronts[is_pivot]
    needed = np.zeros(len(widths) + 1, dtype=bool)
    needed[front_of[cells]] = True
    known = 0
    while known < (known := int(np.count_nonzero(needed))):
        needed[front_of[plan.rows[needed[row_fronts]]]] = True
    return np.flatnonzero(needed[:-1])[::-1].astype(np.int32)
