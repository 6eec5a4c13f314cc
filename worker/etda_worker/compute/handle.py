"""The worker's side of its compute process."""

import json
import os
import select
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any

from etda_core.support.processes import kill_tree
from etda_worker.records.record import Assignment

# BLAS would otherwise start a spinning thread a core; etda shares the cores out itself.
_ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class ComputeDiedError(Exception):
    """Its text is the cause."""


class ComputeProcess:
    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        # Its own session, so that Ctrl-C reaches only the worker, which hands the job back.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "etda_worker.compute"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env=_ONE_THREAD | dict(os.environ),
            start_new_session=True,
        )
        self._unread = b""
        self._unsent = b""
        os.set_blocking(self._pipes[0], False)

    @property
    def _pipes(self) -> list[int]:
        return [pipe.fileno() for pipe in (self._process.stdin, self._process.stdout) if pipe]

    def begin(self, assignment: Assignment, cores: int) -> None:
        self.keep_alive()
        self._cores = 0
        self.share(cores)
        self._unsent += f"work {assignment.model_dump_json()}\n".encode()

    def share(self, cores: int) -> None:
        if cores != self._cores:
            self._cores = cores
            self._unsent += f"cores {cores}\n".encode()

    def answer_checkpoint(self, *, give_way: bool) -> None:
        """It waits for this after each checkpoint."""
        self._unsent += f"give_way {json.dumps(give_way)}\n".encode()

    def messages(self, timeout: float) -> list[dict[str, Any]]:
        """Return what it has said, waiting at most `timeout` so that the lease is kept."""
        sending, receiving = self._pipes
        readable, writable, _ = select.select(
            [receiving], [sending] if self._unsent else [], [], timeout
        )
        if writable:
            with suppress(BrokenPipeError, BlockingIOError):
                self._unsent = self._unsent[os.write(sending, self._unsent) :]
        if not readable:
            return []
        if not (received := os.read(receiving, 2**16)):
            raise ComputeDiedError(_cause(self._process.wait()))
        *lines, self._unread = (self._unread + received).split(b"\n")
        return [json.loads(line) for line in lines]

    def keep_alive(self) -> None:
        if self._process.poll() is not None:
            self.restart()

    def restart(self) -> None:
        self.kill()
        self._start()

    def kill(self) -> None:
        with self._process:
            if self._process.poll() is None:
                kill_tree(self._process.pid)


def _cause(code: int) -> str:
    if code >= 0:
        return f"its compute process exited with code {code}"
    hint = " (often for lack of memory)" if code == -signal.SIGKILL else ""
    return f"its compute process was killed by {signal.Signals(-code).name}{hint}"
