"""A translated case, and what the translations share."""

import json
import posixpath
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tomli_w

from etda_core.cases.hooks import Hooks
from etda_core.errors import InvalidInputError, InvalidRequestError
from etda_core.formats.arrays.npz import write_npz
from etda_core.formats.case_files import Place
from etda_core.formats.faults import quoted
from etda_core.problem import Problem
from etda_core.results.result import Result
from etda_core.spec.observations import OutlierRule
from etda_core.support.arrays import FloatArray, Vector

REQUEST, SIMULATORS, ARRAYS = "request.json", "simulators.toml", "arrays.npz"
BASE = "base"
"""PEST's name for the member that has the control file's own values."""
MEAN = "mean"
NO_TIME_LIMIT = 7 * 24 * 3600.0
_USUAL_VARIABLES = ["PYTHONPATH", "VIRTUAL_ENV", "CONDA_PREFIX", "LM_LICENSE_FILE"]


@dataclass(frozen=True)
class Choices:
    """What the command line says, over what the case does."""

    members: int | None = None
    method: dict[str, Any] | None = None
    seed: int | None = None
    spare_seed: int | None = None
    """For when neither the command line nor the case has one."""
    interpolate: bool = False
    encoding: str | None = None
    observations: str | None = None
    """For a bare model: the table, by its path from the model's folder."""
    settings: dict[str, Any] | None = None
    """Likewise: what `cases.bare.settings.Settings` holds."""
    decimal: str | None = None
    is_forecast: bool = False
    """If so, a bare model needs no observations."""
    runs_here: bool = True
    """Otherwise the programs may be only on a service's workers."""
    queue: str | None = field(default=None, compare=False)
    queue_options: list[str] | None = field(default=None, compare=False)
    jobs: int | None = field(default=None, compare=False)
    """It is kept for a cluster, where it may be all that guards the licences."""

    def method_with(self, rounds: int | None) -> dict[str, Any]:
        """Return the request's method, for a case that may ask for this many updates."""
        method = self.method or {"type": "auto"}
        if rounds is None:
            return method
        key = {"ipls": "rounds", "esmda": "steps"}.get(str(method.get("type")))
        return method if key is None else method | {key: method.get(key, rounds)}

    def seed_or(self, own: int | None) -> int | None:
        return next((one for one in (self.seed, own, self.spare_seed) if one is not None), None)

    def applied_to(self, request: dict[str, Any]) -> dict[str, Any]:
        seed = self.seed_or(request.get("seed"))
        chosen: dict[str, Any] = {
            "ensemble_size": self.members,
            "method": self.method,
            "seed": seed,
        }
        if self.interpolate and isinstance(model := request.get("model"), dict):
            chosen["model"] = model | {"interpolate": True}
        return request | {key: value for key, value in chosen.items() if value is not None}


@dataclass
class Objective:
    """What PEST's objective function and reports need, for each observation."""

    weights: Vector
    noise: Vector
    """The standard deviation of the noise; NaN where the case does not state it."""
    groups: list[str]
    forecasts: list[str]
    """The names of those to print."""
    noisy: dict[str, Vector] = field(default_factory=dict)
    """By member, the case's own values with noise, of the observations that have a weight."""
    correlation: Any = None
    """Of their errors, as a sparse matrix."""
    conflict_rule: OutlierRule = "range"

    def errors(self) -> Vector:
        """Return the larger of the noise and 1 / weight; NaN where there is neither."""
        weights = np.where(self.weights > 0, self.weights, np.nan)
        return np.asarray(np.fmax(np.where(self.noise > 0, self.noise, np.nan), 1 / weights))


@dataclass(frozen=True)
class FirstPass:
    """A run of the prior's members, without which the translation is not complete."""

    purpose: str
    case: "Case"
    conclude: Callable[[Problem, Result], None]
    """Completes the case that this belongs to."""
    is_reused: bool
    """Whether the match takes over its runs. Otherwise `conclude` needs their folders."""


@dataclass(frozen=True)
class Outline:
    """What a forecast needs to know of a bare model."""

    shape: tuple[int, ...]
    """Of its cells."""
    ends: list[tuple[float | None, str | None]]
    """The time and the date at which each period or report step ends, as far as it has them."""

    @property
    def times(self) -> list[float]:
        return [time for time, _ in self.ends if time is not None]

    @property
    def dates(self) -> list[str]:
        return [date for _, date in self.ends if date is not None]

    def outlasts(self, other: "Outline") -> bool:
        return self.times[-1:] > other.times[-1:] or self.dates[-1:] > other.dates[-1:]


