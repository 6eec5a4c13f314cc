"""Sharing a job's cores.

Work is cut into blocks whose size never depends on the core count, and BLAS runs on one thread
within each block. Results are therefore the same, bit for bit, on any number of cores.
"""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

# Threads of the pool see the default too, so nested calls run in place.
_cores: ContextVar[Callable[[], int]] = ContextVar("cores", default=lambda: 1)


def available_cores() -> int:
    """Return the cores this process may use, within its affinity and its container's quota."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            text = " ".join(Path("/sys/fs/cgroup", name).read_text() for name in files)
            quota, period = map(int, text.split())
            if quota > 0:
                return min(cores, math.ceil(quota / period))
    return cores


@contextmanager
def use_cores(count: int | Callable[[], int] | None = None) -> Iterator[None]:
    """Give `map_blocks` this many cores (default: all) and hold BLAS to one thread.

    A function gives a share that may shrink at any time; it is asked before each block.
    """
    if callable(count):
        token = _cores.set(count)
    else:
        fixed = count or available_cores()
        token = _cores.set(lambda: fixed)
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _cores.reset(token)


def blocks(total: int, size: int) -> list[slice]:
    """Cut `range(total)` into slices of at most `size`."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def map_blocks(work: Callable[[slice], T], total: int, size: int) -> list[T]:
    """Return `work(block)` for each block, in order. Work that frees the GIL runs in parallel."""
    pieces = blocks(total, size)
    share = _cores.get()
    cores = share()
    if cores == 1 or len(pieces) < 2:
        return [work(piece) for piece in pieces]
    # Each thread, the caller's too, takes blocks for itself, so that none has to be woken.
    pending = deque(enumerate(pieces))
    results: dict[int, T] = {}
    errors: dict[int, BaseException] = {}

    def take_blocks(rank: int) -> None:
        while not errors and rank < share():
            try:
                index, piece = pending.popleft()
            except IndexError:
                return
            try:
                results[index] = work(piece)
            except BaseException as error:
                errors[index] = error

    ranks = range(1, min(cores, len(pieces)))
    helpers = [_pool(cores - 1).submit(take_blocks, rank) for rank in ranks]
    token = _cores.set(lambda: 1)
    try:
        take_blocks(0)
    finally:
        _cores.reset(token)
        pending.clear()
        wait([helper for helper in helpers if not helper.cancel()])
    if errors:
        raise errors[min(errors)]
    return [results[index] for index in range(len(pieces))]


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="etda")


@cache
def _blas() -> Any:
    # SciPy brings its own BLAS, which the controller finds only once it is loaded.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
