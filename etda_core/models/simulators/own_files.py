"""Telling a model's own files from what else lies in its folder."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

_PASSING = re.compile(
    r"\..*\.(sw[a-p]|partial)|.*~|#.*#|\.#.*|~\$.*|\.~lock\..*|\.nfs\w+|\.DS_Store|4913"
    r"|\.git|__pycache__|\.ipynb_checkpoints"
)


def is_passing(path: Path) -> bool:
    """Whether editors and other tools make and remove it unasked."""
    return bool(_PASSING.fullmatch(path.name))


def is_run_folder(path: Path) -> bool:
    """Whether `etda run` made it. With --folder, that may be among the model's files."""
    return bool(re.fullmatch(r"run-\d+", path.name)) and (path / "lock").exists()


def files_in(path: Path) -> Iterator[Path]:
    """Yield a file, or the readable files in a folder and below, as a run would copy them."""
    if path.is_file() and os.access(path, os.R_OK):
        yield path
    elif path.is_dir() and os.access(path, os.R_OK) and not is_run_folder(path):
        if path.parent.resolve().is_relative_to(path.resolve()):
            return  # a link back up
        for child in sorted(path.iterdir()):
            yield from () if is_passing(child) else files_in(child)
