"""Getting services ready to be timed, an earlier release's included."""

import os
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tests.end_to_end.harness import ROOT, Served


def earlier_release(folder: Path, release: str) -> dict[str, str]:
    """Return the variables with which a checkout runs in our place, or a commit once unpacked."""
    source, variables = Path(release).resolve(), {}
    if not (source / "etda_core").is_dir():
        archive = subprocess.run(["git", "archive", release], cwd=ROOT, stdout=subprocess.PIPE)
        if archive.returncode:
            raise SystemExit(f"--beside needs a clone whose history has commit {release}.")
        (source := folder / "source").mkdir()
        subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
        variables = {"ETDA_CACHE_DIR": str(folder / "cache")}
    packages = os.pathsep.join(str(source / part) for part in (".", "worker", "service"))
    return variables | {"PYTHONPATH": packages}


def warm(service: Served) -> None:
    """Wait until it has loaded or compiled its kernels, and is idle."""

    def used() -> float:
        seconds = 0.0
        for process in service.everything():
            with suppress(psutil.NoSuchProcess):
                seconds += sum(process.cpu_times()[:4])
        return seconds

    before = 0.0
    while abs((now := used()) - before) > 0.15:
        before = now
        time.sleep(1.5)
