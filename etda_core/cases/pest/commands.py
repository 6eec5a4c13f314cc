"""A control file's command lines, which were often written for Windows, as this system's."""

import os
import re
import shlex
import shutil
from pathlib import Path

from etda_core.cases.base import Case
from etda_core.formats.case_files import Place, spelling_on_disk
from etda_core.formats.faults import quoted
from etda_core.formats.pest.control import ControlFile

_WORD = re.compile(r""""[^"]*"|'[^']*'|[^\s"'<>&|;]+""")
_SCRIPTS = (".py", ".sh", ".r", ".pl", ".jl")
_WINDOWS_PROGRAMS = (".bat", ".cmd", ".exe")
_WINDOWS_PATH = re.compile(r"([\w.-]+\\)+[\w.-]+")


def add_commands(case: Case, control: ControlFile, *, runs_here: bool) -> None:
    if not control.commands:
        raise Place(control.source).fault("has no model command")
    case.simulator["steps"] = steps = []
    for at, line in control.commands:
        own = _for_this_system(line, case.path.parent)
        steps.append({"type": "run", "name": quoted(line)[:256], "command": ["/bin/sh", "-c", own]})
        first = match[0].strip("\"'") if (match := _WORD.search(line)) else ""
        if first.lower().endswith(_WINDOWS_PROGRAMS) and not _program(first, case.path.parent):
            cause = f"{quoted(first)} is for Windows, or absent"
            remedy = "Name a program or shell script that runs here, and make it executable."
            if runs_here:
                case.refuse(at, cause, remedy)
            else:
                case.notes.append(str(at.fault(cause, remedy)))


def _for_this_system(line: str, folder: Path) -> str:
    """Find programs and files as Windows would, and from the run's folder."""

    def respelt(word: re.Match[str]) -> str:
        written, before = word[0].strip("\"'"), line[: word.start()].rstrip()
        starts_command = not before or (before[-1] in "&|;" and not before.endswith(">&"))
        found = _program(written, folder) if starts_command else _argument(written, folder)
        return word[0] if found in (None, written) else shlex.quote(str(found))

    return _WORD.sub(respelt, line)


def _program(written: str, folder: Path) -> str | None:
    """mf6.exe may have been built here as mf6. Failing that, WSL can run it as it is."""
    last_resort = None
    for name in dict.fromkeys([written, re.sub(r"(?i)\.exe$", "", written)]):
        path = spelling_on_disk(folder, name)
        if _is_file(path) and os.access(path, os.X_OK) and not _is_batch_file(path):
            if not name.lower().endswith(".exe") or _start_of(path)[:2] != b"MZ":
                return _from_run(path, folder, "./")
            last_resort = _from_run(path, folder, "./")
        elif re.fullmatch(r"[\w.+-]+", name) and shutil.which(name):
            return name
    return last_resort


def _is_batch_file(path: Path) -> bool:
    """All that comes from a Windows drive is executable, and a shell script may keep its .bat."""
    is_named_so = path.suffix.lower() in (".bat", ".cmd")
    return is_named_so and bool(re.search(rb"(?im)^\s*(@?echo off|rem\s)|\r", _start_of(path)))


def _argument(written: str, folder: Path) -> str | None:
    path = spelling_on_disk(folder, written)
    is_inside = Path(os.path.normpath(path)).is_relative_to(folder)
    start = "./" if written.startswith(("./", ".\\")) else ""
    is_own = is_inside and path.suffix and not written.startswith("/")
    if _is_file(path) and (is_own or path.suffix.lower() in _SCRIPTS):
        return _from_run(path, folder, start)
    if _WINDOWS_PATH.fullmatch(written) and os.path.isdir(path.parent):  # noqa: PTH112
        return _from_run(path, folder, start) if is_inside else written.replace("\\", "/")
    return None


def _from_run(path: Path, folder: Path, start: str) -> str:
    """A program outside the case's folder stays where it is, among the files that it needs."""
    real = Path(os.path.normpath(path))
    return f"{start}{real.relative_to(folder)}" if real.is_relative_to(folder) else str(real)


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path's raises for a word that is too long)


def _start_of(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(4096)
