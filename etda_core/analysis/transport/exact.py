"""Exact optimal transport from a weighted ensemble to an equally weighted one."""

import numpy as np
from scipy.sparse import csr_array

from etda_core.analysis.checks import require_finite
from etda_core.analysis.transport.costs import Costs
from etda_core.analysis.transport.library import solve_densely
from etda_core.errors import ComputationError, InvalidInputError
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.parallel import map_blocks

# Mass is counted in whole units, so a weight under 1e-18 is zero.
_TOTAL_MASS = 2**60
_BLOCK_VALUES = 2**17


def exact_plan(points: Matrix, weights: Vector) -> csr_array:
    """Return the M × M plan P for which `P @ ensemble` is the ETPF analysis.

    P minimises Σ p_ji |x_j − x_i|² over the rows x of `points` (M × d). Its rows sum to 1, its
    column means are the weights, and it has fewer than 2M entries.

    One dimension needs only a sort. Otherwise the network simplex method runs on a shortlist of
    arcs, which its dual variables renew from all M² until none can lower the cost.

    Reich (2013), SIAM Journal on Scientific Computing 35, A2013–A2024.
    """
    members = len(points)
    weights = _checked_weights(weights, members)
    with np.errstate(invalid="ignore", over="ignore"):
        ranges = points.max(axis=0).astype(np.float64) - points.min(axis=0)
    require_finite(points, "ensemble", part=ranges)

    demand = _TOTAL_MASS // members
    supply = np.rint(weights * (demand * members)).astype(np.int64)
    if np.ptp(supply) == 0:
        return csr_array((np.ones(members), np.diag_indices(members)))
    supply[supply.argmax()] += demand * members - supply.sum()
    flows: IntArray | Vector
    if np.count_nonzero(ranges) <= 1 or np.count_nonzero(supply) == 1:
        order = np.argsort(points[:, ranges.argmax()], kind="stable")
        sources, targets, flows = _match_in_order(supply[order], demand)
    else:
        order = np.argsort(supply == 0, kind="stable")
        supply = supply[supply > 0]
        costs = Costs(points, weights, order=order, sources=len(supply), scale=ranges.max())
        sources, targets, flows = _solve(costs, supply, np.full(members, demand))
    return csr_array((flows / demand, (order[targets], order[sources])), shape=(members, members))


def apply_plan(plan: csr_array, ensemble: Matrix) -> Matrix:
    """Return `plan @ ensemble`, with every column exactly within its prior range."""
    analysis = np.empty((plan.shape[0], ensemble.shape[1]))

    def work(columns: slice) -> None:
        prior = np.ascontiguousarray(ensemble[:, columns], dtype=np.float64)
        posterior = plan @ prior
        np.maximum(posterior, prior.min(axis=0), out=posterior)
        np.minimum(posterior, prior.max(axis=0), out=analysis[:, columns])

    map_blocks(work, ensemble.shape[1], max(64, _BLOCK_VALUES // len(ensemble)))
    return analysis


def _solve(
    costs: Costs, supply: IntArray, demand: IntArray
) -> tuple[IntArray, IntArray, IntArray | Vector]:
    from etda_core.analysis.transport.solver import solve

    try:
        return solve(costs, supply, demand)
    except ComputationError:
        return solve_densely(costs.rows(slice(0, len(supply))), supply, demand)


def _checked_weights(weights: Vector, members: int) -> Vector:
    weights = np.asarray(weights, dtype=np.float64)
    if weights.shape != (members,) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        cause = f"are not {members} finite, non-negative numbers with a positive sum"
        raise InvalidInputError("weights", cause, "Give one weight for each member.")
    return np.asarray(weights / weights.sum())


def _match_in_order(supply: IntArray, demand: int) -> tuple[IntArray, IntArray, IntArray]:
    """Fill the targets in turn from the sources in turn. Return sources, targets and flows."""
    supplied = np.cumsum(supply)
    edges = np.union1d(supplied, demand * np.arange(len(supply)))
    return np.searchsorted(supplied, edges[1:]), edges[:-1] // demand, np.diff(edges)
