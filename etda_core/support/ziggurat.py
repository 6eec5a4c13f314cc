"""`Generator(PCG64DXSM).standard_normal` for many streams at once: the same numbers, sooner.

NumPy mispredicts a branch on each number's sign, and needs the GIL between streams. The method is
Marsaglia & Tsang's (2000), and the tables are NumPy's as Numba carries them.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numba.np.random import _constants as tables
from numpy.typing import NDArray

from etda_core.support.arrays import Matrix
from etda_core.support.jit import kernel

_MULTIPLIER = 0xDA942042E4DD58B5
_FACTOR = np.uint64(_MULTIPLIER)
_SURE_BELOW = tables.ki_double.astype(np.int64)
_SIGNED_WIDTHS = np.concatenate([tables.wi_double, -tables.wi_double])
_HEIGHTS = tables.fi_double
_TAIL, _OVER_TAIL = tables.ziggurat_nor_r, tables.ziggurat_nor_inv_r


def fill_normals(bits: np.random.PCG64DXSM, offsets: Sequence[int], normals: Matrix) -> None:
    """Fill each row as if from `bits.advance(offset)`. Evenly spaced offsets are the quickest."""
    state, increment = (bits.state["state"][name] for name in ("state", "inc"))
    starts, position = [], 0
    for offset in offsets:
        factor, increments = _jump((offset - position) % 2**128)
        state, position = (state * factor + increments * increment) % 2**128, offset
        starts.append((*divmod(state, 2**64), *divmod(increment, 2**64)))
    _fill(np.array(starts, dtype=np.uint64).reshape(-1, 4), normals)


@lru_cache(maxsize=16)
def _jump(steps: int) -> tuple[int, int]:
    """Return aⁿ and 1 + a + … + aⁿ⁻¹ for the multiplier a, modulo 2¹²⁸."""
    power = pow(_MULTIPLIER, steps, (_MULTIPLIER - 1) << 128)
    return power % 2**128, (power - 1) // (_MULTIPLIER - 1)


@intrinsic  # type: ignore[untyped-decorator]
def _high_product(_context: Any, _left: Any, _right: Any) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in values))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), lower


@kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
def _next(stream: Any) -> tuple[int, float, Any]:
    """Return 64 bits, the uniform number that they stand for, and the stream after them."""
    high, low, high_step, low_step = stream
    word = (high ^ high >> np.uint64(32)) * _FACTOR
    word = (word ^ word >> np.uint64(48)) * (low | np.uint64(1))
    high = high * _FACTOR + _high_product(low, _FACTOR) + high_step
    low = low * _FACTOR + low_step
    stream = (high + np.uint64(low < low_step), low, high_step, low_step)
    return np.int64(word), (word >> np.uint64(11)) * 2.0**-53, stream  # type: ignore[return-value]


@kernel()
def _fill(starts: NDArray[np.uint64], normals: Matrix) -> None:
    for row in range(len(normals)):
        stream = (starts[row, 0], starts[row, 1], starts[row, 2], starts[row, 3])
        for column in range(normals.shape[1]):
            while True:
                word, _, stream = _next(stream)
                layer, size = word & 0xFF, word >> 9 & 0xF_FFFF_FFFF_FFFF
                normal = size * _SIGNED_WIDTHS[word & 0x1FF]
                if size < _SURE_BELOW[layer]:
                    break
                if layer:
                    _, uniform, stream = _next(stream)
                    height = (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) * uniform + _HEIGHTS[layer]
                    if height < np.exp(-0.5 * normal * normal):
                        break
                    continue
                beyond = level = 0.0
                while not level + level > beyond * beyond:
                    _, first, stream = _next(stream)
                    _, second, stream = _next(stream)
                    beyond, level = -_OVER_TAIL * np.log1p(-first), -np.log1p(-second)
                normal = -(_TAIL + beyond) if size & 0x100 else _TAIL + beyond
                break
            normals[row, column] = normal
