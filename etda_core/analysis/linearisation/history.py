"""All runs so far, with the inner products that a regression on them needs.

Every Jacobian is a combination of the images M uᵢ of the runs uᵢ, for a metric M. So two small
matrices stand for all that is as large as the parameters: U M Uᵀ and U M C M Uᵀ.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf

from etda_core.analysis.linearisation.metric import Metric
from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.support.arrays import FloatArray, Matrix, Vector
from etda_core.support.parallel import blocks, map_blocks

_ENOUGH = 10
_COLUMNS = 4096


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


@dataclass
class History:
    """Its methods replace its arrays and lists, so that a shallow copy stays as it was."""

    rounds: list[FloatArray] = field(default_factory=list)
    """Each round's parameters, less the prior's mean and the origin. Of a large prior's, only their
    sums over the patches last."""
    images: list[FloatArray] = field(default_factory=list)
    """Each round's M u."""
    origin: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    """One row. Few parameters can all be known so well that products about zero lose them."""
    residuals: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    weights: Vector = field(default_factory=lambda: np.empty(0))
    kernel: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    """U M Uᵀ."""
    reach: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    """U M C M Uᵀ, as far as `reach_root` has taken it."""
    extent: float = 0.0
    """The mean squared distance between the oldest round's runs, in the metric."""
    emphasis: Vector | None = None
    """That of the metric in which the products are taken."""
    ridge: int = 0
    """The index of the last regression's."""

    @property
    def latest(self) -> slice:
        return slice(len(self.weights) - len(self.rounds[-1]), len(self.weights))

    @property
    def fixes_the_jacobian(self) -> bool:
        return SETTINGS.runs_per_parameter * self.origin.size <= len(self.weights)

    def saved(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}

    def add(
        self, metric: Metric, runs: Matrix, residuals: Matrix, weights: Vector, *, least_rounds: int
    ) -> None:
        """Forget the oldest rounds once the newer ones fix a Jacobian: they only bias it.

        `runs` are in the metric's compact form.
        """
        enough = max(SETTINGS.runs_per_parameter * runs.shape[1], _ENOUGH)
        while self.rounds and (
            len(self.weights) + len(runs) > SETTINGS.most_runs
            or (
                len(self.rounds) >= least_rounds
                and len(self.weights) + len(runs) - len(self.rounds[0]) >= enough
            )
        ):
            kept = slice(len(self.rounds[0]), None)
            self.rounds, self.images = self.rounds[1:], self.images[1:]
            self.residuals, self.weights = self.residuals[kept], self.weights[kept]
            self.kernel, self.reach = self.kernel[kept, kept], self.reach[kept, kept]
        self.residuals = np.vstack([self.residuals.reshape(-1, residuals.shape[1]), residuals])
        self.weights = np.concatenate([self.weights, weights])
        if not self.rounds:
            self.origin = np.zeros((1, runs.shape[1]))
        if enough <= SETTINGS.most_runs and not metric.is_large:
            before, self.origin = self.origin, runs.mean(axis=0, keepdims=True)
            self.take_anew(metric, [one + before - self.origin for one in self.rounds])
            runs = runs - self.origin
        elif metric.emphasis is not self.emphasis:
            self.take_anew(metric, self.rounds)
        self._append(metric, runs)

    def take_anew(self, metric: Metric, rounds: list[FloatArray]) -> None:
        """Replace the runs by these, in compact form, and take all products again."""
        self.rounds, self.images, self.emphasis = [], [], metric.emphasis
        self.kernel = self.reach = np.empty((0, 0))
        for runs in rounds:
            self._append(metric, runs)

    def _append(self, metric: Metric, runs: Matrix) -> None:
        self.rounds = [*self.rounds, runs]
        self.images = [*self.images, metric.images(runs)]
        self.kernel = _bordered(self.kernel, self.products(runs))
        self.extent = float(self.distances(slice(len(self.rounds[0]))).mean()) or 1.0

    def reach_root(self, metric: Metric) -> Matrix:
        """Complete the reach, which a regression does without, and return a root: runs × its rank.

        Products go through the root, so that rounding cannot make a variance negative.
        """
        count = 0
        for index, images in enumerate(self.images, 1):
            if (count := count + len(images)) > len(self.reach):
                moved = metric.compact_displacements(images)
                self.reach = _bordered(self.reach, _products(moved, self.images[:index]))
        factor, order, rank, _ = dpstrf(self.reach.T, lower=True)
        return np.asarray(np.tril(factor[:, :rank])[np.argsort(order)])

    def distances(self, runs: slice = slice(None)) -> Matrix:
        """Return the squared distances between the runs."""
        norms, squares = np.diag(self.kernel)[runs], -2 * self.kernel[runs, runs]
        squares += norms
        squares += norms[:, None]
        return np.asarray(np.maximum(squares, 0, out=squares))

    def products(self, rows: Matrix) -> Matrix:
        """Return xᵀ M uᵢ for each compact row x and each run."""
        return _products(rows, self.images)

    def combined(self, coefficients: Matrix) -> Matrix:
        """Return these combinations of the images."""
        rows = np.zeros((len(coefficients), self.origin.size))
        shares = np.split(coefficients, np.cumsum([len(one) for one in self.images])[:-1], axis=1)

        def fill(columns: slice) -> None:
            for share, images in zip(shares, self.images, strict=True):
                rows[:, columns] += share @ images[:, columns].astype(float, copy=False)

        map_blocks(fill, rows.shape[1], _COLUMNS)
        return rows


def _products(rows: Matrix, rounds: list[FloatArray]) -> Matrix:
    """Return each row's inner product with each row of the rounds, summed in double precision."""

    def part(index: slice) -> Matrix:
        images = rounds[index.start]
        total = np.zeros((len(rows), len(images)))
        for some in blocks(rows.shape[1], _COLUMNS):
            total += rows[:, some] @ images[:, some].astype(float, copy=False).T
        return total

    return np.hstack(map_blocks(part, len(rounds), 1))


def _bordered(old: Matrix, rows: Matrix) -> Matrix:
    whole, before, new = np.empty((rows.shape[1],) * 2), slice(len(old)), slice(len(old), None)
    whole[before, before], whole[new], whole[before, new] = old, rows, rows[:, before].T
    whole[new, new] = (rows[:, new] + rows[:, new].T) / 2
    return whole
