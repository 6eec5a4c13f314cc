"""Running commands so that no process outlives them, and ending a process with all it started."""

import os
import secrets
import selectors
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from contextvars import ContextVar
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
_IDS_UNIQUE_SECONDS = 1.0
_CLOCK_SLACK_SECONDS = 2.0
_CHUNK_BYTES = 2**16

_cancelled: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)


class CannotStartError(Exception):
    """A command's program is absent or cannot be executed."""


@contextmanager
def cancelled_by(event: threading.Event) -> Iterator[None]:
    """Within it, `run_command` ends its command and raises CancelledError once `event` is set."""
    token = _cancelled.set(event)
    try:
        yield
    finally:
        _cancelled.reset(token)


def run_command(
    command: Sequence[str],
    *,
    folder: Path,
    environment: Mapping[str, str],
    time_limit: float,
    output: Callable[[bytes], None],
    stdin: IO[bytes] | None = None,
    stdout: IO[bytes] | None = None,
) -> int | None:
    """Return the exit code, negative for a signal, or None after `time_limit` seconds.

    `output` is given stderr as it comes, and stdout unless that has a file. Whatever the command
    started is ended before this returns, and by a watchdog if the calling process is killed.
    """
    mark = secrets.token_hex(16)
    started, earlier = time.monotonic(), psutil.pids()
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
                stdin=stdin or subprocess.DEVNULL,
                stdout=stdout or subprocess.PIPE,
                stderr=subprocess.PIPE if stdout else subprocess.STDOUT,
                process_group=watchdog.pid,
            )
        except OSError as error:
            watchdog.kill()
            if error.filename is None:  # No fault of the command's: out of memory or descriptors.
                raise
            raise CannotStartError(error.strerror) from None
        with process, selectors.DefaultSelector() as selector:
            selector.register(
                cast(IO[bytes], process.stdout or process.stderr), selectors.EVENT_READ
            )
            try:
                code = _follow(process, selector, time_limit, output)
            finally:
                running = [process.pid] if process.returncode is None else []
                # Looking at every process on the machine would double the cost of a quick run.
                quick = time.monotonic() - started < _IDS_UNIQUE_SECONDS
                _Family([watchdog.pid, *running], [mark], earlier if quick else ()).kill(
                    awaited=watchdog.pid
                )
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
    while process.poll() is None and (left := deadline - time.monotonic()) > 0:
        if (cancelled := _cancelled.get()) is not None and cancelled.is_set():
            raise CancelledError
        if selector.get_map():
            _relay(selector, _POLL_SECONDS, output)
        else:
            with suppress(subprocess.TimeoutExpired):
                process.wait(min(left, _POLL_SECONDS))
    return process.returncode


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
    _Family([pid]).kill()


class _Family:
    """The processes that follow from `roots` and `marks`. `strangers` are known not to."""

    def __init__(
        self, roots: Sequence[int], marks: Sequence[str] = (), strangers: Iterable[int] = ()
    ) -> None:
        self._roots = roots
        self._marks = marks
        self._strangers = {os.getpid(), *strangers}

    def kill(self, *, awaited: int | None = None) -> None:
        """The caller waits for its child `awaited`, which is quicker than watching it here."""
        try:
            born = psutil.Process(self._roots[0]).create_time() - _CLOCK_SLACK_SECONDS
        except psutil.NoSuchProcess:
            return
        stopped: set[psutil.Process] = set()
        try:
            # Stop them all first, so that none starts another between the search and the kill.
            while found := self._members(born) - stopped:
                stopped |= found
                if not _signal(found, psutil.Process.suspend):
                    break
        finally:
            dying = _signal(stopped, psutil.Process.kill)
        dying = [process for process in dying if process.pid != awaited]
        deadline = time.monotonic() + _DYING_SECONDS
        while any(map(_is_alive, dying)) and time.monotonic() < deadline:
            time.sleep(0.001)

    def _members(self, born: float) -> set[psutil.Process]:
        processes = {}
        followers: dict[int | str, list[int | str]] = defaultdict(list)
        for pid in set(psutil.pids()) - self._strangers:
            with suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                if process.create_time() < born:
                    self._strangers.add(pid)
                    continue
                processes[pid] = process
                followers[process.ppid()].append(pid)
                followers[os.getpgid(pid)].append(pid)
                environment = process.environ()
                if _MARK in environment:
                    followers[environment[_MARK]].append(pid)
                if _MARK_OWNER in environment:
                    followers[pid].append(environment[_MARK_OWNER])
        reached: set[int | str] = set()
        pending: list[int | str] = [*self._roots, *self._marks]
        while pending:
            reached.add(leader := pending.pop())
            pending += followers.pop(leader, [])
        return {process for pid, process in processes.items() if pid in reached}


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


if __name__ == "__main__":
    kill_tree(int(sys.argv[1]))
