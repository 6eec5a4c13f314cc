"""Preconditioned Crank–Nicolson proposals, shaped by an ensemble.

Under the prior, coordinates are standard normal `scores`. Plain pCN (Cotter, Roberts, Stuart &
White 2013) proposes √(1 − β²) u + β ξ, and the best-observed direction forces β to be tiny in all
of them. Here the few directions that the observations inform are split off (Cui, Law & Marzouk
2016). Within them the proposal circles a mixture of Student t distributions fitted to the
ensemble, so β can stay large and members can change mode. The t's tails draw in a stray member,
where a Gaussian would leave it stuck.
"""

from dataclasses import dataclass, field

import numpy as np

from etda_core.analysis.sampling.mixture import DEGREES_OF_FREEDOM, Mixture
from etda_core.analysis.sampling.scores import Scores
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
    scores: Scores = field(default_factory=Scores)
    duals: Matrix | None = None
    """The axes' own, where the scores are correlated."""

    def along_axes(self, states: Matrix) -> Matrix:
        return states @ (self.axes if self.duals is None else self.duals)

    def propose(self, states: Matrix, step_size: float, *, seed: int, move: int) -> Matrix:
        """Return a proposal for each row, by a kernel that is reversible for the reference."""
        proposals = np.empty(states.shape)

        def fill(rows: slice) -> None:
            stream = generator(seed, "proposals", move, rows.start)
            self.scores.draw(stream, block := proposals[rows])
            points, noise = self.along_axes(states[rows]), self.along_axes(block)
            block *= step_size
            block += np.sqrt(1 - step_size**2) * states[rows]
            moved = _step_in_mixture(self.mixture, points, noise, step_size, stream)
            block += (moved - _crank_nicolson(points, noise, step_size)) @ self.axes.T

        map_blocks(fill, len(states), max(1, _BLOCK_VALUES // states.shape[1]))
        return proposals

    def log_prior_ratio(self, states: Matrix) -> Vector:
        """Return log(prior / reference) for each row, up to a constant."""
        points = self.along_axes(states)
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
    reference: Reference, moments: Matrix, *, energy: float, samples: int, temperature: float
) -> tuple[Matrix, Matrix | None]:
    """Return better axes, the directions that the predictions depend on, and any duals.

    With steps Δu and changes Δy in whitened predictions, `moments` is Σ Δuᵀ [Δu axes, Δy] and
    `energy` is Σ β². The model's Jacobian along the axes comes from least squares. Across them the
    steps are nearly white, so the residual's correlation with them estimates the rest; it is
    shrunk by n / (n + d), which minimises its error. No gradient or d × d matrix is needed.
    """
    duals = reference.axes if reference.duals is None else reference.duals
    steps, changes = moments[:, : duals.shape[1]], moments[:, duals.shape[1] :]
    jacobian = np.linalg.lstsq(duals.T @ steps, duals.T @ changes)[0]
    across, size = reference.scores.duals_of(changes - steps @ jacobian)
    across *= samples / (samples + size) / energy
    least = np.sqrt(_LEAST_INFORMATION / temperature)
    return reference.scores.principal(duals @ jacobian + across, least)
