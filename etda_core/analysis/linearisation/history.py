"""All runs so far, with the inner products that a regression on them needs.

Every Jacobian is a combination of the rows M uᵢ, for the runs uᵢ and a metric M. So two small
matrices stand for all that is as large as the parameters: U M Uᵀ and U M C M Uᵀ.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from etda_core.analysis.gaussian_prior import GaussianPrior
from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.support.arrays import FloatArray, Matrix, Vector
from etda_core.support.parallel import map_blocks

SINGLE_PRECISION_ABOVE = 100_000
_ENOUGH = 10
_COLUMNS = 4096
_ROWS = 8


def runs_worth_keeping(coordinates: int) -> int:
    """Return how many runs of one round go in the history."""
    return min(max(300, 20 * coordinates), SETTINGS.most_runs // 2)


class EarlierRound(NamedTuple):
    """One of an earlier job. It may be large, so it is read only when it is needed."""

    kind: Literal["draws", "first members", "later members"]
    runs: int
    """Those that succeeded."""
    read: Callable[[], tuple[Matrix, Matrix]]
    """Returns the coordinates, and the predictions with a row of NaN for a failed run."""


class Metric:
    """What a Jacobian is expected to look like: mostly as smooth as the prior, and a little rough.

    Each prior entry gets its due, so that a field's many cells do not drown a scalar.
    """

    def __init__(self, prior: GaussianPrior) -> None:
        self.prior = prior
        self.emphasis: Vector | None = None
        inverse = np.divide(1, prior.std, out=np.zeros_like(prior.std), where=prior.std > 0)
        scores = prior.deviations(_ROWS, "metric") * inverse
        smoothed = prior.times_covariance(scores * inverse) * inverse
        self._rough, self._smooth = inverse**2, inverse**2
        for block in prior.blocks:
            if count := int(np.count_nonzero(inverse[block])):
                share, own = min(count, SETTINGS.scalars_to_a_field) / count, scores[:, block]
                gain = max(np.sum(own * smoothed[:, block]) / np.sum(own**2), 1.0)
                self._rough[block] *= share * SETTINGS.rough_share
                self._smooth[block] *= np.sqrt(share / gain)

    def emphasising(self, emphasis: Vector | None) -> "Metric":
        """Return the metric that expects Jacobians so many times as steep along each coordinate."""
        if emphasis is None:
            return self
        other = copy(self)
        other.emphasis = emphasis
        other._smooth, other._rough = self._smooth * emphasis, self._rough * emphasis**2
        return other

    def __call__(self, rows: FloatArray, *, then_covariance: bool = False) -> Matrix:
        images = np.empty(rows.shape)

        def fill(some: slice) -> None:
            image = self.prior.times_covariance(rows[some] * self._smooth) * self._smooth
            image += rows[some] * self._rough
            images[some] = self.prior.times_covariance(image) if then_covariance else image

        map_blocks(fill, len(rows), max(1, 2**17 // rows.shape[1]))
        return images


@dataclass
class History:
    rounds: list[FloatArray] = field(default_factory=list)
    """Each round's parameters, less the prior's mean and the origin."""
    origin: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    """One row. Few parameters can all be known so well that products about zero lose them."""
    residuals: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    weights: Vector = field(default_factory=lambda: np.empty(0))
    kernel: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    """U M Uᵀ."""
    reach: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    """U M C M Uᵀ."""
    extent: float = 0.0
    """The mean squared distance between the oldest round's runs, in the metric."""
    emphasis: Vector | None = None
    """That of the metric in which the products are taken."""

    @property
    def latest(self) -> slice:
        return slice(len(self.weights) - len(self.rounds[-1]), len(self.weights))

    @property
    def fixes_the_jacobian(self) -> bool:
        return SETTINGS.runs_per_parameter * len(self.rounds[0][0]) <= len(self.weights)

    def add(
        self, metric: Metric, runs: Matrix, residuals: Matrix, weights: Vector, *, least_rounds: int
    ) -> None:
        """Forget the oldest rounds once the newer ones fix a Jacobian: they only bias it."""
        enough = max(SETTINGS.runs_per_parameter * runs.shape[1], _ENOUGH)
        while self.rounds and (
            len(self.weights) + len(runs) > SETTINGS.most_runs
            or (
                len(self.rounds) >= least_rounds
                and len(self.weights) + len(runs) - len(self.rounds[0]) >= enough
            )
        ):
            kept = slice(len(self.rounds[0]), None)
            self.rounds = self.rounds[1:]
            self.residuals, self.weights = self.residuals[kept], self.weights[kept]
            self.kernel, self.reach = self.kernel[kept, kept], self.reach[kept, kept]
        if not self.rounds:
            self.origin = np.zeros((1, runs.shape[1]))
        if enough <= SETTINGS.most_runs:
            before, self.origin = self.origin, runs.mean(axis=0, keepdims=True)
            self.rounds = [*(one + before - self.origin for one in self.rounds), runs - self.origin]
        else:
            is_large = runs.shape[1] > SINGLE_PRECISION_ABOVE
            self.rounds = [*self.rounds, runs.astype(np.float32) if is_large else runs]
        if enough <= SETTINGS.most_runs or metric.emphasis is not self.emphasis:
            self.emphasis = metric.emphasis
            self.kernel = self.reach = np.empty((0, 0))
            images = metric(np.vstack(self.rounds))
        else:
            images = metric(self.rounds[-1])
        self.residuals = np.vstack([self.residuals.reshape(-1, residuals.shape[1]), residuals])
        self.weights = np.concatenate([self.weights, weights])
        self.kernel = _bordered(self.kernel, self.products(images))
        for some in range(0, len(images), _ROWS):
            rows = images[some : some + _ROWS]
            rows[:] = metric(metric.prior.times_covariance(rows))
        self.reach = _bordered(self.reach, self.products(images))
        first = slice(len(self.rounds[0]))
        self.extent = float(self.distances()[first, first].mean()) or 1.0

    def distances(self) -> Matrix:
        """Return the squared distances between the runs."""
        norms = np.diag(self.kernel)
        return np.asarray(np.maximum(norms[:, None] + norms - 2 * self.kernel, 0))

    def products(self, images: Matrix) -> Matrix:
        """Return each row's inner product with each run."""
        width = images.shape[1]

        def part(columns: slice) -> Matrix:
            total = np.zeros((len(images), len(self.weights)))
            for start in range(columns.start, columns.stop, _COLUMNS):
                some = slice(start, min(start + _COLUMNS, columns.stop))
                total += images[:, some] @ self._columns(some).T
            return total

        return np.asarray(np.sum(map_blocks(part, width, max(_COLUMNS, width // 16)), axis=0))

    def combined(self, coefficients: Matrix) -> Matrix:
        """Return these combinations of the runs."""
        rows = np.empty((len(coefficients), self.rounds[0].shape[1]))

        def fill(columns: slice) -> None:
            rows[:, columns] = coefficients @ self._columns(columns)

        map_blocks(fill, rows.shape[1], _COLUMNS)
        return rows

    def _columns(self, columns: slice) -> Matrix:
        return np.concatenate([runs[:, columns] for runs in self.rounds], dtype=np.float64)


def _bordered(old: Matrix, rows: Matrix) -> Matrix:
    whole = np.empty((rows.shape[1], rows.shape[1]))
    whole[: len(old), : len(old)], whole[len(old) :] = old, rows
    whole[:, len(old) :] = rows.T
    return (whole + whole.T) / 2
