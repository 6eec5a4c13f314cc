"""Debian's Slurm for tests and benchmarks, with four CPUs on one node."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import psutil

from tests.end_to_end.harness import ROOT, eventually, is_alive

LACKING = "it needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2"


def is_available():
    programs = ("slurmctld", "slurmd", "sbatch", "munged", "ip", "nsenter")
    if not all(map(shutil.which, programs)):
        return False
    return subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0


class Slurm:
    """It has a network of its own, so its jobs share only files with whoever submits them.

    `path` is a PATH with commands that reach it, and that note each call.
    """

    def __init__(self, folder):
        command = [ROOT / ".ci/with-slurm", "sh", "-c", 'echo "$SLURM_CONF"; cat']
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process, self._controller = subprocess.Popen(command, **pipes, text=True), None
        configuration = self._process.stdout.readline().strip()
        assert configuration, "Slurm did not start"
        self._home, self._bin = Path(configuration).parent, Path(folder)
        self._calls, self.path = self._bin / "calls", f"{folder}:{os.environ['PATH']}"
        enter = f"SLURM_CONF={configuration} exec nsenter --target {self._process.pid} --net --uts"
        for name in ("sbatch", "squeue", "scancel", "scontrol", "slurmctld"):
            note = f'[ -n "$UNNOTED" ] || echo {name} "$@" >> {self._calls}'
            (self._bin / name).write_text(f'#!/bin/sh\n{note}\n{enter} {shutil.which(name)} "$@"\n')
            (self._bin / name).chmod(0o755)
        self._calls.touch()

    def __call__(self, name, *arguments, **options):
        command, variables = [self._bin / name, *arguments], os.environ | {"UNNOTED": "1"}
        return subprocess.check_output(command, env=variables, text=True, **options)

    def jobs(self, *flags):
        """Return the id and the folder of each that waits or runs."""
        listed = self("squeue", "--noheader", "--array", "--format=%i %Z", *flags)
        return dict(line.split(" ", 1) for line in listed.splitlines())

    def take_calls(self):
        calls = [line.split() for line in self._calls.read_text().splitlines()]
        self._calls.write_text("")
        return calls

    def stop_controller(self):
        controller = psutil.Process(int((self._home / "slurmctld.pid").read_text()))
        controller.send_signal(signal.SIGTERM)
        eventually(lambda: not is_alive(controller))

    def start_controller(self):
        self._controller = subprocess.Popen(
            [self._bin / "slurmctld", "-D"], stderr=subprocess.DEVNULL
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            if jobs := self.jobs():
                self("scancel", *jobs)
                eventually(lambda: not self.jobs())
        finally:
            self._process.communicate()
            if self._controller:
                self._controller.terminate()
                self._controller.wait()