@dataclass
class Case:
    """A translation fills it in, gathering all that it refuses until `finish`."""

    path: Path
    request: dict[str, Any] = field(default_factory=dict)
    simulator: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, FloatArray] = field(default_factory=dict)
    texts: dict[str, bytes] = field(default_factory=dict)
    """Further files that the request names."""
    outline: Outline | None = None
    scalar_names: list[str] = field(default_factory=list)
    fields: dict[str, tuple[str, Callable[[FloatArray], FloatArray]]] = field(default_factory=dict)
    """By the case's name: the prior entry, and what turns its values into the model's."""
    objective: Objective | None = None
    single: str | None = None
    """The name of the only member to run, or MEAN."""
    first_pass: FirstPass | None = None
    write_runs: Callable[[BinaryIO, Problem], None] | None = None
    """Saves the runs that the case brings, as a round of an archive, and may complete the case."""
    hooks: Hooks | None = None
    sources: list[Path] = field(default_factory=list)
    """The files that it was translated from."""
    tables: list[Path] = field(default_factory=list)
    """Further such files: a control file's external tables."""
    notes: list[str] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)
    _faults: list[InvalidInputError] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The simulator's."""
        return re.sub(r"[^A-Za-z0-9_.-]", "_", self.path.stem).lstrip("_.-")[:64] or "case"

    @property
    def has_faults(self) -> bool:
        return bool(self._faults)

    def array(self, key: str, values: FloatArray) -> dict[str, str]:
        """Keep an array that is too large for JSON, and return the request's reference to it."""
        self.arrays[key] = values
        return {"file": ARRAYS, "key": key}

    def refuse(self, at: Place, cause: str, remedy: str = "") -> None:
        self._faults.append(at.fault(cause, remedy))

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Note a fault and go on, so that the user learns of all of them at once."""
        try:
            yield
        except InvalidInputError as error:
            self._faults.append(error)

    def finish(self, choices: Choices) -> None:
        if self._faults:
            raise InvalidRequestError(list({str(one): one for one in self._faults}.values()))
        model = {"type": "simulator", "name": self.name}
        head = {
            "name": self.path.name[:256],
            "model": model | ({"interpolate": True} if choices.interpolate else {}),
        }
        self.request = head | _given(self.request)
        described = {"description": f"Imported from {self.path.name}.", "inherit": _USUAL_VARIABLES}
        self.simulator = described | _given(self.simulator)
        if self.unused:
            unused = ", ".join(dict.fromkeys(self.unused))
            self.notes.append(f"Unused, since etda has its own method and storage: {unused}.")

    def files(self) -> dict[str, bytes]:
        """Return the content of the files that stand for the case, by name."""
        try:
            simulators = tomli_w.dumps({"simulators": {self.name: self.simulator}}).encode()
        except UnicodeError:
            cause = "a path, command or definition is not in UTF-8"
            raise InvalidInputError(self.path.name, cause, "Give its --encoding.") from None
        files = {REQUEST: f"{_json(self.request)}\n".encode(), SIMULATORS: simulators}
        files |= self.texts
        if self.arrays:
            write_npz(stream := BytesIO(), self.arrays)
            files[ARRAYS] = stream.getvalue()
        return files

    def save(self, folder: Path) -> list[Path]:
        files = {folder / name: content for name, content in self.files().items()}
        for path, content in files.items():
            if path.is_symlink() or (path.exists() and path.read_bytes() != content):
                remedy = "Remove it, or name another folder."
                raise InvalidInputError(str(path), "exists, and would be overwritten", remedy)
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
        return list(files)


def _given(part: Any) -> Any:
    """Leave out what is None, which TOML cannot hold and a request need not."""
    if isinstance(part, dict):
        return {key: _given(value) for key, value in part.items() if value is not None}
    if isinstance(part, list) and part and isinstance(part[0], dict):
        return list(map(_given, part))
    return part


def _json(part: Any, indent: str = "") -> str:
    """Give each field a line, but not each of a list's thousands of numbers."""
    if not isinstance(part, dict) or not part or part.keys() == {"file", "key"}:
        return json.dumps(part)
    inner = f"{indent}  "
    lines = (f"{inner}{json.dumps(key)}: {_json(value, inner)}" for key, value in part.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def path_in_run(written: str, at: Place) -> str:
    """Return a path that a run writes or deletes, from the run's folder; "." for that itself."""
    path = posixpath.normpath(re.sub(r"^<RUNPATH>(/+|$)", "", written.replace("\\", "/")))
    if re.match(r"/|[A-Za-z]:|\.\.(/|$)", path) or "<RUNPATH>" in path or "\0" in path:
        cause = f"{quoted(written)} is outside the run's folder"
        raise at.fault(cause, "Each run has a folder of its own: give a path inside it.")
    return path
