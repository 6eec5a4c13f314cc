"""Check that every runtime dependency installs without a compiler, on every supported platform.

Run it in the project's environment. It asks whatever index pip is set up to use.
"""

import re
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
(PYTHON,) = set(re.findall(r"^FROM python:([\d.]+)", (ROOT / "Dockerfile").read_text(), re.M))
PLATFORMS = [("Linux", "x86_64"), ("Linux", "aarch64"), ("Darwin", "x86_64"), ("Darwin", "arm64")]
OLDEST_GLIBC, OLDEST_MACOS = 28, 14


def tags(system: str, machine: str) -> list[str]:
    if system == "Darwin":
        return [f"macosx_{OLDEST_MACOS}_0_{machine}"]
    versions = ["2014", *(f"_2_{minor}" for minor in range(5, OLDEST_GLIBC + 1))]
    return [f"manylinux{version}_{machine}" for version in versions]


def applying(lines: list[str], markers: dict[str, str]) -> Iterator[Requirement]:
    """pip would judge the markers by this machine, whatever --platform says."""
    for requirement in map(Requirement, lines):
        if requirement.marker is None or requirement.marker.evaluate(markers):
            requirement.marker = None
            yield requirement


def in_doubt(markers: dict[str, str], pins: list[Requirement]) -> set[str]:
    """Return all that the project needs there, less what is installed here as pure Python."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = project["dependencies"] + project["optional-dependencies"]["s3"]
    pinned = {canonicalize_name(pin.name): pin.specifier for pin in pins}
    pending, seen, doubtful = list(applying(lines, markers)), set(), set()
    while pending:
        if (requirement := pending.pop()) in seen:
            continue
        seen.add(requirement)
        versions = requirement.specifier & pinned.get(canonicalize_name(requirement.name), "")
        try:
            installed = distribution(requirement.name)
        except PackageNotFoundError:
            installed = None
        if installed is None or installed.version not in versions:
            doubtful.add(str(requirement))
            continue
        if "py3-none-any" not in (installed.read_text("WHEEL") or ""):
            doubtful.add(str(requirement))
        for extra in ("", *requirement.extras):
            pending += applying(installed.requires or [], markers | {"extra": extra})
    return doubtful


def resolves(system: str, machine: str, folder: Path) -> bool:
    markers = {
        "platform_system": system,
        "sys_platform": system.lower(),
        "platform_machine": machine,
        "python_version": PYTHON,
        "python_full_version": f"{PYTHON}.0",
    }
    lines = re.findall(r"^[^#\s][^#\n]*", (ROOT / "constraints.txt").read_text(), re.M)
    pins = list(applying(lines, markers))
    (folder / "pins.txt").write_text("\n".join(map(str, pins)))
    command = [sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:"]
    command += ["--dest", str(folder), "--constraint", str(folder / "pins.txt")]
    command += ["--python-version", PYTHON, *(f"--platform={tag}" for tag in tags(system, machine))]
    done = subprocess.run([*command, *sorted(in_doubt(markers, pins))], capture_output=True)
    print(f"Wheels for {system} on {machine}: {'MISSING' if done.returncode else 'all found'}")
    if done.returncode:
        print(re.sub(r"WARNING: .*\n", "", done.stderr.decode()), done.stdout.decode())
    return done.returncode == 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        outcomes = [resolves(system, machine, Path(name)) for system, machine in PLATFORMS]
    sys.exit(not all(outcomes))
