"""A Gaussian prior as an analysis sees it: through products and draws, never as a matrix."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from scipy import sparse

from etda_core.support.arrays import Matrix, Vector


class Coarse(NamedTuple):
    sums: sparse.csr_array
    """S, of blocks × coordinates. It divides by `std`, and then has orthonormal rows."""
    times_covariance: Callable[[Matrix], Matrix]
    """Returns S C Sᵀ r for each row r."""


class GaussianPrior(Protocol):
    mean: Vector
    std: Vector
    blocks: Sequence[slice]
    """The columns of each prior entry."""
    least_rows: int
    """That `times_covariance` should take at once. A sample's reads all its members each time."""

    def locations(self) -> Sequence[Matrix | None]:
        """Return for each entry its coordinates' [x, y] or [x, y, z], if they have any."""

    def coarse(self, most: int) -> Coarse | None:
        """Return it with at most so many blocks of cells on a grid; None if none has more cells."""

    def times_covariance(self, rows: Matrix, *, single: bool = False) -> Matrix:
        """Return C r for each row r. With `single`, that precision is enough."""

    def deviations(self, count: int, *purpose: str | int, rough: bool = False) -> Matrix:
        """Return new draws from N(0, C), the same whenever `purpose` is.

        The correlations of `rough` ones may be off by 1e-4.
        """
