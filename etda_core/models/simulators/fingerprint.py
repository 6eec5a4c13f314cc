"""What decides a job's answer, so that going on with it never mixes the runs of two models."""

import hashlib
import json
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from etda_core.models.simulators.own_files import files_in

_ONLY_STEER = {
    "time_limit",
    "retries",
    "overdue_factor",
    "description",
    "keep",
    "environment",
    "name",
    "inherit",
    "kept_as",
    "queue",
}
_NO_MODEL_READS = re.compile(
    r".*\.(pst|log|md|rst|html|pdf|png|jpg|svg|docx?|pptx?|ipynb|bak|orig|tmp)"
    r"|(readme|notes|todo|nohup|slurm-\d+)(\.\w+)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Fingerprint:
    """SHA-256 digests. Files go by their paths from the job's own, so a folder may be moved."""

    request: str
    simulator: str
    """Of its definition, without the limits on time and tries."""
    files: dict[str, str]
    """Those whose content reaches the method or the model as it is."""
    sources: dict[str, str]
    """Those that the request and the definition were read from, which count only through them."""

    @classmethod
    def of(
        cls,
        request: Any,
        simulator: Mapping[str, Any],
        *,
        files: Iterable[Path],
        sources: Collection[Path],
        outputs: Collection[Path],
        base: Path,
    ) -> Self:
        """`outputs` are written by etda, wherever they lie."""
        copied = (file for path in _copied(simulator) for file in files_in(path))
        skipped = {*sources, *outputs, *_rewritten(simulator, base)}
        read = [
            one for one in copied if not (one in skipped or _NO_MODEL_READS.fullmatch(one.name))
        ]
        if simulator.get("files_may_vanish"):
            simulator = {**simulator, "files": None, "outside": None}
        named = [one for one in _named_files(simulator) if one not in outputs]
        return cls(
            _digest(request, base),
            _digest(_without(simulator, _ONLY_STEER - {"environment"}), base),
            _digests([*files, *read, *named], base),
            _digests(sources, base),
        )

    def of_the_model(self, without: Collection[str] = ()) -> dict[str, str]:
        """Return the simulator's digests, by the words that a user knows them by."""
        files = {f"the file {name}": one for name, one in self.files.items() if name not in without}
        return files | {"the simulator's definition": self.simulator}

    def changes_since(self, old: Self) -> list[str] | None:
        """Return the files to blame, maybe none, if the answer would differ; else None.

        A file that has come or gone does not count: a model that needs it fails by itself.
        """
        files, sources = (
            [name for name, digest in now.items() if before.get(name, digest) != digest]
            for now, before in ((self.files, old.files), (self.sources, old.sources))
        )
        # From unchanged sources, a definition differs only by such things as the date.
        if self.request != old.request or (self.simulator != old.simulator and sources):
            return list(dict.fromkeys(sources + files))
        return files or None


def first_fingerprint(request: Any, files: Iterable[Path]) -> str:
    """Return the single digest that the first run folders hold."""
    digest = hashlib.sha256(json.dumps(request, default=str).encode())
    for path in files:
        with suppress(FileNotFoundError), path.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def _copied(simulator: Mapping[str, Any]) -> Iterator[Path]:
    steps = (step for step in simulator.get("steps", ()) if step["type"] == "copy")
    paths = [*simulator.get("files", ()), *(step["source"] for step in steps)]
    return (Path(os.path.normpath(path)) for path in paths if Path(path).is_absolute())


def _rewritten(simulator: Mapping[str, Any], base: Path) -> Iterator[Path]:
    """Yield the files of a case's folder that each run replaces before it reads them."""
    parts = (*simulator.get("inputs", ()), *simulator.get("outputs", ()))
    return (base / part["path"] for part in parts if simulator.get("files_may_vanish"))


def _named_files(part: Any) -> Iterator[Path]:
    """Yield the templates, scripts and other files that a definition names by a whole path."""
    if isinstance(part, Mapping):
        part = [value for key, value in part.items() if key not in _ONLY_STEER]
    if isinstance(part, list | tuple):
        for item in part:
            yield from _named_files(item)
    elif isinstance(part, str) and part.startswith("/") and part != sys.executable:
        with suppress(OSError, ValueError):
            if Path(part).is_file():
                yield Path(os.path.normpath(part))


def _without(part: Any, keys: Collection[str]) -> Any:
    if isinstance(part, Mapping):
        return {key: _without(value, keys) for key, value in part.items() if key not in keys}
    return [_without(item, keys) for item in part] if isinstance(part, list) else part


def _digest(part: Any, base: Path) -> str:
    def of_array(array: Any) -> str:
        return hashlib.sha256(array.tobytes()).hexdigest()

    text = json.dumps(part, sort_keys=True, default=of_array)
    return hashlib.sha256(text.replace(json.dumps(f"{base}/")[1:-1], "").encode()).hexdigest()


def _digests(paths: Iterable[Path], base: Path) -> dict[str, str]:
    digests = {}
    for path in dict.fromkeys(paths):
        with suppress(OSError), path.open("rb") as stream:
            digests[os.path.relpath(path, base)] = hashlib.file_digest(stream, "sha256").hexdigest()
    return digests
