"""The fast solver: members side by side in vector registers, following one shared plan."""

from typing import Any

import numpy as np

from etda_core.models.darcy.network import Coefficients, Network, Solution
from etda_core.models.darcy.solvers.kernels import SparseRows, Workspace, solve_members
from etda_core.models.darcy.solvers.lanes import LANES
from etda_core.models.darcy.solvers.plan import GROUP, fronts_reaching
from etda_core.models.darcy.solvers.plan_cache import cached_plan
from etda_core.support.arrays import Matrix, Vector

_BLOCK_CELLS = 40_000
"""Members × cells of one block: enough work to dwarf the Python around it."""
_CACHE_LINE = 64


class BatchedSolver:
    def __init__(self, network: Network, cell_weights: Any) -> None:
        self._network = network
        count = network.free.size
        self.block_size = LANES * max(1, _BLOCK_CELLS // (LANES * count))
        self._plan = cached_plan(network.free, np.vstack([network.links, network.anchors[:, :2]]))
        starts, cells = cell_weights.indptr.astype(np.int32), cell_weights.indices.astype(np.int32)
        self._readout = SparseRows(starts, cells, cell_weights.data)
        self._observed_fronts = fronts_reaching(self._plan, cell_weights.indices, count)
        self._all_fronts = np.arange(len(self._plan.fronts), dtype=np.int32)[::-1].copy()
        self._idle: list[Workspace] = []

    def solve(self, coefficients: Coefficients, solution: Solution) -> None:
        visited = self._all_fronts if solution.pressure.size else self._observed_fronts
        permeability, logarithmic, *others = coefficients
        coefficients = Coefficients(_read_only(permeability), logarithmic, *map(_read_only, others))
        try:
            workspace = self._idle.pop()
        except IndexError:
            workspace = self._new_workspace()
        solve_members(
            self._network, self._plan, visited, self._readout, coefficients, solution, workspace
        )
        self._idle.append(workspace)

    def _new_workspace(self) -> Workspace:
        count, widest = self._network.free.size, int(self._plan.fronts[:, 1].max())
        nodes = _vectors(count + 1)
        nodes[: count * LANES] = np.nan  # what inactive cells keep
        # A tile may read up to two rows past the last panel.
        panels = _vectors(int(self._plan.stages[-1, 0]) + 2 * widest)
        return Workspace(panels, _vectors(2 * count + 1), nodes, _vectors(GROUP * widest))


def _vectors(count: int) -> Vector:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(count * LANES + _CACHE_LINE // 8)
    return memory[-memory.ctypes.data % _CACHE_LINE // 8 :][: count * LANES]


def _read_only(values: Matrix) -> Matrix:
    """Numba compiles anew for each mix of writable and read-only arrays: give it one."""
    view = np.ascontiguousarray(values).view()
    view.setflags(write=False)
    return view
