"""Running commands so that no process outlives them, and ending a process with all it started."""

import os
import secrets
import selectors
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

import psutil

# A daemon leaves both its parent and its process group, but it keeps its environment.
_MARK = "SUPERVISED_RUN"
_MARK_OWNER = "SUPERVISES_RUN"
# Nothing is ever written to the watchdog: its read returns when the caller has died.
_WATCHDOG = 'trap "" HUP INT TERM; read _; "$@" $$; kill -9 0'
_POLL_SECONDS = 0.02
_DYING_SECONDS = 1.0
_CHUNK_BYTES = 2**16


class CannotStartError(Exception):
    """A command's program is absent or cannot be executed."""


def run_command(
    command: Sequence[str],
    *,
    folder: Path,
    environment: Mapping[str, str],
    time_limit: float,
    output: Callable[[bytes], None],
) -> int | None:
    """Return the exit code, negative for a signal, or None after `time_limit` seconds.

    `output` is given stdout and stderr as they come. Whatever the command started is ended
    before this returns, and by a watchdog if the calling process is killed.
    """
    mark = secrets.token_hex(16)
    with subprocess.Popen(
        ["/bin/sh", "-c", _WATCHDOG, "watchdog", sys.executable, "-P", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env={**os.environ, _MARK_OWNER: mark},
        process_group=0,
    ) as watchdog:
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                env={**environment, _MARK: mark},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                process_group=watchdog.pid,
            )
        except OSError as error:
            watchdog.kill()
            if error.filename is None:  # No fault of the command's: out of memory or descriptors.
                raise
            raise CannotStartError(error.strerror) from None
        with process, selectors.DefaultSelector() as selector:
            selector.register(cast(IO[bytes], process.stdout), selectors.EVENT_READ)
            try:
                code = _follow(process, selector, time_limit, output)
            finally:
                running = [process.pid] if process.returncode is None else []
                _kill_family([watchdog.pid, *running], marks=[mark])
            deadline = time.monotonic() + _DYING_SECONDS
            while _relay(selector, 0, output) and time.monotonic() < deadline:
                pass
            return code


def _follow(
    process: subprocess.Popen[bytes],
    selector: selectors.BaseSelector,
    time_limit: float,
    output: Callable[[bytes], None],
) -> int | None:
    deadline = time.monotonic() + time_limit
    # The end of the output is no sign of the exit: a background child can keep the pipe open.
    while selector.get_map() and process.poll() is None and time.monotonic() < deadline:
        _relay(selector, _POLL_SECONDS, output)
    try:
        return process.wait(max(0, deadline - time.monotonic()))
    except subprocess.TimeoutExpired:
        return None


def _relay(selector: selectors.BaseSelector, wait: float, output: Callable[[bytes], None]) -> bool:
    """Pass on one chunk, and say whether there was one."""
    for key, _ in selector.select(wait):
        if chunk := os.read(key.fd, _CHUNK_BYTES):
            output(chunk)
            return True
        selector.unregister(key.fileobj)
    return False


def kill_tree(pid: int) -> None:
    """Kill a process and all that it started, and wait up to a second for them to end.

    That covers descendants, the process groups that they lead, and daemons that came from
    `run_command`. The process is not reaped, so its parent still learns how it ended.
    """
    _kill_family([pid], marks=[])


def _kill_family(pids: Sequence[int], *, marks: Sequence[str]) -> None:
    stopped: set[psutil.Process] = set()
    # Stop them all first, so that none can start another process between the search and the kill.
    while found := _family(pids, marks) - stopped:
        stopped |= found
        if not _signal(found, psutil.Process.suspend):
            break
    dying = _signal(stopped, psutil.Process.kill)
    deadline = time.monotonic() + _DYING_SECONDS
    while any(map(_is_alive, dying)) and time.monotonic() < deadline:
        time.sleep(0.001)


def _signal(
    processes: Iterable[psutil.Process], send: Callable[[psutil.Process], None]
) -> list[psutil.Process]:
    reached = []
    for process in processes:
        with suppress(psutil.Error):
            send(process)
            reached.append(process)
    return reached


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _family(pids: Sequence[int], marks: Sequence[str]) -> set[psutil.Process]:
    processes = {}
    for pid in psutil.pids():
        with suppress(psutil.Error):
            processes[pid] = psutil.Process(pid)
    roots = [processes[pid] for pid in pids if pid in processes]
    if not roots:
        return set()
    oldest = min(root.create_time() for root in roots)
    followers: dict[int | str, list[int | str]] = defaultdict(list)
    for pid, process in processes.items():
        with suppress(psutil.Error, OSError):
            if process.create_time() < oldest:
                continue
            followers[process.ppid()].append(pid)
            followers[os.getpgid(pid)].append(pid)
            environment = process.environ()
            if _MARK in environment:
                followers[environment[_MARK]].append(pid)
            if _MARK_OWNER in environment:
                followers[pid].append(environment[_MARK_OWNER])
    reached: set[int | str] = set()
    pending: list[int | str] = [*pids, *marks]
    while pending:
        reached.add(leader := pending.pop())
        pending += followers.pop(leader, [])
    return {process for pid, process in processes.items() if pid in reached and pid != os.getpid()}


if __name__ == "__main__":
    kill_tree(int(sys.argv[1]))
