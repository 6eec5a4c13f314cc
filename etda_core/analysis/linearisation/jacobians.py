"""Each member's Jacobian G, and the solves with G C Gᵀ + R that its update needs."""

from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dtrtri

from etda_core.analysis.linearisation.history import History
from etda_core.analysis.linearisation.regression import Fit
from etda_core.support.arrays import BoolArray, IntArray, Matrix, Vector

_TOLERANCE = 1e-8
_MOST_ITERATIONS = 100
_MOST_SQUARED = 1e6
"""The largest variance in G C Gᵀ + R at which its rounding errors are still far below R."""


class Jacobians:
    """Row j of every argument belongs to a member that has the Jacobian of run `runs[j]`.

    A surface's Jacobian at u is Σ nearnessᵢ aᵢ (uᵢ − u)ᵀ M. With `leave_out`, each member takes it
    from the surface that was fitted without its own run. `root` is that of the history's reach.
    """

    def __init__(
        self,
        history: History,
        fit: Fit,
        root: Matrix,
        noise: Matrix,
        runs: IntArray,
        *,
        leave_out: bool = False,
    ) -> None:
        self._fit, self._flat, self.noise = fit.coefficients, fit.flat, noise
        self._nearness = None if fit.nearness is None else fit.nearness[runs]
        self._own = (np.arange(len(runs)), runs)
        self._influence: Matrix | float = 0.0
        if leave_out and fit.influence is not None:
            latest = runs - history.latest.start
            self._influence = (latest >= 0)[:, None] * fit.influence[np.maximum(latest, 0)]
        self._root = root
        usual = self._fit.copy()
        if self._nearness is not None:
            usual *= self._nearness.mean(axis=0)[:, None]
            usual[history.latest] -= usual.sum(axis=0) / len(history.rounds[-1])
        if self._flat is not None:
            usual += self._flat
        self._usual = usual
        self.signal: Matrix = self._root.T @ usual
        """Its Gram matrix is G C Gᵀ, for the mean Jacobian."""

    def of(self, products: Matrix) -> Matrix:
        """Return G x, given the products of M x with the runs."""
        if self._nearness is None:
            return products @ self._fit
        weights = (products - products[self._own][:, None]) * self._nearness
        weights[self._own] -= np.sum(weights * self._influence, axis=1)
        return np.asarray(
            weights @ self._fit + (0 if self._flat is None else products @ self._flat)
        )

    def transposed(self, multipliers: Matrix) -> Matrix:
        """Return Gᵀ z, as the coefficients of the rows M uᵢ."""
        coefficients = multipliers @ self._fit.T
        if self._nearness is not None:
            coefficients -= coefficients[self._own][:, None] * self._influence
            coefficients *= self._nearness
            coefficients[self._own] -= coefficients.sum(axis=1)
        return coefficients if self._flat is None else coefficients + multipliers @ self._flat.T

    def response(self, multipliers: Matrix) -> Matrix:
        """Return G C Gᵀ z."""
        return self.of(self.transposed(multipliers) @ self._root @ self._root.T)

    def covariance_root(self, order: IntArray) -> Matrix:
        """Return the upper triangular root of G C Gᵀ + R for the mean G, and these responses."""
        signal, noise = self.signal[:, order], self.noise[np.ix_(order, order)]
        if np.diag(total := signal.T @ signal + noise).max() < _MOST_SQUARED:
            return np.asarray(np.linalg.cholesky(total).T, float)
        values, vectors = np.linalg.eigh(noise)
        noise = (vectors * np.sqrt(np.maximum(values, 1))).T
        return np.asarray(np.linalg.qr(np.vstack([signal, noise]), mode="r"))

    @cached_property
    def _whole_root(self) -> Matrix:
        return self.covariance_root(np.arange(len(self.noise)))

    def informed_count(self) -> float:
        """Return tr G C Gᵀ (G C Gᵀ + R)⁻¹ for the mean Jacobian."""
        return float(np.sum(solve_triangular(self._whole_root, self.signal.T, trans=1) ** 2))

    def informed_directions(self) -> Matrix:
        """Return (G C Gᵀ + R)^−½ G for the mean Jacobian, as the coefficients of the rows M uᵢ."""
        return np.asarray(solve_triangular(self._whole_root, self._usual.T, trans=1))

    def solve(self, wanted: Matrix, used: BoolArray | None = None) -> Matrix:
        """Return (G C Gᵀ + R)⁻¹ v over the `used` responses, by conjugate gradients."""
        root = self._whole_root if used is None else self.covariance_root(np.flatnonzero(used))
        used = np.ones(len(self.noise), dtype=bool) if used is None else used
        inverse = np.zeros((len(used), len(root)))
        inverse[used], _ = dtrtri(root)
        direction: Matrix = wanted @ inverse @ inverse.T
        if self._nearness is None:
            return direction
        multipliers, left = np.zeros_like(wanted), wanted * used
        size = np.sum(left * direction, axis=1)
        enough = _TOLERANCE * np.minimum(size, 1)
        for _ in range(_MOST_ITERATIONS):
            if not (going := size > enough).any():
                break
            image = (self.response(direction) + direction @ self.noise) * used
            step = _ratio(size, np.sum(direction * image, axis=1), going)
            multipliers += step * direction
            left -= step * image
            eased = left @ inverse @ inverse.T
            size, before = np.sum(left * eased, axis=1), size
            direction = eased + _ratio(size, before, going) * direction
        return multipliers


def _ratio(above: Vector, below: Vector, where: BoolArray) -> Matrix:
    return np.divide(above, below, out=np.zeros_like(above), where=where & (below > 0))[:, None]
