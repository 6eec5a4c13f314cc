"""NumPy's standard normal numbers from its raw bits, without a branch on each one's sign.

That branch is mispredicted half the time, which doubles the cost. The method is Marsaglia & Tsang's
(2000), and the tables are NumPy's as Numba carries them.
"""

import numpy as np
from numba.np.random import _constants as tables
from numpy.typing import NDArray

from etda_core.support.arrays import Vector
from etda_core.support.jit import kernel

_SURE_BELOW = tables.ki_double.astype(np.int64)
_SIGNED_WIDTHS = np.concatenate([tables.wi_double, -tables.wi_double])
_HEIGHTS = tables.fi_double
_TAIL, _OVER_TAIL = tables.ziggurat_nor_r, tables.ziggurat_nor_inv_r


def fill_normals(bits: np.random.BitGenerator, normals: Vector) -> bool:
    """Do as `Generator.standard_normal(out=normals)`. Return False if, rarely, it gives up."""
    words = bits.random_raw(len(normals) + len(normals) // 24 + 32)
    return _from_words(words.view(np.int64), normals)


@kernel(inline="always")
def _uniform(word: int) -> float:
    return (word >> 11 & 0x1F_FFFF_FFFF_FFFF) * 2.0**-53


@kernel()
def _from_words(words: NDArray[np.int64], normals: Vector) -> bool:
    one = np.uint64(1)
    used = filled = np.uint64(0)
    while filled < len(normals) and used + one < len(words):
        word = words[used]
        layer, size = word & 0xFF, word >> 9 & 0xF_FFFF_FFFF_FFFF
        normals[filled] = normal = size * _SIGNED_WIDTHS[word & 0x1FF]
        used += one
        if size < _SURE_BELOW[layer]:
            filled += one
        elif layer:
            rise = (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) * _uniform(words[used])
            filled += np.uint64(rise + _HEIGHTS[layer] < np.exp(-0.5 * normal * normal))
            used += one
        else:
            while used + one < len(words):
                beyond = -_OVER_TAIL * np.log1p(-_uniform(words[used]))
                level = -np.log1p(-_uniform(words[used + one]))
                used += one + one
                if level + level > beyond * beyond:
                    normals[filled] = -(_TAIL + beyond) if size & 0x100 else _TAIL + beyond
                    filled += one
                    break
    return bool(filled == len(normals))
