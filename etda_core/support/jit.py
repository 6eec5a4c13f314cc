"""The one way to compile a kernel.

The API process must not load Numba, so import kernel modules where they are first used.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from etda_core.support.cache import cache_directory

F = TypeVar("F", bound=Callable[..., Any])

# Numba's default is beside the source, which an installed package may not write.
if not numba.config.CACHE_DIR:
    numba.config.CACHE_DIR = str(cache_directory() / "numba")


def kernel(**options: Any) -> Callable[[F], F]:
    """Compile without the GIL, for `parallel.map_blocks`, and keep the code on disk."""
    decorate = numba.njit(nogil=True, cache=True, error_model="numpy", **options)
    return cast("Callable[[F], F]", decorate)


class NotCompiledError(Exception):
    """A kernel is not in the cache."""


class _Refusal(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        raise NotCompiledError

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def only_from_cache() -> Iterator[None]:
    """Raise `NotCompiledError` where a kernel would be compiled, in any thread."""
    with event.install_listener("numba:compile", _Refusal()):
        yield
