"""Preconditioned Crank–Nicolson proposals, shaped by an ensemble.

Under the prior, coordinates are independent standard normal. Plain pCN (Cotter, Roberts, Stuart &
White 2013) proposes √(1 − β²) u + β ξ, and the best-observed direction forces β to be tiny in all
of them. Here the few directions that the observations inform are split off (Cui, Law & Marzouk
2016). Within them the proposal circles a Student t fitted to the ensemble, so β can stay large.
The t's tails draw in a stray member, where a Gaussian would leave it stuck.
"""

from dataclasses import dataclass

import numpy as np

from etda_core.arrays import Matrix, Vector
from etda_core.parallel import map_blocks
from etda_core.streams import generator

_DEGREES_OF_FREEDOM = 10
_NARROWEST_VARIANCE = 1e-14
# A direction is informed when the observations add this share to the prior's precision.
_LEAST_INFORMATION = 0.05
_BLOCK_VALUES = 2**17


@dataclass(frozen=True)
class Reference:
    """A Student t along `axes`, and the prior across them. Without axes it is the prior."""

    axes: Matrix
    """d × r, orthonormal."""
    centre: Vector
    widths: Vector

    def propose(self, states: Matrix, step_size: float, *, seed: int, move: int) -> Matrix:
        """Return a proposal for each row, by a kernel that is reversible for the reference."""
        proposals = np.empty(states.shape)
        memory = np.sqrt(1 - step_size**2)

        def fill(rows: slice) -> None:
            stream = generator(seed, "proposals", move, rows.start)
            noise = stream.standard_normal(out=proposals[rows])
            # A t is a Gaussian with a random variance: draw that given the state, then do pCN.
            gamma = stream.standard_gamma(self._half_degrees, len(noise))
            scale = np.sqrt((_DEGREES_OF_FREEDOM + self._distances(states[rows])) / (2 * gamma))
            along = step_size * (noise @ self.axes) * (scale[:, None] * self.widths - 1)
            noise *= step_size
            noise += memory * states[rows]
            noise += (along + (1 - memory) * self.centre) @ self.axes.T

        map_blocks(fill, len(states), max(1, _BLOCK_VALUES // states.shape[1]))
        return proposals

    def log_prior_ratio(self, states: Matrix) -> Vector:
        """Return log(prior / reference) for each row, up to a constant."""
        prior = -0.5 * np.square(states @ self.axes).sum(axis=1)
        return np.asarray(
            prior + self._half_degrees * np.log1p(self._distances(states) / _DEGREES_OF_FREEDOM)
        )

    @property
    def _half_degrees(self) -> float:
        return (_DEGREES_OF_FREEDOM + len(self.widths)) / 2

    def _distances(self, states: Matrix) -> Vector:
        return np.asarray(np.square((states @ self.axes - self.centre) / self.widths).sum(axis=1))


def fit_reference(states: Matrix, directions: Matrix) -> Reference:
    """Return the reference with the states' mean and scatter along orthonormal `directions`."""
    along = states @ directions
    centre = along.mean(axis=0)
    variances, turn = np.linalg.eigh((along - centre).T @ (along - centre) / len(states))
    widths = np.sqrt(np.maximum(variances, _NARROWEST_VARIANCE))
    return Reference(directions @ turn, centre @ turn, widths)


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
