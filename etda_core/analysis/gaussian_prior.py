"""A Gaussian prior as an analysis sees it: through products and draws, never as a matrix."""

from collections.abc import Sequence
from typing import Protocol

from etda_core.support.arrays import Matrix, Vector


class GaussianPrior(Protocol):
    mean: Vector
    std: Vector
    blocks: Sequence[slice]
    """The columns of each prior entry."""

    def locations(self) -> Sequence[Matrix | None]:
        """Return for each entry its coordinates' [x, y] or [x, y, z], if they have any."""

    def times_covariance(self, rows: Matrix) -> Matrix:
        """Return C r for each row r."""

    def deviations(self, count: int, *purpose: str | int) -> Matrix:
        """Return new draws from N(0, C), the same whenever `purpose` is."""
