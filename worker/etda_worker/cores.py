"""Which workers run on the same cores. Host names cannot tell: each container has its own."""

import hashlib
import os
import socket
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from etda_core.support.parallel import available_cores


class CorePools:
    """A worker shares its processors with the whole machine, and a CPU quota with its container."""

    def __init__(self, cores: int | None) -> None:
        if hasattr(os, "sched_getaffinity"):
            processors = sorted(os.sched_getaffinity(0))
        else:
            processors = list(range(os.cpu_count() or 1))
        machine = _machine()
        self._cores = {
            _name("processors", machine, processors): cores or len(processors),
            _name("container", machine, processors, _control_group()): cores or available_cores(),
        }

    @property
    def names(self) -> list[str]:
        return list(self._cores)

    def share(self, busy: Sequence[int]) -> int:
        """Return one worker's threads, given how many are busy in each pool."""
        pools = zip(self._cores.values(), busy, strict=True)
        return max(1, min(cores // workers for cores, workers in pools))


def _machine() -> str:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text()  # one for each running kernel
    return socket.gethostname()


def _control_group() -> tuple[int, int] | None:
    with suppress(OSError):
        root = Path("/sys/fs/cgroup").stat()
        return root.st_dev, root.st_ino
    return None


def _name(*parts: object) -> str:
    return "cores:" + hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
