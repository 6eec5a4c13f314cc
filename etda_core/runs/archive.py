"""Every model run of a job, as it was: one npz file for each round.

A file has a row for each run in `members`, `seconds`, `failures` and `predictions`; a simulator's
further outputs in `unobserved.names` and `unobserved.values`; and the physical values in
`parameters.<name>.<n>`, a block of rows for each n, so that no second ensemble is ever in memory.
The other arrays are for `problem.earlier`, which reads them for a later job.
"""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np
from numpy.typing import NDArray

from etda_core.formats.arrays.npz import Archive, Entry, iter_rows, open_npz
from etda_core.problem.earlier import base_members
from etda_core.results.unobserved import as_table
from etda_core.runs.base import Round, Run
from etda_core.spec.results.document import FORMAT_VERSION
from etda_core.support.parallel import blocks

_BLOCK_BYTES = 2**20


class Files(Protocol):
    """A run's folder or the service's file store. A file appears whole or not at all."""

    def writing(self, key: str) -> AbstractContextManager[BinaryIO]: ...

    def local_path(self, key: str) -> Path: ...

    def names(self, folder: str) -> list[str]: ...


class RunArchive:
    def __init__(self, files: Files, folder: str = "archive") -> None:
        self._files, self._folder = files, folder

    def add(self, run: Run, round: Round) -> None:
        """A round that is run again, as after a crash, replaces its file."""
        names, unobserved = as_table(round.unobserved or [{}] * run.offered)
        arrays = {
            "format_version": np.array(FORMAT_VERSION),
            "observation_names": np.array(run.observations.names),
            "members": np.array(run.member_ids()),
            "seconds": round.seconds,
            "failures": np.array([round.failures.get(row, "") for row in range(run.offered)]),
            "predictions": round.predictions[:, : len(run.observations)],
            "unobserved.names": names,
            "unobserved.values": unobserved,
            "points": run.problem.point_keys,
            "positions": run.positions(),
            "offer": np.array(run.offer),
            "seed": np.array(run.problem.seed),
            "size": np.array(run.problem.size),
            "bases": np.array(sorted(base_members(run.problem.request)), dtype=np.int64),
            "has_coordinates": np.array((coordinates := run.coordinates()) is not None),
        }
        layout = Archive()
        with self._files.writing(f"{self._folder}/{run.round}.npz") as stream:
            for key, array in arrays.items():
                stream.writelines(layout.add(Entry.of(key, array)))
            for index, rows in enumerate(blocks(run.offered, run.problem.batch_size)):
                for name, values in run.values(rows).items():
                    stream.writelines(layout.add(Entry.of(f"parameters.{name}.{index}", values)))
                    own = coordinates[name][rows] if coordinates else None
                    if own is not None and not np.array_equal(own.ravel(), values.ravel()):
                        stream.writelines(layout.add(Entry.of(f"coordinates.{name}.{index}", own)))
            stream.write(layout.end())

    def take_over(self, paths: Sequence[Path]) -> None:
        """Keep an earlier job's rounds too, for a job that goes on from this one."""
        for number, path in enumerate(paths):
            key = f"{self._folder}/earlier-{number:06}.npz"
            with path.open("rb") as source, self._files.writing(key) as copy:
                shutil.copyfileobj(source, copy)

    def reusable(self) -> list[Path]:
        names = [name for name in self._files.names(self._folder) if name.startswith("earlier-")]
        earlier = [self._files.local_path(f"{self._folder}/{name}") for name in names]
        return [*earlier, *self.paths().values()]

    def paths(self) -> dict[int, Path]:
        """Return the file of each finished round, in order."""
        stems = (name.removesuffix(".npz") for name in self._files.names(self._folder))
        rounds = sorted(map(int, filter(str.isdecimal, stems)))
        return {round: self._files.local_path(f"{self._folder}/{round}.npz") for round in rounds}

    def entries(self) -> list[Entry]:
        """Return all rounds as the arrays of one npz, which are read only as they are sent."""
        paths = self.paths()
        if not (rounds := {number: open_npz(path) for number, path in paths.items()}):
            return []
        first = next(iter(rounds.values()))
        small = {key: first[key] for key in ("format_version", "observation_names")}
        small["round"] = np.repeat(list(rounds), [len(one["members"]) for one in rounds.values()])
        for key in ("members", "seconds", "failures"):
            # NumPy would pad numbers that it joins to text, such as a twin's "truth".
            small[key] = np.array([item for one in rounds.values() for item in one[key].tolist()])
        entries = [Entry.of(key, array) for key, array in small.items()]
        large: dict[str, list[tuple[int, str]]] = {}
        for number, arrays in rounds.items():
            for key in arrays:
                if key == "predictions" or key.startswith("parameters."):
                    large.setdefault(key.rpartition(".")[0] or key, []).append((number, key))
        for whole, parts in large.items():

            def read(parts: list[tuple[int, str]] = parts) -> Iterator[NDArray[Any]]:
                for number, key in parts:
                    yield from map(np.ravel, iter_rows(paths[number], key, _BLOCK_BYTES))

            shape = (len(small["round"]), *first[parts[0][1]].shape[1:])
            entries.append(Entry.of_blocks(whole, shape, np.dtype(float), read))
        return entries + _unobserved(list(rounds.values()))


def _unobserved(rounds: list[dict[str, NDArray[Any]]]) -> list[Entry]:
    """A run that did not give an output has NaN for it."""
    own = [one["unobserved.names"].tolist() for one in rounds]
    columns = {name: at for at, name in enumerate(dict.fromkeys(sum(own, list[str]())))}

    def read() -> Iterator[NDArray[Any]]:
        for names, one in zip(own, rounds, strict=True):
            at = [columns[name] for name in names]
            for values in one["unobserved.values"]:
                (row := np.full(len(columns), np.nan))[at] = values
                yield row

    shape = (sum(len(one["members"]) for one in rounds), len(columns))
    names = Entry.of("unobserved.names", np.array(list(columns)))
    values = Entry.of_blocks("unobserved.values", shape, np.dtype(float), read)
    return [names, values] if columns else []
