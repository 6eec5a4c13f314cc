"""The runs of an earlier job, checked against the job that is to go on from them."""

import hashlib
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from etda_core.analysis.linearisation.history import EarlierRound
from etda_core.errors import InvalidInputError
from etda_core.formats.arrays.npz import open_npz
from etda_core.formats.faults import listed
from etda_core.formats.inputs import Inputs
from etda_core.problem.files import with_files_replaced
from etda_core.problem.observations import ObservationSet
from etda_core.problem.parameters import Parameters
from etda_core.spec.priors import GaussianVector
from etda_core.spec.request import JobRequest
from etda_core.support.arrays import BoolArray, IntArray, Matrix

Signature = dict[str, str]
"""A digest of each part of the model and the prior, by the words that a user knows it by."""


def signature_of(request: JobRequest, inputs: Inputs, simulator: Mapping[str, str]) -> Signature:
    """Files count by their content. `simulator` has the digests of its definition and files."""

    def content(name: str) -> str:
        with inputs.source(name, "file").path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    def digest(part: Any) -> str:
        text = json.dumps(with_files_replaced(part, content), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    given = request.model_dump(exclude_defaults=True, include={"model", "prior"})
    given["model"].pop("name", None)  # A simulator counts by its definition.
    for prior in given["prior"].values():
        prior.pop("base", None)  # PEST's is the last member, however many there are.
    parts = ((f"{top}.{name}", one) for top, own in given.items() for name, one in own.items())
    return {name: digest(part) for name, part in parts} | dict(simulator)


def base_members(request: JobRequest) -> set[int]:
    """Return the members that are a prior's mean, and no draw from it."""
    bases = (one.base for one in request.prior.values() if isinstance(one, GaussianVector))
    return {base for base in bases if base is not None}


def point_keys(observations: ObservationSet, *, built_in: bool) -> NDArray[np.uint64]:
    """Return a hash for each observation, of all that decides what a model predicts for it."""
    table, count = observations.table, len(observations)
    fields = ("kinds", "keys", "dates", "times", "locations", "layers", "indices", "depths")
    columns = [getattr(table, name) for name in fields]
    columns = [one.tolist() if isinstance(one, np.ndarray) else one for one in columns]
    seen, hashes = Counter[str](), np.empty(count, dtype=np.uint64)
    points = zip(observations.names, *(one or [None] * count for one in columns), strict=True)
    for row, (name, kind, key, *rest) in enumerate(points):
        text = repr((None if built_in or key else name.casefold(), kind or "head", key, *rest))
        seen[text] += not built_in  # A file of numbers is read in order.
        hashes[row] = int.from_bytes(
            hashlib.blake2b(f"{text}{seen[text]}".encode(), digest_size=8).digest()
        )
    return hashes


@dataclass(frozen=True)
class EarlierJob:
    signature: Signature | None
    rounds: Sequence[Path]
    """The files of its archive, oldest first, with those that it took over itself."""
    keeper: object = None
    """Temporary files last as long as this does."""


class KnownRuns(NamedTuple):
    positions: IntArray
    predictions: Matrix
    unobserved: list[dict[str, float]]


class EarlierRuns:
    def __init__(self, job: EarlierJob, bases: set[int]) -> None:
        self._bases = bases
        files = ((path, open_npz(path)) for path in job.rounds)
        rounds = {path: one for path, one in files if one["offer"] not in ("truth", "proposals")}
        if job.signature is None or not rounds:
            remedy = "Leave it out: only a job with a finished round of kept runs can be reused."
            raise InvalidInputError("reuse", "that job has no runs to go on from", remedy)
        self.paths, self._rounds, self._signature = (
            list(rounds),
            list(rounds.values()),
            job.signature,
        )
        self.seed, self.size = (int(self._rounds[-1][key]) for key in ("seed", "size"))

    def check(self, signature: Signature, *, request_only: bool = False) -> None:
        parts = [*dict.fromkeys([*self._signature, *signature])]
        if request_only:
            parts = [name for name in parts if name.startswith(("model.", "prior."))]
        differ = [name for name in parts if self._signature.get(name) != signature.get(name)]
        # A file that has come or gone beside a case is none of the model's.
        differ = [
            name
            for name in differ
            if not name.startswith("the file ") or (name in signature and name in self._signature)
        ]
        if differ and self._signature:  # A job's own first pass has none.
            cause = (
                f"the model and the prior must be that job's, but they differ in {listed(differ)}"
            )
            raise InvalidInputError("reuse", cause, "Undo the change, or start without it.")

    def match(self, observations: ObservationSet, *, built_in: bool) -> None:
        """Find each observation among the runs' outputs. Rounds that lack one are left out."""
        wanted, table = point_keys(observations, built_in=built_in).tolist(), observations.table
        keys, dates, indices = (
            one or [None] * len(wanted) for one in (table.keys, table.dates, table.indices)
        )
        outputs = [
            f"{key}@{str(date).removesuffix('T00:00:00')}"
            if key and date
            else f"{key}[{index}]"
            if key
            else name
            for name, key, date, index in zip(observations.names, keys, dates, indices, strict=True)
        ]
        self._columns: list[tuple[dict[str, NDArray[Any]], IntArray]] = []
        for one in self._rounds:
            held = [*one["points"].tolist(), *one["unobserved.names"].tolist()]
            at = {key: column for column, key in enumerate(held)}
            columns = np.array(
                [at.get(key, at.get(name, -1)) for key, name in zip(wanted, outputs, strict=True)]
            )
            if (columns >= 0).all():
                self._columns.append((one, columns))
        if not self._columns:
            absent = list(map(observations.table.label, np.flatnonzero(columns < 0).tolist()))
            remedy = "Leave those out, or start without it."
            raise InvalidInputError(
                "reuse", f"that job's runs did not predict {listed(absent)}", remedy
            )

    def _predictions(self, one: Mapping[str, NDArray[Any]], columns: IntArray) -> Matrix:
        predictions = np.hstack([one["predictions"], one["unobserved.values"]])[:, columns]
        predictions[(one["failures"] != "") | ~np.isfinite(predictions).all(axis=1)] = np.nan
        return predictions

    def _is_own_prior(self, one: Mapping[str, NDArray[Any]], seed: int) -> bool:
        return bool(one["offer"] == "prior" and int(one["seed"]) == seed)

    def of_the_prior(self, seed: int, size: int) -> KnownRuns:
        """Return the runs of this job's own first members that need not be made again."""
        found: dict[int, tuple[Any, dict[str, float]]] = {}
        for one, columns in self._columns:
            if self._is_own_prior(one, seed):
                names, further = one["unobserved.names"].tolist(), one["unobserved.values"]
                others = self._bases ^ (
                    set(one["bases"].tolist()) if "bases" in one else self._bases
                )
                rows = zip(
                    one["positions"].tolist(), self._predictions(one, columns), further, strict=True
                )
                for position, row, kept in rows:
                    if position < size and position not in others and np.isfinite(row).all():
                        found[position] = row, dict(zip(names, kept.tolist(), strict=True))
        positions = np.array(sorted(found), dtype=np.int64)
        runs = [found[position] for position in positions.tolist()]
        return KnownRuns(positions, np.array([row for row, _ in runs]), [kept for _, kept in runs])

    def others(self, seed: int, parameters: Parameters, used: BoolArray) -> list[EarlierRound]:
        """Return the further rounds of `ipls`, which alone keeps its runs' coordinates."""
        rounds: list[EarlierRound] = []
        for one, columns in self._columns:
            if not one["has_coordinates"] or self._is_own_prior(one, seed):
                continue
            if (runs := int(np.isfinite(self._predictions(one, columns)[:, 0]).sum())) < 2:
                continue
            read = partial(self._read, one, columns, parameters, used)
            if one["offer"] != "members":
                rounds.append(EarlierRound("draws", runs, read))
            elif not rounds or rounds[-1].kind == "draws":
                rounds.append(EarlierRound("first members", runs, read))
            else:
                rounds.append(EarlierRound("later members", runs, read))
        return rounds

    def _read(
        self,
        one: Mapping[str, NDArray[Any]],
        columns: IntArray,
        parameters: Parameters,
        used: BoolArray,
    ) -> tuple[Matrix, Matrix]:
        coordinates = np.empty((len(one["positions"]), parameters.size))
        for name, own in parameters.columns.items():
            keys = [key for key in one if key.rpartition(".")[0] == f"parameters.{name}"]
            parts = [one.get(key.replace("parameters", "coordinates", 1), one[key]) for key in keys]
            coordinates[:, own] = np.vstack([part.reshape(len(part), -1) for part in parts])
        return coordinates, self._predictions(one, columns)[:, used]
