"""A grid's correlation matrix as a corner of a periodic one, which the FFT diagonalises."""

import itertools
import math
from functools import cached_property, lru_cache
from typing import cast

import numpy as np
from scipy import fft
from scipy.special import expit

from etda_core.priors.fields.covariance import PRACTICAL_LEVEL, Correlation
from etda_core.priors.fields.waves import MOST_ALONG_AXES, Waves
from etda_core.support.arrays import FloatArray, IntArray, Matrix, Vector
from etda_core.support.fourier import cropped, cropped_irfft, padded_rfft
from etda_core.support.parallel import map_blocks

TOLERANCE = 1e-8
"""The most by which a drawn field's correlation may differ from the formula, at any lag."""
_VANISHED = TOLERANCE / 100
ROUGH_TOLERANCE = 1e-4
"""The same for draws that need only look like the prior's."""
_ROUNDING, _SINGLE_ROUNDING = 1e-17, 1e-8
_PADDINGS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4)  # in practical ranges
_LARGEST_PERIOD = 2**25
_LARGEST_TRIAL = 20_000_000  # a trial runs at submission
_SCREENING_CELLS = 1024
_CACHED_VALUES = 2**16


class Convolution:
    """Products with the correlation matrix. They are exact whatever the spectrum's sign.

    In `single` precision the FFT is quicker, and needs less padding.
    """

    def __init__(self, correlation: Correlation, *, single: bool = False) -> None:
        rounding, self._single = _SINGLE_ROUNDING if single else _ROUNDING, single
        self.shape = correlation.shape
        lattice, self._picks = correlation.lattice
        self._points = lattice.shape
        self._period = tuple(
            _fast_length(n + min(n - 1, reach))
            for n, reach in zip(self._points, lattice.reach(rounding), strict=True)
        )
        self._spectrum = _spectrum(lattice, self._period, rounding)
        is_plain = self._picks is None and not lattice.is_oblique
        self._suits_waves = is_plain and sum(self._points) <= MOST_ALONG_AXES
        crowding = 1 if self._picks is None else int(np.bincount(self._picks).max())
        self.norm_bound = min(crowding * float(self._spectrum.max()), math.prod(self.shape))

    def __call__(self, field: Vector) -> Vector:
        return self._times(field[None], self._spectrum)[0, :]

    def of_rows(self, rows: Matrix, scale: float) -> Matrix:
        if self._suits_waves:
            return self._waves.convolved(rows, scale)
        if not self._single:
            return self._times(rows, scale * self._spectrum)
        sizes = np.abs(rows).max(axis=1, keepdims=True, initial=1e-300)  # for the narrower range
        products = self._times(rows / sizes, self._single_spectrum)
        products *= scale * sizes
        return products

    @cached_property
    def _single_spectrum(self) -> FloatArray:
        return cast("FloatArray", self._spectrum.astype(np.float32))

    @cached_property
    def _waves(self) -> Waves:
        return Waves(self._points, self._period, self._spectrum)

    def _times(self, rows: Matrix, spectrum: FloatArray) -> Matrix:
        return _convolved_at(rows, self._picks, self._points, self._period, spectrum)


def _convolved_at(
    rows: Matrix,
    picks: IntArray | None,
    shape: tuple[int, ...],
    period: tuple[int, ...],
    spectrum: FloatArray,
) -> Matrix:
    """As `convolved`, for fields that have values only at the lattice's picked points."""
    if picks is None:
        return convolved(rows, shape, period, spectrum)
    products = np.empty(rows.shape)

    def convolve(row: slice) -> None:
        spread = np.zeros((1, math.prod(shape)))
        np.add.at(spread[0], picks, rows[row.start])
        products[row] = convolved(spread, shape, period, spectrum)[:, picks]

    map_blocks(convolve, len(rows), 1)
    return products


