"""A grid's correlation matrix as a corner of a periodic one, which the FFT diagonalises."""

import itertools
import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from etda_core.arrays import FloatArray, IntArray, Vector
from etda_core.priors.covariance import Correlation

TOLERANCE = 1e-8
"""The most by which a drawn field's correlation may differ from the formula, at any lag."""
_PADDINGS = (2.0, 2.25, 2.5, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0)
_LARGEST_TRIAL = 2**24
_LARGEST_PERIOD = 2**26


class Convolution:
    """Products with the correlation matrix. They are exact whatever the spectrum's sign."""

    def __init__(self, correlation: Correlation) -> None:
        self.shape = correlation.shape
        self._period = _unpadded(correlation, 1e-17)
        self._spectrum = _spectrum(correlation, self._period)

    def __call__(self, field: Vector) -> Vector:
        # One axis at a time, so that rows of padding are never transformed.
        others = list(enumerate(self.shape[:-1]))
        waves = np.fft.rfft(field.reshape(self.shape), self._period[-1])
        for axis, _ in reversed(others):
            waves = np.fft.fft(waves, self._period[axis], axis)
        waves *= self._spectrum
        for axis, length in others:
            waves = _first(np.fft.ifft(waves, axis=axis, out=waves), length, axis)
        return np.fft.irfft(waves, self._period[-1])[..., : self.shape[-1]].ravel()


class Embedding:
    """Turns white noise on the periodic grid into a field of unit variance."""

    def __init__(self, correlation: Correlation, period: tuple[int, ...]) -> None:
        self._shape = correlation.shape
        half = np.sqrt(np.maximum(_spectrum(correlation, period), 0) / math.prod(period))
        opposite = [-np.arange(length) % length for length in period]
        opposite[-1] = opposite[-1][half.shape[-1] :]
        self._amplitudes = np.concatenate([half, half[np.ix_(*opposite)]], axis=-1)

    def field(self, noise: Vector) -> Vector:
        """Return the Hartley transform of the scaled noise: one real FFT, cut as it goes."""
        scaled = self._amplitudes * noise.reshape(self._amplitudes.shape)
        half_is_enough = self._shape[-1] <= scaled.shape[-1] // 2 + 1
        waves = (np.fft.rfft if half_is_enough else np.fft.fft)(scaled)[..., : self._shape[-1]]
        for axis, length in enumerate(self._shape[:-1]):
            waves = _first(np.fft.fft(waves, axis=axis), length, axis)
        return np.ravel(waves.real - waves.imag)


@lru_cache(maxsize=256)
def embedding_period(correlation: Correlation) -> tuple[int, ...] | None:
    """Return a periodic grid that gives the correlation within TOLERANCE, if one is affordable."""
    # Once the correlation dies out within the padding, the periodic one is a sum of shifted
    # copies of it, whose spectrum cannot be negative. That needs no trial.
    reaches = correlation.reach(TOLERANCE / 100)
    safe = [n + reach if n > 1 else 1 for n, reach in zip(correlation.shape, reaches, strict=True)]
    for padding in _PADDINGS:
        lengths = [padding * (n - 1) + 1 for n in correlation.shape]
        if math.prod(safe) <= math.prod(lengths):
            break
        period = tuple(map(_fast_length, map(min, lengths, safe)))
        if math.prod(period) > _LARGEST_TRIAL:
            break
        # Dropping the negative eigenvalues changes no correlation by more than their mean.
        negative = np.minimum(_spectrum(correlation, period), 0)
        if -2 * negative.sum() <= TOLERANCE * math.prod(period):
            return period
    return tuple(map(_fast_length, safe)) if math.prod(safe) <= _LARGEST_PERIOD else None


def _unpadded(correlation: Correlation, level: float) -> tuple[int, ...]:
    reaches = zip(correlation.shape, correlation.reach(level), strict=True)
    return tuple(_fast_length(n + min(n - 1, reach)) for n, reach in reaches)


def _spectrum(correlation: Correlation, period: tuple[int, ...]) -> FloatArray:
    """Return the periodic matrix's eigenvalues, in the layout of a real FFT."""
    shares = [_shares(n, length) for n, length in zip(correlation.shape, period, strict=True)]
    row = np.zeros(period)
    for sides in itertools.product(*shares):
        part = correlation.at([lags for lags, _ in sides])
        for weights in np.ix_(*(weights for _, weights in sides)):
            part *= weights
        row[tuple(slice(lags[0], lags[-1] + 1 or None) for lags, _ in sides)] += part
    return np.ascontiguousarray(np.fft.rfftn(row).real)


def _shares(cells: int, period: int) -> list[tuple[IntArray, Vector]]:
    """Return the lags ahead and behind along one axis, each with its weight in the periodic row.

    Lags within the grid have weight 1. Across the padding one side fades smoothly into the other:
    a kink where they meet would make eigenvalues negative.
    """
    gap = period - 2 * (cells - 1)
    if cells == 1:
        return [(np.arange(1), np.ones(1))]
    if gap <= 0:
        lags, weights = np.arange(period), np.ones(period)
    else:
        lags = np.arange(period - cells + 1)
        weights = _fade(np.clip((lags - cells + 1) / gap, 0, 1))
    return [(lags, weights), (-lags[:0:-1], weights[:0:-1])]


def _fade(x):
    return 1 - x**3 * (10 - 15 * x + 6 * x**2)


def _first(waves: NDArray[np.complex128], length: int, axis: int) -> NDArray[np.complex128]:
    return waves[(*[slice(None)] * axis, slice(length))]


def _fast_length(least: float) -> int:
    """Return the next product of 2, 3 and 5. SciPy's choice may change, and the draws with it."""
    odd_parts = (3**threes * 5**fives for threes in range(8) for fives in range(6))
    return int(min(odd << (math.ceil(least / odd) - 1).bit_length() for odd in odd_parts))
