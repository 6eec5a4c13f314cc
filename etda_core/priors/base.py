"""What every prior entry offers."""

from abc import ABC, abstractmethod

import numpy as np

from etda_core.spec.methods import Space
from etda_core.support.arrays import FloatArray, IntArray, Matrix


class Prior(ABC):
    """One named entry of a request's prior.

    A method sees members as rows of coordinates in one of three spaces:

    - "analysis": transformed scalars and ensembles; a field's Karhunen–Loève coefficients.
    - "local": the same, but a field cell by cell.
    - "standard": coordinates that are independent standard normal under the prior.

    A member has the same physical value in whichever space it is drawn. Constructing a prior
    validates it and is cheap: the API does it at submission. Decompositions wait for first use.
    """

    name: str
    shape: tuple[int, ...]
    """Of one member's physical value: () for a scalar."""
    support: tuple[float, float] = (-np.inf, np.inf)
    """Declared bounds of the physical values."""
    has_density: bool = True
    """Whether the "standard" space exists and new members can be drawn."""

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
