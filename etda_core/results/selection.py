"""Which of a result's arrays an npz holds, in what order, and at what precision."""

import difflib
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etda_core.errors import InvalidInputError
from etda_core.formats.arrays import npz
from etda_core.formats.arrays.npz import Blocks, Entry
from etda_core.spec.files.downloads import DownloadOptions

_FIRST_KNOWN = ("prior.", "modes.prior.", "posterior.", "modes.posterior.")
_BLOCK_BYTES = 2**20
_SINGLE = np.finfo(np.float32)


def in_file_order(keys: Collection[str]) -> list[str]:
    """The members come first, as a job gets to know them, so that it can write them early."""
    first = [key for start in _FIRST_KNOWN for key in keys if key.startswith(start)]
    return list(dict.fromkeys([*first, *keys]))


def from_memory(arrays: Mapping[str, NDArray[Any]], options: DownloadOptions) -> list[Entry]:
    return [
        _narrowed(key, arrays[key], partial(npz.blocks_of, arrays[key]), options)
        or Entry.of(key, arrays[key])
        for key in _chosen(in_file_order(arrays), options.keys)
    ]


def from_file(path: Path, options: DownloadOptions) -> list[Entry]:
    """An array that stays as it is stored is not read until it is sent."""
    stored, arrays = npz.stored_entries(path), npz.open_npz(path)
    return [
        _narrowed(key, arrays[key], partial(npz.iter_rows, path, key, _BLOCK_BYTES), options)
        or stored[key]
        for key in _chosen(list(stored), options.keys)
    ]


def _chosen(keys: list[str], wanted: Sequence[str] | None) -> list[str]:
    if wanted is None:
        return keys
    chosen = []
    for name in dict.fromkeys(wanted or [""]):
        found = [name] if name in keys else [key for key in keys if key.startswith(f"{name}.")]
        if not found:
            groups = ", ".join(dict.fromkeys(key.partition(".")[0] for key in keys))
            guess = "".join(
                f"Did you mean {key}? " for key in difflib.get_close_matches(name[:200], keys, 1)
            )
            cause = f"this result has no array {name[:200]!r}"
            raise InvalidInputError("keys", cause, f"{guess}Its keys begin with {groups}.")
        chosen += found
    return list(dict.fromkeys(chosen))


def _narrowed(
    key: str, array: NDArray[Any], read: Blocks, options: DownloadOptions
) -> Entry | None:
    """Return the array in single precision, if that is asked for and can hold its values."""
    if options.precision == "double" or array.dtype != np.float64:
        return None
    largest = max(map(_largest_finite, read()), default=0.0)
    if largest > float(_SINGLE.max) or 0 < largest < float(_SINGLE.tiny / _SINGLE.eps):
        return None

    def blocks() -> Iterator[NDArray[Any]]:
        return (block.astype(np.float32).reshape(-1) for block in read())

    return Entry.of_blocks(key, array.shape, np.dtype(np.float32), blocks)


def _largest_finite(block: NDArray[Any]) -> float:
    largest = np.abs(block).max(initial=0)
    return float(largest if np.isfinite(largest) else _largest_finite(block[np.isfinite(block)]))
