"""Keeping plans in memory and on disk, so that a pattern is ordered once."""

import hashlib
import io
import tempfile
import zipfile
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from etda_core.models.darcy.solvers.plan import Plan, make_plan
from etda_core.support.arrays import BoolArray, IntArray
from etda_core.support.cache import cache_directory

_FORMAT = 2
"""Raise it whenever the ordering or the layout changes."""
_DISK_BYTES = 2 * 2**30


class _Pattern:
    """Free cells and their links, equal when their contents are."""

    def __init__(self, free: BoolArray, ends: IntArray, labels: IntArray) -> None:
        self.parts = free, ends, labels
        digest = hashlib.sha256(f"{_FORMAT} {free.shape}".encode())
        digest.update(b"".join(part.tobytes() for part in self.parts))
        self.name = digest.hexdigest()[:32]

    def __hash__(self) -> int:
        return hash(self.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Pattern) and other.name == self.name


def cached_plan(free: BoolArray, ends: IntArray, labels: IntArray) -> Plan:
    return _plan(_Pattern(free, ends, labels))


@lru_cache(maxsize=4)
def _plan(pattern: _Pattern) -> Plan:
    path = cache_directory() / "darcy" / f"{pattern.name}.npz"
    # The kernel trusts a plan's indices. Reading each array whole has its checksum checked.
    with suppress(Exception), zipfile.ZipFile(path) as archive:
        return Plan(*(np.load(io.BytesIO(archive.read(f"{name}.npy"))) for name in Plan._fields))
    plan = make_plan(*pattern.parts)
    with suppress(OSError):  # a full disk only costs the next process its head start
        _write(plan, path)
        _trim(path.parent)
    return plan


def _write(plan: Plan, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)
        np.savez(draft, **plan._asdict())
        draft.replace(path)


def _trim(folder: Path) -> None:
    total = 0
    for path in sorted(folder.glob("*.npz"), key=lambda path: -path.stat().st_mtime):
        total += path.stat().st_size
        if total > _DISK_BYTES:
            path.unlink()
