"""The costs of transport between the members of one ensemble, a few rows at a time."""

import numpy as np

from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.parallel import blocks, map_blocks

# With more dimensions than this, reading a stored cost is quicker than working it out again.
_FEW_DIMENSIONS = 12
_MOST_STORED_COSTS = 2**27
_BLOCK_VALUES = 2**23
_STRIP_ROWS = 256


class Costs:
    """The cost −x·y between members, centred and scaled, and numbered as in `order`.

    It differs from ½|x − y|² by a term in x and a term in y, so the same plans are optimal. The
    first `sources` members have weight. Costs between two of the others are never needed.
    """

    def __init__(
        self, points: Matrix, weights: Vector, *, order: IntArray, sources: int, scale: float
    ) -> None:
        members, dimensions = points.shape
        self._sources = sources
        self._weights = weights[order]
        self._squares = np.zeros(members)
        self._stored: Matrix | None = None

        def centred(columns: slice) -> Matrix:
            part = points[order, columns].astype(np.float64, copy=False)
            part -= part[0].copy()
            part /= scale
            part -= self._weights @ part
            self._squares += np.einsum("ij,ij->i", part, part)
            return part

        if dimensions <= _FEW_DIMENSIONS or sources * members > _MOST_STORED_COSTS:
            self._points = centred(slice(None))
            self._negated = np.negative(self._points.T, order="C")
        else:
            self._stored = np.zeros((sources, members))
            for columns in blocks(dimensions, max(1, _BLOCK_VALUES // members)):
                _subtract_products(self._stored, centred(columns))
            _mirror(self._stored)
        self.bound = float(np.sqrt(self._squares[:sources].max() * self._squares.max())) or 1.0
        """No cost is larger in size."""

    def rows(self, members: slice) -> Matrix:
        """Return the costs from some sources to all members, or from other members to sources."""
        are_sources = members.start < self._sources
        if self._stored is None:
            others = self._negated[:, : None if are_sources else self._sources]
            return np.asarray(self._points[members] @ others)
        if are_sources:
            return self._stored[members]
        return np.ascontiguousarray(self._stored[:, members].T)

    def likely_target_potentials(self) -> Vector:
        """Guess the dual solution. A poor guess costs time, never accuracy.

        In few dimensions, take the map between Gaussians with the two sides' moments (Olkin &
        Pukelsheim 1982). In many, members are so far apart that each keeps what mass it can.
        """
        if self._stored is not None or self._points.shape[1] > _FEW_DIMENSIONS:
            return -0.5 * self._squares
        targets = self._points - self._points.mean(axis=0)
        variances, axes = np.linalg.eigh(targets.T @ targets / len(targets))
        varying = variances > 1e-10 * variances[-1]
        spread, axes = np.sqrt(variances[varying]), axes[:, varying]
        stretched = self._points @ (axes * spread)
        variances, rotation = np.linalg.eigh((stretched.T * self._weights) @ stretched)
        whitened = targets @ (axes / spread @ rotation)
        return np.asarray(-0.5 * np.square(whitened) @ np.sqrt(np.maximum(variances, 0)))


def _subtract_products(costs: Matrix, points: Matrix) -> None:
    """Work on and above the diagonal only: sources and targets are the same points."""

    def work(strip: slice) -> None:
        own, later = points[strip], points[strip.stop :]
        costs[strip, strip] -= own @ own.T
        costs[strip, strip.stop :] -= own @ later.T

    map_blocks(work, len(costs), _STRIP_ROWS)


def _mirror(costs: Matrix) -> None:
    def work(strip: slice) -> None:
        for earlier in blocks(strip.start, _STRIP_ROWS):
            costs[strip, earlier] = costs[earlier, strip].T

    map_blocks(work, len(costs), _STRIP_ROWS)
