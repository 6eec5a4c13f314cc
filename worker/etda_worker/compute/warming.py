"""Loading libraries and kernels while the worker is idle, so that no job has to.

A job that arrives must not wait for a kernel that it has no use for, and compiling cannot be
interrupted. So what is not in the cache yet is compiled by a process of its own, at low priority.
"""

import fcntl
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import etda_core
from etda_core.support.cache import cache_directory

_LOOK_AGAIN_SECONDS = 0.5

log = logging.getLogger("etda.compute")


def warm_up() -> Iterator[float]:
    """Take one short step at a time, and yield how long to wait for real work before the next."""
    from etda_core.support.jit import NotCompiledError, only_from_cache

    missing = []
    compiler = None
    for step in _steps():
        try:
            with only_from_cache():
                _take(step, passing=NotCompiledError)
        except NotCompiledError:
            missing.append(step)
            compiler = compiler or _start_compiler()
        yield 0
    if compiler:
        while compiler.poll() is None:
            yield _LOOK_AGAIN_SECONDS
        compiler.communicate()
    for step in missing:
        _take(step)
        yield 0


def _steps() -> list[Callable[[], object]]:
    """Return tiny jobs that use every kernel, those that most jobs need first."""
    field: dict[str, Any] = etda_core.example("field") | {"ensemble_size": 16}
    field["model"] |= {"grid": {"nx": 8, "ny": 8}, "kernel_width": None}
    methods: list[dict[str, Any]] = [
        {"type": "etkf"},
        {"type": "hmc", "steps": 2},
        {"type": "etpf"},
        {"type": "letkf", "radius": 1},
        {"type": "letpf", "radius": 1},
        {"type": "esmda", "steps": 1, "localization": {"type": "adaptive"}},
    ]
    requests = [field | {"method": method} for method in methods]
    in_time = {"storage": 1, "initial_head": 0, "periods": [{"end": 1, "steps": 1}]}
    observed = field["observations"] | {"times": [1] * len(field["observations"]["locations"])}
    requests.append(requests[0] | {"model": field["model"] | in_time, "observations": observed})
    learnt = observed | {"model_error": "learn"}
    requests.append(
        requests[-1] | {"method": {"type": "esmda", "steps": 2}, "observations": learnt}
    )
    return [_large_ensemble, *(partial(etda_core.assimilate, one, cores=1) for one in requests)]


def _large_ensemble() -> None:
    import numpy as np

    from etda_core.analysis.ranks import values_at

    values_at(np.linspace(-1, 1, 8)[None], np.arange(2), np.zeros(1), np.ones(1))


def _take(step: Callable[[], object], passing: type[Exception] | tuple[()] = ()) -> None:
    try:
        step()
    except passing:
        raise
    except Exception as error:
        log.warning("Warming up failed, which only slows the first job: %s", error)


def _start_compiler() -> subprocess.Popen[bytes] | None:
    with suppress(OSError):
        return subprocess.Popen([sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE)
    return None


def _compile() -> None:
    def end_with_the_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    threading.Thread(target=end_with_the_parent, daemon=True).start()
    os.nice(10)
    with (cache_directory() / "compiling.lock").open("a") as lock:
        # Workers that share the cache take turns, and all but the first find it filled.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        for step in _steps():
            with suppress(Exception):  # the parent takes the step too, and reports it
                step()


if __name__ == "__main__":
    _compile()
