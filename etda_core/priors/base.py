"""What every prior entry offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from etda_core.spec.methods.base import Space
from etda_core.support.arrays import FloatArray, IntArray, Matrix, Vector


class Prior(ABC):
    """One named entry of a request's prior.

    A method sees members as rows of coordinates in one of five spaces:

    - "analysis": transformed scalars and ensembles; a field's Karhunen–Loève coefficients.
    - "local": the same, but a field cell by cell.
    - "standard": coordinates that are independent standard normal under the prior.
    - "scores": the same, but a large field's standardised cells, which are fewer and correlated.
    - "gaussian": a coordinate for each value, in which the prior is Gaussian: a scalar's normal
      score, a field's cells. An ensemble is taken to be Gaussian after its transform.

    A member has the same physical value in whichever space it is drawn. Constructing a prior
    validates it and is cheap: the API does it at submission. Decompositions wait for first use.
    """

    name: str
    shape: tuple[int, ...]
    """Of one member's physical value: () for a scalar."""
    support: tuple[float, float] = (-np.inf, np.inf)
    """Declared bounds of the physical values."""
    names: Sequence[str] | None = None
    """Of a member's values, if the user named them."""
    has_density: bool = True
    """Whether the "standard" space exists and new members can be drawn."""
    is_transformed: bool = True
    """Whether `physical` makes new values, and not a view of the coordinates."""

    @abstractmethod
    def size(self, space: Space) -> int:
        """Return the number of coordinates, without any decomposition."""

    @abstractmethod
    def draw(self, space: Space, seed: int, members: IntArray) -> Matrix:
        """Return the coordinates of these members. Callers do not write to the result."""

    @abstractmethod
    def physical(self, space: Space, coordinates: Matrix) -> FloatArray:
        """Return the values that a model takes, shaped (members, *shape); maybe a view."""

    def limits(self, space: Space) -> tuple[float, float]:
        """Return the coordinates between which the physical values keep their declared bounds."""
        return (-np.inf, np.inf)

    def locations(self) -> Matrix | None:
        """Return a point for each coordinate of the "local" space, if they have any."""
        return None

    def working_bytes(self) -> int:
        """Return the peak memory of drawing members and of products, without the members."""
        return 0


class Distribution(Prior):
    """A prior with a density, whose moments in the "gaussian" space are known exactly."""

    @abstractmethod
    def moments(self) -> tuple[Vector, Vector]:
        """Return each coordinate's mean and standard deviation."""

    @abstractmethod
    def times_covariance(self, rows: Matrix) -> Matrix:
        """Return C r for each row r."""

    @abstractmethod
    def derivatives(self, coordinates: Matrix) -> Matrix | None:
        """Return each physical value's derivative by its coordinate; None if all are 1."""
