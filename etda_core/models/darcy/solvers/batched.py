"""The fast solver: members side by side in vector registers, following one shared plan."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from etda_core.models.darcy.network import Coefficients, Network, Sensitivities, Solution
from etda_core.models.darcy.solvers.kernels import Slots, SparseRows, solve_members
from etda_core.models.darcy.solvers.lanes import LANES
from etda_core.models.darcy.solvers.plan import GROUP, Indices, fronts_reaching
from etda_core.models.darcy.solvers.plan_cache import cached_plan
from etda_core.support.arrays import FloatArray, Matrix, Vector

BLOCK_CELLS = 40_000
"""Members × cells of one block: enough work to dwarf the Python around it."""
_CACHE_LINE = 64


class BatchedSolver:
    def __init__(self, network: Network, cell_weights: Any) -> None:
        self._network = network
        count = network.free.size
        self.block_size = LANES * max(1, BLOCK_CELLS // (LANES * count))
        halves = np.vstack([network.links, network.anchors[:, :2]])
        self._plan = cached_plan(network.free, halves - count * (halves >= count), halves)
        starts, cells = cell_weights.indptr.astype(np.int32), cell_weights.indices.astype(np.int32)
        self._readout = SparseRows(starts, cells, cell_weights.data)
        self._observed_fronts = fronts_reaching(self._plan, cell_weights.indices, count)
        self._all_fronts = np.arange(len(self._plan.fronts), dtype=np.int32)[::-1].copy()
        self._idle: dict[int, list[Slots]] = {}

    def solve(self, coefficients: Coefficients, solution: Solution) -> None:
        visited = self._all_fronts if solution.pressure.size else self._observed_fronts
        with self._slots(1) as slots:
            self._solve(visited, coefficients, solution, slots)

    def differentiate(
        self,
        coefficients: Coefficients,
        solution: Solution,
        weigh: Callable[[], FloatArray],
        found: Sensitivities,
    ) -> None:
        from etda_core.models.darcy.solvers.adjoint import differentiate_members

        conditions = _read_only(coefficients.conditions)
        with self._slots(self.block_size // LANES) as slots:
            self._solve(self._all_fronts, coefficients, solution, slots)
            differentiate_members(
                self._network,
                self._plan,
                self._observed_fronts,
                self._readout,
                conditions,
                _read_only(weigh()),
                slots,
                vectors(1, 3 * self._network.free.size + 2 + conditions.shape[1], np.empty)[0],
                found,
            )

    def _solve(
        self, visited: Indices, coefficients: Coefficients, solution: Solution, slots: Slots
    ) -> None:
        permeability, logarithmic, *others = coefficients
        coefficients = Coefficients(_read_only(permeability), logarithmic, *map(_read_only, others))
        solve_members(
            self._network, self._plan, visited, self._readout, coefficients, solution, slots
        )

    @contextmanager
    def _slots(self, count: int) -> Iterator[Slots]:
        idle = self._idle.setdefault(count, [])
        try:
            slots = idle.pop()
        except IndexError:
            slots = self._new_slots(count)
        yield slots
        idle.append(slots)

    def _new_slots(self, count: int) -> Slots:
        cells, widest = self._network.free.size, int(self._plan.fronts[:, 1].max())
        nodes = vectors(count, cells + 1)
        nodes[:, : cells * LANES] = np.nan  # what inactive cells keep
        # A tile may read up to two rows past the last panel.
        panels = vectors(count, int(self._plan.stages[-1, 0]) + 2 * widest)
        return Slots(panels, vectors(count, 2 * cells + 1), nodes, vectors(1, GROUP * widest)[0])


def in_halves(members: int, cells: int, block_size: int) -> int:
    """Return a block's size that gives even a few chains two cores.

    It never depends on the cores, since a caller's weights may round differently in other blocks.
    """
    half = LANES * -(-members // (2 * LANES))
    return half if BLOCK_CELLS / 5 <= half * cells < block_size * cells else block_size


def vectors(rows: int, count: int, allocate: Callable[[int], Vector] = np.zeros) -> Matrix:
    """Return rows of vectors that start on a cache line, so that no vector straddles two."""
    size = rows * count * LANES
    memory = allocate(size + _CACHE_LINE // 8)
    return memory[-memory.ctypes.data % _CACHE_LINE // 8 :][:size].reshape(rows, -1)


def _read_only(values: Matrix) -> Matrix:
    """Numba compiles anew for each mix of writable and read-only arrays: give it one."""
    view = np.ascontiguousarray(values).view()
    view.setflags(write=False)
    return view
