"""The weight that an observation has at a distance."""

import numpy as np
from numpy.typing import ArrayLike

from etda_core.support.arrays import FloatArray


def gaspari_cohn(r: ArrayLike) -> FloatArray:
    """Return the taper at r = distance / radius: 1 at 0, 5/24 at 1, and 0 from 2 onwards.

    Gaspari & Cohn (1999), equation 4.10. The outer piece is in factored form, which cannot
    round to a negative number.
    """
    r = np.minimum(np.abs(np.asarray(r, dtype=np.float64)), 2.0)
    inner = 1 + r * r * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    outer = np.square(np.square(2 - r)) * (r * (r + 2) - 0.5) / (12 * np.maximum(r, 1.0))
    return np.where(r <= 1, inner, outer)
