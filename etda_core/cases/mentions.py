"""What a model's own text files say about the place that they expect to run in."""

import os
import posixpath
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

_READ_BYTES = 2**22
_CLIMBING = re.compile(rb"""\.\./(?<![\w.]\.\./)[^\s'"`,;:()<>|&*$\0]+""")


def texts_of(paths: Iterable[Path]) -> Iterator[bytes]:
    """Yield the start of each that is a text file."""
    for path in paths:
        with suppress(OSError, ValueError):
            if path.is_file():
                with path.open("rb") as stream:
                    if b"\0" not in (start := stream.read(1024)):
                        yield start + stream.read(_READ_BYTES)


def climbing_paths(texts: Iterable[bytes], folders: Iterable[str] = (".",)) -> list[str]:
    """Return the paths in the texts that leave the run's folder, from any of `folders` in it."""
    written = {os.fsdecode(path) for text in texts for path in _CLIMBING.findall(text)}
    paths = {posixpath.normpath(f"{folder}/{path}") for folder in folders for path in written}
    outside = (path for path in paths if path.startswith("../") and not path.endswith("/.."))
    return sorted(filter(str.isprintable, outside))
