"""Where compiled kernels and decompositions are kept between runs."""

import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def cache_directory() -> Path:
    """Return ETDA_CACHE_DIR, else the user's cache folder, else a private temporary one."""
    with suppress(OSError, RuntimeError):
        if chosen := os.environ.get("ETDA_CACHE_DIR"):
            folder = Path(chosen)
        else:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "etda")
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return Path(tempfile.mkdtemp(prefix="etda-cache-"))
