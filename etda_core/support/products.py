"""Matrix products on all of a job's cores, with the same bits on any number of them."""

import numpy as np

from etda_core.support.arrays import Matrix
from etda_core.support.parallel import map_blocks

_ROWS = 128
_COLUMNS = 2048


def product(left: Matrix, right: Matrix) -> Matrix:
    result = np.empty((len(left), right.shape[1]))
    if right.shape[1] > 2 * _COLUMNS:
        map_blocks(
            lambda some: np.matmul(left, right[:, some], out=result[:, some]),
            right.shape[1],
            _COLUMNS,
        )
    else:
        map_blocks(lambda some: np.matmul(left[some], right, out=result[some]), len(left), _ROWS)
    return result
