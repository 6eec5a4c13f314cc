"""Predictions that a client sends as a file."""

import zipfile
from dataclasses import replace

import numpy as np

from etda_core.errors import FormatError
from etda_core.formats.arrays.npz import read_header
from etda_core.formats.contents import LabelledArray, SourceFile
from etda_core.formats.reading import describe, read_array
from etda_core.support.limits import Limits

_LONGEST_ID_BYTES = 1024


def read_prediction_file(source: SourceFile, limits: Limits) -> LabelledArray:
    """Read a table or an array; an npz may hold `predictions` with the ids of its `members`."""
    summary = describe(source, limits)
    if summary.format != "npz" or "predictions" not in summary.keys:
        return read_array(source, None, limits)
    table = read_array(source, "predictions", limits)
    if "members" not in summary.keys:
        return table
    ids = _member_ids(source, table.values.shape[:1])
    if ids is None or len(set(ids)) != len(ids):
        cause = "members does not hold one distinct whole number or name for each row"
        raise FormatError(source.name, cause, "Copy it from the ensemble, or leave it out.")
    return replace(table, row_names=ids)


def _member_ids(source: SourceFile, shape: tuple[int, ...]) -> tuple[str, ...] | None:
    try:
        with zipfile.ZipFile(source.path) as archive, archive.open("members.npy") as stream:
            header = read_header(stream)
            dtype = header.dtype
            if (
                header.shape != shape
                or dtype.kind not in "iuU"
                or dtype.itemsize > _LONGEST_ID_BYTES
            ):
                return None
            ids = np.frombuffer(stream.read(shape[0] * dtype.itemsize), dtype, shape[0])
            return tuple(map(str, ids.tolist()))
    except Exception:  # A damaged archive raises many kinds, from zlib's to NumPy's.
        return None
