"""Picking columns out of an ensemble that may be too large to copy."""

import numpy as np

from etda_core.support.arrays import IntArray, Matrix


def column_index(
    members: int, columns: IntArray
) -> tuple[slice, slice] | tuple[IntArray, IntArray]:
    """Return an index of these ascending columns that walks along the rows, as memory does."""
    if columns[-1] - columns[0] + 1 == len(columns):
        return slice(None), slice(columns[0], columns[-1] + 1)
    return np.arange(members)[:, None], columns


def constant_columns(table: Matrix) -> IntArray:
    """Return the columns with no spread, without reading most of the others."""
    suspects = np.flatnonzero((table[0] == table[-1]) & (table[0] == table[len(table) // 2]))
    return np.asarray(suspects[(table[:, suspects] == table[0, suspects]).all(axis=0)])
