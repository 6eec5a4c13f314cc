"""Periodic convolution by matrix products, which on a small grid beat the FFT."""

import math

import numpy as np

from etda_core.support.arrays import FloatArray, Matrix
from etda_core.support.parallel import map_blocks

MOST_ALONG_AXES = 110
"""The cells of all axes together, up to which this is the quicker way."""
_CACHED_VALUES = 40_000


class Waves:
    """The cosines and sines of each axis, at the grid's cells alone."""

    def __init__(
        self, shape: tuple[int, ...], period: tuple[int, ...], spectrum: FloatArray
    ) -> None:
        """`spectrum` has the layout of a real FFT, and is even along every axis."""
        self._shape, self._period, self._waves, orders = shape, period, [], []
        for cells, length in zip(shape, period, strict=True):
            order = np.r_[: length // 2 + 1, 1 : (length + 1) // 2]
            angles = 2 * np.pi / length * (np.outer(order, np.arange(cells)) % length)
            waves = np.vstack(
                [np.cos(angles[: length // 2 + 1]), np.sin(angles[length // 2 + 1 :])]
            )
            self._waves.append(waves * np.sqrt(np.bincount(order)[order, None] / length))
            orders.append(order)
        self._spectrum = spectrum[np.ix_(*orders)]

    def convolved(self, rows: Matrix, scale: float) -> Matrix:
        products = np.empty(rows.shape)
        *others, last = self._waves

        def convolve(block: slice) -> None:
            values = rows[block].reshape(-1, self._shape[-1]) @ last.T
            for axis, waves in reversed(list(enumerate(others, 1))):
                values = waves @ values.reshape(-1, waves.shape[1], math.prod(self._period[axis:]))
            values = values.reshape(-1, *self._period)
            values *= self._spectrum
            for axis, waves in enumerate(others, 1):
                values = waves.T @ values.reshape(-1, len(waves), math.prod(self._period[axis:]))
            values = values.reshape(-1, len(last)) @ last
            np.multiply(values.reshape(-1, rows.shape[1]), scale, out=products[block])

        map_blocks(convolve, len(rows), max(1, _CACHED_VALUES // math.prod(self._period)))
        return products
