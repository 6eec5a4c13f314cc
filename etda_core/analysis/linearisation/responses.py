"""The coordinates of the residuals: themselves, or fewer if they outnumber the runs."""

import numpy as np
from scipy.linalg import qr

from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.support.arrays import Matrix, Vector


class Responses:
    """Whatever the runs never varied in cannot move a member. Bounds keep their own columns."""

    def __init__(self, residuals: Matrix, sides: Vector) -> None:
        self._bound, self.sides = sides != 0, sides
        self._basis: Matrix | None = None
        if np.count_nonzero(~self._bound) > len(residuals):
            basis, triangle = qr(
                residuals[:, ~self._bound].T, overwrite_a=True, mode="economic", check_finite=False
            )
            patterns, strengths, _ = np.linalg.svd(triangle, full_matrices=False)
            count = max(
                1, np.count_nonzero(strengths > SETTINGS.least_variation * np.sqrt(len(residuals)))
            )
            self._basis = basis @ patterns[:, :count] if SETTINGS.least_variation else basis
            self.sides = np.concatenate([np.zeros(self._basis.shape[1]), sides[self._bound]])

    def reduced(self, rows: Matrix) -> Matrix:
        if self._basis is None:
            return rows
        return np.hstack([rows[:, ~self._bound] @ self._basis, rows[:, self._bound]])

    def whole(self, rows: Matrix) -> Matrix:
        if self._basis is None:
            return rows
        count, whole = self._basis.shape[1], np.empty((len(rows), len(self._bound)))
        whole[:, ~self._bound] = rows[:, :count] @ self._basis.T
        whole[:, self._bound] = rows[:, count:]
        return whole
