"""Numbers as the shortest text that reads back to the same bits."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from etda_core.support.arrays import FloatArray

BLOCK_VALUES = 50_000


def comma_separated(values: FloatArray) -> bytes:
    """Return b"1.0,nan" for a vector and b"1.0,nan\\n2.0,inf" for a matrix."""
    if np.isinf(values).any():  # JSON would make it null, like NaN
        text = str(values.tolist()).replace(" ", "").encode()
    else:
        text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[values.ndim : -values.ndim].replace(b"],[", b"\n").replace(b"null", b"nan")


def flat_blocks(array: NDArray[Any]) -> Iterator[FloatArray]:
    """Yield the values in C order, BLOCK_VALUES at a time."""
    flat = array.reshape(-1) if array.flags.c_contiguous else array.flat
    for start in range(0, array.size, BLOCK_VALUES):
        yield np.asarray(flat[start : start + BLOCK_VALUES], dtype=np.float64)
