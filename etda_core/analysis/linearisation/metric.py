"""The metric M of the regression, and all products with the prior's covariance C.

A large prior is cheapened in two ways. A very large grid's Jacobian is the same within small blocks
of cells, so the regression sees only their sums. That is a row's compact form, which is otherwise
the row itself. And the images M u, the anchors and the members' displacements have single
precision. The regression's own products with C do not: a small ridge would magnify their errors.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from etda_core.analysis.gaussian_prior import GaussianPrior
from etda_core.analysis.linearisation.patches import Patches, patches_of
from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.support.arrays import FloatArray, Matrix, Vector
from etda_core.support.parallel import map_blocks

_DRAWS = 8
_CACHED_VALUES = 2**17


class Metric:
    """What a Jacobian is expected to look like: mostly as smooth as the prior, and a little rough.

    Each prior entry gets its due, so that a field's many cells do not drown a scalar.
    """

    def __init__(self, prior: GaussianPrior) -> None:
        self.prior = prior
        self.emphasis: Vector | None = None
        self.is_large = len(prior.std) > SETTINGS.most_relevant
        inverse = np.divide(1, prior.std, out=np.zeros_like(prior.std), where=prior.std > 0)
        scores = prior.deviations(_DRAWS, "metric") * inverse
        smoothed = prior.times_covariance(scores * inverse) * inverse
        self._rough, self._smooth = inverse**2, inverse**2
        for block in prior.blocks:
            if count := int(np.count_nonzero(inverse[block])):
                share, own = min(count, SETTINGS.scalars_to_a_field) / count, scores[:, block]
                gain = max(np.sum(own * smoothed[:, block]) / np.sum(own**2), 1.0)
                self._rough[block] *= share * SETTINGS.rough_share
                self._smooth[block] *= np.sqrt(share / gain)
        self._coarse = prior.coarse(SETTINGS.most_blocks) if self.is_large else None
        if self._coarse:  # The compact form is in standard scores.
            averaging = (self._coarse.sums @ sparse.diags_array(prior.std)).power(2)
            self._smooth = averaging @ (self._smooth * prior.std**2)
            self._rough = averaging @ (self._rough * prior.std**2)
        self._width = len(self._rough)
        is_moderate = inverse.max() < 1e30 and prior.std.max() < 1e25
        self.precision: type = np.float32 if self.is_large and is_moderate else np.float64

    def emphasising(self, emphasis: Vector | None) -> "Metric":
        """Return the metric that expects Jacobians so many times as steep along each coordinate."""
        if emphasis is None:
            return self
        other = copy(self)
        other.emphasis = emphasis
        other._smooth, other._rough = self._smooth * emphasis, self._rough * emphasis**2
        return other

    def compact(self, rows: Matrix, *less: FloatArray) -> Matrix:
        """Return the compact form of the rows, each less these vectors or matrices."""
        if not (self._coarse or less):
            return rows
        others = [np.broadcast_to(one, rows.shape) for one in less]

        def of(some: slice) -> Matrix:
            own = rows[some]
            for other in others:
                own = own - other[some]
            return np.array([self._coarse.sums @ row for row in own]) if self._coarse else own

        return _filled(np.empty((len(rows), self._width)), of, rows.shape[1])

    def images(self, rows: Matrix) -> Matrix:
        """Return M x for compact rows, in compact form."""

        def of(some: slice) -> Matrix:
            image = self._times_compact(rows[some] * self._smooth) * self._smooth
            image += rows[some] * self._rough
            return np.asarray(image)

        return _filled(np.empty(rows.shape, self.precision), of, self._width, self.prior.least_rows)

    def compact_displacements(self, gradients: FloatArray) -> Matrix:
        """Return the compact form of `displacements`."""

        def of(some: slice) -> Matrix:
            return self._times_compact(gradients[some].astype(float, copy=False))

        return _filled(np.empty(gradients.shape), of, self._width, self.prior.least_rows)

    def displacements(
        self, gradients: Matrix, then: Callable[[Matrix, slice], Matrix] = lambda rows, _: rows
    ) -> Matrix:
        """Return C g for compact rows. `then` may change each few of them, given their numbers."""

        def of(some: slice) -> Matrix:
            own = gradients[some] @ self._coarse.sums if self._coarse else gradients[some]
            return then(self.prior.times_covariance(own, single=self.is_large), some)

        width = len(self.prior.std)
        return _filled(np.empty((len(gradients), width)), of, width, self.prior.least_rows)

    @cached_property
    def patches(self) -> Patches | None:
        return patches_of(self.prior)

    def patch_sums(self, rows: FloatArray, less: Vector | float = 0.0) -> Matrix:
        """Return all that is kept of a large prior's runs. Sums of blocks would blur them."""
        if self.patches is None:
            return np.empty((len(rows), 0))
        return np.array([self.patches.matrix @ (row - less) for row in rows])

    def _times_compact(self, rows: Matrix) -> Matrix:
        return (self._coarse or self.prior).times_covariance(rows)


def _filled(rows: Matrix, of: Callable[[slice], Matrix], width: int, least: int = 1) -> Matrix:
    """Work on a few rows of this width at a time, so that nothing else is as large as them all."""

    def fill(some: slice) -> None:
        rows[some] = of(some)

    map_blocks(fill, len(rows), max(least, _CACHED_VALUES // width))
    return rows
