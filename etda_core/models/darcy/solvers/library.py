"""One member at a time with SuperLU, for grids too large to hold a batch of factors."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from etda_core.errors import ComputationError
from etda_core.models.darcy.network import Coefficients, Network, Solution, resistances
from etda_core.models.darcy.values import EXTREME, columns
from etda_core.support.arrays import Vector

_FACTOR_TOLERANCE = 1e-3
_REFINEMENTS = 4


class LibrarySolver:
    block_size = 1

    def __init__(self, network: Network, cell_weights: Any) -> None:
        self._network = network
        self._cell_weights = cell_weights
        self._count = network.free.size
        self._free = np.flatnonzero(network.free)
        self._ends = (network.links % self._count).T
        self._anchored = network.anchors[:, 0] % self._count

    def solve(self, coefficients: Coefficients, solution: Solution) -> None:
        network, active = self._network, self._network.active
        (conditions,) = coefficients.conditions
        halves = np.vstack(np.broadcast_arrays(*resistances(network, coefficients, active)))
        resistance = np.zeros(2 * self._count + 1)
        resistance[:-1].reshape(2, -1)[:, active] = halves
        links = 1 / resistance[network.links].sum(axis=1)
        anchors = 1 / resistance[network.anchors[:, :2]].sum(axis=1)
        heads = conditions[network.anchors[:, 2]]
        inlet_cells, inlets = network.inlets.T
        inflow = self._total(inlet_cells, conditions[inlets] * network.extents[inlets])
        inflow[active] += network.area * columns(coefficients.source, active)[0]

        pressure = np.full(self._count, np.nan)
        pressure[network.held[:, 0]] = conditions[network.held[:, 1]]
        parts = (inflow, anchors * heads, conditions[network.held[:, 1]])
        supplied = sum(np.abs(part).sum() for part in parts)
        solution.health[0] = halves.min(), halves.max(), supplied
        if len(self._free) and halves.min() > 1 / EXTREME and halves.max() < EXTREME:
            pressure[self._free] = self._balance(links, anchors, heads, inflow)
        if np.isnan(pressure[active]).any():
            solution.health[0, 2] = np.nan
        solution.readings[0] = self._cell_weights @ pressure
        if solution.pressure.size:
            solution.pressure[0] = pressure

    def differentiate(self, *_: Any, **__: Any) -> None:
        raise ComputationError("Every cell's head is held, so there are no gradients. Use mcmc.")

    def _balance(self, links: Vector, anchors: Vector, heads: Vector, inflow: Vector) -> Vector:
        """Return the free cells' pressure, or NaN where rounding has spoilt the factors."""
        free, (first, second) = self._free, self._ends
        leak = self._total(self._anchored, anchors)
        diagonal = leak + self._total(first, links) + self._total(second, links)
        cells = np.arange(self._count)
        entries = np.r_[diagonal, -links, -links]
        matrix = coo_array((entries, (np.r_[cells, first, second], np.r_[cells, second, first])))
        try:
            factors = splu(
                matrix.tocsc()[free][:, free],
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:  # a pivot cancelled to zero
            return np.full(len(free), np.nan)
        # With every head at 1 the pressure is 1. Factors that miss this have lost a weak link.
        if not np.abs(factors.solve(leak[free]) - 1).max() < _FACTOR_TOLERANCE:
            return np.full(len(free), np.nan)

        pressure = np.zeros(self._count)
        for _ in range(_REFINEMENTS):
            flow = links * (pressure[first] - pressure[second])
            imbalance = inflow + self._total(second, flow) - self._total(first, flow)
            imbalance += self._total(self._anchored, anchors * (heads - pressure[self._anchored]))
            correction = factors.solve(imbalance[free])
            pressure[free] += correction
            if np.abs(correction).max() < 1e-9 * np.abs(pressure).max():
                break
        return pressure[free]

    def _total(self, cells: Any, amounts: Vector) -> Vector:
        return np.bincount(cells, amounts, minlength=self._count).astype(np.float64, copy=False)
