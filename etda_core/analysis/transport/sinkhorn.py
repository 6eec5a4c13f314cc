"""Entropic optimal transport, stabilised in the log domain (Schmitzer 2019, arXiv:1610.06519)."""

import numpy as np
from scipy.special import logsumexp

from etda_core.support.arrays import Matrix, Vector
from etda_core.support.parallel import blocks

REGULARIZATION = 0.05
_NEGLIGIBLE_WEIGHT = 1e-30
_TOLERANCE = 1e-4
_ITERATIONS_PER_ROUND = 50
_MOST_ROUNDS = 40
_BLOCK_COLUMNS = 1024


def sinkhorn_plan(points: Matrix, weights: Vector) -> Matrix:
    """Return the M × M plan whose product with the ensemble is the analysis.

    It minimises the squared distance less ε times the entropy, where ε is `REGULARIZATION` times
    the weighted total variance, so that the blur is a fixed share of the posterior's width. Rows
    sum to 1 and columns to M w, to rounding, however far the iteration got.
    """
    members = len(points)
    sources = np.flatnonzero(weights > _NEGLIGIBLE_WEIGHT)
    supply = members * weights[sources] / weights[sources].sum()
    cost, variance = _costs(points, sources, supply / members)
    # With all the weight on one member the variance is nil, and any plan gives the same result.
    final = max(REGULARIZATION * variance, 1e-9 * float(np.abs(cost).max()), 1e-300)
    potential = np.zeros(len(sources))
    epsilon = max(float(np.ptp(cost, axis=1).max()), final)
    while epsilon > final:
        _, potential, _ = _iterate(cost, supply, potential, epsilon)
        epsilon /= 3
    for _ in range(_MOST_ROUNDS):
        coupling, potential, error = _iterate(cost, supply, potential, final)
        if error < _TOLERANCE:
            break
    plan = np.zeros((members, members))
    plan[:, sources] = _with_exact_sums(coupling, supply)
    return plan


def _costs(points: Matrix, sources: np.ndarray, weights: Vector) -> tuple[Matrix, float]:
    """Return the squared distances, less each row's own constant, and the total variance."""
    cost, norms = np.zeros((len(points), len(sources))), np.zeros(len(sources))
    for columns in blocks(points.shape[1], _BLOCK_COLUMNS):
        centred = points[:, columns] - points[sources[0], columns]
        centred -= weights @ centred[sources]
        cost -= 2 * centred @ centred[sources].T
        norms += np.square(centred[sources]).sum(axis=1)
    cost += norms
    return cost, float(weights @ norms)


def _iterate(
    cost: Matrix, supply: Vector, potential: Vector, epsilon: float
) -> tuple[Matrix, Vector, float]:
    """Return the coupling, the sources' potential and the mean error of the rows' sums.

    One step on logarithms brings every sum into range; the others are matrix–vector products.
    """
    logs = (potential - cost) / epsilon
    logs -= logsumexp(logs, axis=1, keepdims=True)
    correction = logsumexp(logs, axis=0)
    logs -= correction
    # Subnormal numbers would slow every product down a hundredfold.
    kernel = np.exp(np.maximum(logs, -200, out=logs), out=logs)
    columns = supply
    for _ in range(_ITERATIONS_PER_ROUND):
        rows = 1 / (kernel @ columns)
        columns = supply / (rows @ kernel)
    kernel *= rows[:, None]
    kernel *= columns
    error = float(np.abs(kernel.sum(axis=1) - 1).mean())
    return kernel, potential + epsilon * (np.log(columns) - correction), error


def _with_exact_sums(coupling: Matrix, supply: Vector) -> Matrix:
    """Take the excess off overfull rows and share it among the rest (Altschuler et al. 2017)."""
    coupling /= np.maximum(coupling.sum(axis=1, keepdims=True), 1)
    unsent = np.maximum(supply - coupling.sum(axis=0), 0)
    if unsent.any():
        coupling += np.outer(np.maximum(1 - coupling.sum(axis=1), 0), unsent / unsent.sum())
    return coupling
