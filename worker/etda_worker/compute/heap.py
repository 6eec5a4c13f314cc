"""Keeping freed memory from one job to the next, since fresh pages cost a tenth of a short job.

Only the GNU C library is told to; others keep their own ways.
"""

import ctypes
import platform

from etda_core.support.limits import MIB

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_LIBRARY = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def keep_freed_memory() -> None:
    if _LIBRARY:
        _LIBRARY.mallopt(_MMAP_THRESHOLD, 32 * MIB)
        _LIBRARY.mallopt(_TRIM_THRESHOLD, 256 * MIB)


def return_freed_memory() -> None:
    if _LIBRARY:
        _LIBRARY.malloc_trim(0)
