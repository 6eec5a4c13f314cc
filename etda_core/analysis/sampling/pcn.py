"""Preconditioned Crank–Nicolson proposals, shaped by an ensemble.

Under the prior, coordinates are independent standard normal. Plain pCN (Cotter, Roberts, Stuart &
White 2013) proposes √(1 − β²) u + β ξ, and the best-observed direction forces β to be tiny in all
of them. Here the few directions that the observations inform are split off (Cui, Law & Marzouk
2016). Within them the proposal circles a mixture of Student t distributions fitted to the
ensemble, so β can stay large and members can change mode. The t's tails draw in a stray member,
where a Gaussian would leave it stuck.
"""

from dataclasses import dataclass

import numpy as np

from etda_core.analysis.sampling.mixture import DEGREES_OF_FREEDOM, Mixture
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.parallel import map_blocks
from etda_core.support.streams import generator

# A direction is informed when the observations add this share to the prior's precision.
_LEAST_INFORMATION = 0.05
_BLOCK_VALUES = 2**17


@dataclass(frozen=True)
class Reference:
    """The mixture along `axes`, and the prior across them. Without axes it is the prior."""

    axes: Matrix
    """d × r, orthonormal."""
    mixture: Mixture

    def propose(self, states: Matrix, step_size: float, *, seed: int, move: int) -> Matrix:
        """Return a proposal for each row, by a kernel that is reversible for the reference."""
        proposals = np.empty(states.shape)

        def fill(rows: slice) -> None:
            stream = generator(seed, "proposals", move, rows.start)
            block = stream.standard_normal(out=proposals[rows])
            points, noise = states[rows] @ self.axes, block @ self.axes
            block *= step_size
            block += np.sqrt(1 - step_size**2) * states[rows]
            moved = _step_in_mixture(self.mixture, points, noise, step_size, stream)
            block += (moved - _crank_nicolson(points, noise, step_size)) @ self.axes.T

        map_blocks(fill, len(states), max(1, _BLOCK_VALUES // states.shape[1]))
        return proposals

    def log_prior_ratio(self, states: Matrix) -> Vector:
        """Return log(prior / reference) for each row, up to a constant."""
        points = states @ self.axes
        return np.asarray(-0.5 * np.square(points).sum(axis=1) - self.mixture.log_density(points))


def _crank_nicolson(points: Matrix, noise: Matrix, step_size: float) -> Matrix:
    return np.asarray(np.sqrt(1 - step_size**2) * points + step_size * noise)


def _step_in_mixture(
    mixture: Mixture, points: Matrix, noise: Matrix, step_size: float, stream: np.random.Generator
) -> Matrix:
    """Draw each point's component and variance given the point, and do pCN in that Gaussian.

    With probability β² the point then goes to the same place in a freshly drawn component. Each
    part is reversible for the mixture, and at β = 1 the component and the direction are new.
    """
    count, size = points.shape
    own, jump, other = stream.random((3, count))
    standardised = mixture.standardised(points)
    components = _choose(mixture.density(standardised)[1], own)
    start = standardised[components, np.arange(count)]
    gamma = stream.standard_gamma((DEGREES_OF_FREEDOM + size) / 2, count)
    variance = (DEGREES_OF_FREEDOM + np.square(start).sum(axis=1)) / (2 * gamma)
    end = _crank_nicolson(start, np.sqrt(variance)[:, None] * noise, step_size)
    components = np.where(jump < step_size**2, _choose(mixture.shares[:, None], other), components)
    placed = end @ mixture.roots + mixture.centres[:, None]
    return np.asarray(placed[components, np.arange(count)])


def _choose(probabilities: Matrix, uniform: Vector) -> IntArray:
    return np.asarray((np.cumsum(probabilities, axis=0)[:-1] < uniform).sum(axis=0))


def leading_responses(responses: Matrix, most: int) -> Matrix:
    """Return, as columns, at most `most` directions in which whitened predictions vary most."""
    count = responses.shape[1]
    if count <= most:
        return np.eye(count)
    # Differences between members, since a wild one would drag the mean away from the rest.
    anomalies = tamed(np.diff(responses, axis=0))
    return np.ascontiguousarray(np.linalg.svd(anomalies, full_matrices=False)[2][:most].T)


def tamed(changes: Matrix) -> Matrix:
    """Return the rows shortened to five times their median length, so that none dominates."""
    lengths = np.linalg.norm(changes, axis=1)
    if not lengths.any():
        return changes
    longest = 5 * np.median(lengths[lengths > 0])
    return np.asarray(changes * (longest / np.maximum(lengths, longest))[:, None])


def informed_directions(
    axes: Matrix, moments: Matrix, *, energy: float, samples: int, temperature: float
) -> Matrix:
    """Improve `axes`, the directions that the predictions depend on, from proposals' effects.

    With steps Δu and changes Δy in whitened predictions, `moments` is Σ Δuᵀ [Δu axes, Δy] and
    `energy` is Σ β². The model's slope along the axes comes from least squares. Across them the
    steps are nearly white, so the residual's correlation with them estimates the rest; it is
    shrunk by n / (n + d), which minimises its error. No gradient or d × d matrix is needed.
    """
    size, rank = axes.shape
    steps, changes = moments[:, :rank], moments[:, rank:]
    slope = np.linalg.lstsq(axes.T @ steps, axes.T @ changes)[0]
    across = (changes - steps @ slope) * (samples / (samples + size) / energy)
    directions, strengths, _ = np.linalg.svd(axes @ slope + across, full_matrices=False)
    least = max(np.sqrt(_LEAST_INFORMATION / temperature), 1e-8 * strengths.max(initial=0))
    return np.ascontiguousarray(directions[:, strengths > least])
