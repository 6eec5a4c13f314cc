"""Karhunen–Loève bases, kept in memory and on disk. The least recently used go first."""

import hashlib
import math
import os
import threading
import uuid
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from etda_core.formats.arrays.npz import write_npz
from etda_core.priors.fields.basis import Basis
from etda_core.priors.fields.covariance import Correlation
from etda_core.priors.fields.decomposition import Modes, decompose, is_dense
from etda_core.priors.fields.symmetry import Symmetry
from etda_core.support.cache import cache_directory
from etda_core.support.limits import GIB, MIB

MEMORY_BYTES = 512 * MIB
DISK_BYTES = 2 * GIB
_FORMAT_VERSION = 2

_bases: dict[str, Basis] = {}
_lock = threading.Lock()


def leading_basis(correlation: Correlation, count: int) -> Basis:
    """Return a basis with at least the leading `count` modes."""
    if is_dense(correlation):
        count = math.prod(correlation.shape)
    key = hashlib.sha256(repr((_FORMAT_VERSION, correlation, count)).encode()).hexdigest()
    with _lock:
        if (basis := _bases.pop(key, None)) is None:
            symmetry, path = Symmetry(correlation), cache_directory() / "bases" / f"{key}.npz"
            if (modes := _read(path, len(symmetry.blocks))) is None:
                modes = decompose(correlation, symmetry, count)
                _write(path, modes)
            basis = Basis(symmetry, modes)
        while _bases and sum(kept.nbytes for kept in _bases.values()) + basis.nbytes > MEMORY_BYTES:
            del _bases[next(iter(_bases))]
        _bases[key] = basis
        return basis


def _read(path: Path, blocks: int) -> Modes | None:
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                return None
        with np.load(path) as arrays:
            vectors = [arrays[f"vectors.{block}"] for block in range(blocks)]
            modes = Modes(arrays["eigenvalues"], arrays["blocks"], vectors)
    except Exception:  # damage shows as almost any error, and the cure is the same
        return None
    with suppress(OSError):
        os.utime(path)
    return modes


def _write(path: Path, modes: Modes) -> None:
    """Keep the modes if the disk allows: a job does not need it to."""
    arrays = {f"vectors.{block}": vectors for block, vectors in enumerate(modes.vectors)}
    partial = path.with_name(f"{uuid.uuid4().hex}.partial")
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        _make_room(path.parent, sum(vectors.nbytes for vectors in modes.vectors))
        try:
            with partial.open("wb") as stream:
                write_npz(
                    stream, {"eigenvalues": modes.eigenvalues, "blocks": modes.blocks, **arrays}
                )
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def _make_room(folder: Path, needed: int) -> None:
    files = []
    for path in folder.iterdir():
        with suppress(FileNotFoundError):  # another worker may be doing the same
            status = path.stat()
            files.append((status.st_mtime, status.st_size, path))
    for _, size, path in sorted(files, reverse=True):
        needed += size
        if needed > DISK_BYTES:
            path.unlink(missing_ok=True)