def convolved(
    rows: Matrix, shape: tuple[int, ...], period: tuple[int, ...], spectrum: FloatArray
) -> Matrix:
    """Return each flat field, padded with zeros, times the periodic matrix of this spectrum.

    The transforms have the spectrum's precision.
    """
    products = np.empty(rows.shape)

    def convolve(block: slice) -> None:
        fields = rows[block].reshape(-1, *shape).astype(spectrum.dtype, copy=False)
        waves = padded_rfft(fields, period)
        waves *= spectrum
        products[block].reshape(-1, *shape)[:] = cropped_irfft(waves, period, shape)

    map_blocks(convolve, len(rows), max(1, _CACHED_VALUES // math.prod(period)))
    return products


class Embedding:
    """Turns white noise on the periodic grid into a field of unit variance."""

    def __init__(
        self, correlation: Correlation, period: tuple[int, ...], *, rough: bool = False
    ) -> None:
        """`period` is from `embedding_period`.

        A `rough` one takes a shorter one, if it can, and keeps single-precision noise single.
        """
        (lattice, self._picks), vanished = correlation.lattice, _VANISHED
        if rough and math.prod(short := _beyond(lattice, ROUGH_TOLERANCE / 4)) < math.prod(period):
            period, vanished = short, ROUGH_TOLERANCE / 4
        self._shape, self.noise_size = lattice.shape, math.prod(period)
        half = np.sqrt(np.maximum(_spectrum(lattice, period, vanished), 0) / math.prod(period))
        opposite = [-np.arange(length) % length for length in period]
        opposite[-1] = opposite[-1][half.shape[-1] :]
        halves = [half, half[np.ix_(*opposite)]]
        self._amplitudes = np.concatenate(halves, axis=-1, dtype=np.float32 if rough else float)

    def field(self, noise: Vector) -> Vector:
        """Return the Hartley transform of the scaled noise: one real FFT, cut as it goes."""
        scaled = self._amplitudes * noise.reshape(self._amplitudes.shape)
        half_is_enough = self._shape[-1] <= scaled.shape[-1] // 2 + 1
        waves = (fft.rfft if half_is_enough else fft.fft)(scaled)[..., : self._shape[-1]]
        for axis, length in enumerate(self._shape[:-1]):
            waves = cropped(fft.fft(waves, axis=axis, overwrite_x=True), length, axis)
        field = np.ravel(waves.real - waves.imag)
        return field if self._picks is None else field[self._picks]

    def times_correlation(self, rows: Matrix) -> Matrix:
        """Multiply by exactly the correlation that `field` draws, which is within TOLERANCE."""
        period = self._amplitudes.shape
        spectrum = self.noise_size * self._amplitudes[..., : period[-1] // 2 + 1] ** 2
        return _convolved_at(rows, self._picks, self._shape, period, spectrum)


@lru_cache(maxsize=256)
def embedding_period(correlation: Correlation) -> tuple[int, ...] | None:
    """Return a periodic grid that gives the correlation within TOLERANCE, if one is affordable."""
    shape, safe = correlation.shape, _beyond(correlation, _VANISHED)
    coarse = _coarsened(correlation)
    for padding in _PADDINGS:
        period = tuple(map(min, _padded(correlation, padding), safe))
        if period == safe or math.prod(period) > _LARGEST_TRIAL:
            break
        # Most failures show on a coarse grid already, at next to no cost.
        small = tuple(map(math.ceil, np.divide(period, shape) * coarse.shape))
        if math.prod(small) > _LARGEST_TRIAL // 20:
            break
        if _embeds(coarse, small) and _embeds(correlation, period):
            return period
    return safe if math.prod(safe) <= _LARGEST_PERIOD else None


def _beyond(correlation: Correlation, level: float) -> tuple[int, ...]:
    """Return a period in whose padding the correlation falls to this level.

    The periodic correlation is then a sum of shifted copies of it, whose spectrum cannot be
    negative. That needs no trial.
    """
    reaches = zip(correlation.shape, correlation.reach(level), strict=True)
    return tuple(_fast_length(n + reach) if n > 1 else 1 for n, reach in reaches)


def _padded(correlation: Correlation, padding: float) -> tuple[int, ...]:
    reaches = zip(correlation.shape, correlation.reach(PRACTICAL_LEVEL), strict=True)
    return tuple(_fast_length(2 * n - 1 + padding * reach) for n, reach in reaches)


def _coarsened(correlation: Correlation) -> Correlation:
    most = round(_SCREENING_CELLS ** (1 / len(correlation.shape)))
    shape = tuple(min(n, most) for n in correlation.shape)
    metric = np.multiply(correlation.metric, np.divide(correlation.shape, shape))
    return Correlation(correlation.family, shape, tuple(map(tuple, metric.tolist())))


def _embeds(correlation: Correlation, period: tuple[int, ...]) -> bool:
    # Dropping the negative eigenvalues changes no correlation by more than their sum over the
    # number of cells. A real FFT holds at least half of them.
    negative = np.minimum(_spectrum(correlation, period), 0)
    return bool(-2 * negative.sum() <= TOLERANCE * math.prod(period))


def _spectrum(
    correlation: Correlation, period: tuple[int, ...], vanished: float = _VANISHED
) -> FloatArray:
    """Return the periodic matrix's eigenvalues, in the layout of a real FFT."""
    weights = list(map(_lag_weights, correlation.shape, period, correlation.reach(vanished)))
    lags = [np.arange(len(along)) for along in weights]
    # Ahead in x, and behind where that differs; the other directions mirror these.
    ahead = behind = correlation.at(lags)
    if correlation.is_oblique:
        behind = correlation.at([*lags[:-1], -lags[-1]])
    for along in np.ix_(*weights):
        ahead *= along
        if behind is not ahead:
            behind *= along
    row = np.zeros(period)
    for signs in itertools.product((1, -1), repeat=len(period)):
        source = tuple(slice(int(sign < 0), None) for sign in signs)
        target = tuple(
            slice(len(along)) if sign > 0 else slice(-1, -len(along), -1)
            for sign, along in zip(signs, lags, strict=True)
        )
        row[target] += (ahead if signs[-1] == signs[-2] else behind)[source]
    return np.ascontiguousarray(np.fft.rfftn(row).real)


def _lag_weights(cells: int, period: int, reach: float) -> Vector:
    """Return the weight of each lag from 0 along one axis; the negative lags wrap around.

    Lags within the grid have weight 1. Across the padding one side fades into the other with all
    derivatives continuous, since a kink where they meet would make eigenvalues negative.
    If the correlation dies out first, the two sides are simply added.
    """
    gap = period - 2 * (cells - 1)
    if gap <= 0 or period >= cells + reach:
        return np.ones(period)
    across = np.arange(1, gap) / gap
    return np.concatenate([np.ones(cells), expit(1.5 / across - 1.5 / (1 - across))])


def _fast_length(least: float) -> int:
    """Return the next product of 2, 3 and 5. SciPy's choice may change, and the draws with it."""
    odd_parts = (3**threes * 5**fives for threes in range(8) for fives in range(6))
    return int(min(odd << (math.ceil(least / odd) - 1).bit_length() for odd in odd_parts))
