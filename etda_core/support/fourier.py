"""Real Fourier transforms of fields that are padded with zeros to a longer period.

They go one axis at a time, so that rows of padding are never transformed. A field's axes come last.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft


def padded_rfft(fields: NDArray[Any], period: Sequence[int]) -> NDArray[Any]:
    """Return what `rfftn(fields, period)` does."""
    waves = fft.rfft(fields, period[-1])
    for axis in range(-2, -len(period) - 1, -1):
        waves = fft.fft(waves, period[axis], axis, overwrite_x=True)
    return np.asarray(waves)


def cropped_irfft(waves: NDArray[Any], period: Sequence[int], shape: Sequence[int]) -> NDArray[Any]:
    """Return the corner of `irfftn(waves, period)` that has this shape. It overwrites `waves`."""
    for axis in range(-len(shape), -1):
        waves = cropped(fft.ifft(waves, axis=axis, overwrite_x=True), shape[axis], axis)
    return cropped(fft.irfft(waves, period[-1]), shape[-1], -1)


def cropped(values: NDArray[Any], length: int, axis: int) -> NDArray[Any]:
    return values[(*[slice(None)] * (axis % values.ndim), slice(length))]
