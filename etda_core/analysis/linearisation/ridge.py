"""Kernel ridge regression with a free intercept, by Cholesky factors.

For n runs with weights W, let A be W^½ K W^½ with the direction of W^½ 1 projected out. The
coefficients are W^½ (A + λ)⁻¹ W^½ y, and a run that is left out is missed by its coefficient over
the diagonal of that same matrix. The latest M runs come last.
"""

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, solve_triangular
from scipy.linalg.blas import dger
from scipy.linalg.lapack import dpotrf, dtrtri

from etda_core.support.arrays import Matrix, Vector


class WeightedKernel:
    def __init__(self, kernel: Matrix, weights: Vector, latest: int) -> None:
        self.roots, self.latest = np.sqrt(weights), slice(-latest, None)
        self.unit = unit = self.roots / np.linalg.norm(self.roots)
        matrix = kernel * self.roots
        matrix *= self.roots[:, None]
        image = matrix @ unit
        self.trace = max(float(np.trace(matrix) - unit @ image), 0.0) or 1.0
        image -= (unit @ image + self.trace) / 2 * unit
        matrix = dger(-1.0, unit, image, a=matrix.T, overwrite_a=True)
        self.matrix: Matrix = dger(-1.0, image, unit, a=matrix, overwrite_a=True)
        """A, but with its trace as the eigenvalue of the intercept's direction."""


class Ridge:
    """The factor L of A + λ, which costs n³/3. Values are runs × responses."""

    def __init__(self, kernel: WeightedKernel, ridge: float) -> None:
        self._roots, self._unit, self._latest = kernel.roots, kernel.unit, kernel.latest
        self._intercept = kernel.unit / (kernel.trace + ridge)
        matrix = kernel.matrix.copy("F")
        matrix[np.diag_indices_from(matrix)] += ridge
        self._factor, failed = dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
        if failed:
            raise LinAlgError("The ridge is below the kernel's rounding errors.")

    def forward(self, values: Matrix) -> Matrix:
        """Return L⁻¹ W^½ y, from which the errors and the coefficients follow."""
        values = values * self._roots[:, None]
        values -= np.outer(self._unit, self._unit @ values)
        return np.asarray(solve_triangular(self._factor, values, lower=True, check_finite=False))

    def errors(self, forward: Matrix) -> Matrix:
        """Return those of the latest runs, each left out. They need only the corner of L."""
        latest = self._latest
        inverse, _ = dtrtri(np.tril(self._factor[latest, latest]), lower=True)
        whole = np.sum(inverse**2, axis=0)
        diagonal = np.maximum(whole - (self._unit * self._intercept)[latest], 1e-12 * whole)
        return np.asarray(inverse.T @ forward[latest] / (diagonal * self._roots[latest])[:, None])

    def coefficients(self, forward: Matrix) -> Matrix:
        found = solve_triangular(self._factor, forward, lower=True, trans=1, check_finite=False)
        return np.asarray(found * self._roots[:, None])

    def latest_rows(self) -> Matrix:
        """Return those of (A + λ)⁻¹ W^½."""
        own, total = self._unit[self._latest], len(self._unit)
        picks = np.eye(len(own), total, total - len(own)).T
        rows = cho_solve((self._factor, True), picks, check_finite=False).T
        return np.asarray((rows - np.outer(own, self._intercept)) * self._roots)
