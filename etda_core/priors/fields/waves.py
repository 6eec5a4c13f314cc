"""Periodic convolution by matrix products, which on a small grid beat the FFT.

Along every axis but x, a field is split into cosines and sines. The correlation keeps these waves
apart, so what is left for each is a product with a symmetric Toeplitz matrix along x.
"""

import math

import numpy as np

from etda_core.support.arrays import FloatArray, Matrix
from etda_core.support.parallel import map_blocks

MOST_ALONG_AXES = 110
"""The cells of all axes together, up to which this is the quicker way."""
_ROWS = 8


class Waves:
    def __init__(
        self, shape: tuple[int, ...], period: tuple[int, ...], spectrum: FloatArray
    ) -> None:
        """`spectrum` has the layout of a real FFT, and is even along every axis."""
        self._shape = shape
        self._waves = list(map(_waves, shape[:-1], period[:-1]))
        spectrum = spectrum[tuple(slice(len(one) // 2) for one in self._waves)]
        lags = abs(np.subtract.outer(*2 * [np.arange(shape[-1])]))
        along_x = np.take(np.fft.irfft(spectrum, period[-1]), lags, axis=-1)
        self._toeplitz = np.expand_dims(along_x, tuple(range(1, 2 * len(shape) - 3, 2)))
        """[z's frequencies × 1 ×] y's frequencies × nx × nx. A cosine and its sine share one."""

    def convolved(self, rows: Matrix, scale: float) -> Matrix:
        products, nx = np.empty(rows.shape), self._shape[-1]
        counts = [len(one) for one in self._waves]
        frequencies = [size for count in counts for size in (count // 2, 2)][:-1]

        def convolve(block: slice) -> None:
            # The rows go next to x, so that each product takes them all.
            values = np.moveaxis(rows[block].reshape(-1, *self._shape), 0, -2)
            for axis, waves in enumerate(self._waves):
                values = waves @ values.reshape(math.prod(counts[:axis]), waves.shape[1], -1)
            values = values.reshape(*frequencies, -1, nx) @ self._toeplitz
            for axis, waves in reversed(list(enumerate(self._waves))):
                values = waves.T @ values.reshape(math.prod(counts[:axis]), len(waves), -1)
            values = np.moveaxis(values.reshape(*self._shape[:-1], -1, nx), -2, 0)
            np.multiply(values, scale, out=products[block].reshape(values.shape))

        map_blocks(convolve, len(rows), _ROWS)
        return products


def _waves(cells: int, period: int) -> Matrix:
    """Return each frequency's cosine and then its sine, of unit length over the period."""
    frequencies = np.arange(period // 2 + 1)[:, None]
    angles = 2 * np.pi / period * (frequencies * np.arange(cells) % period)
    sizes = np.sqrt(np.where(2 * frequencies % period, 2, 1) / period)
    return np.hstack([sizes * np.cos(angles), sizes * np.sin(angles)]).reshape(-1, cells)
