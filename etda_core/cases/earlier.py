"""A run that an earlier etda started goes on with the translation that it was started with."""

import tomllib
from dataclasses import replace
from typing import Any

import numpy as np

from etda_core.cases.base import ARRAYS, REQUEST, SIMULATORS, Case
from etda_core.cases.workspace import RunFolder
from etda_core.formats.arrays.npz import open_npz


def stored_simulator(folder: RunFolder) -> dict[str, Any]:
    (simulator,) = tomllib.loads((folder.path / SIMULATORS).read_text())["simulators"].values()
    return dict(simulator)


def stored_case(case: Case, folder: RunFolder) -> Case:
    """Its simulator names files by their whole paths, so a case that has moved keeps today's."""
    simulator = stored_simulator(folder)
    arrays = open_npz(folder.path / ARRAYS) if folder.has(ARRAYS) else {}
    return replace(
        case,
        request=folder.read_json(REQUEST),
        simulator=simulator if f"{case.path.parent}/" in str(simulator) else case.simulator,
        texts={name: (folder.path / name).read_bytes() for name in case.texts},
        arrays={key: np.array(values) for key, values in arrays.items()},
    )


def has_the_same_tables(case: Case, folder: RunFolder) -> bool:
    """The first folders have no digest of a control file's tables, only what came of them."""
    if case.objective is None or not case.tables:
        return True
    old, new, objective = folder.read_json(REQUEST), case.request, case.objective
    # Their errors were the noise, whatever the weight.
    weights = np.where(objective.weights > 0, objective.weights, np.inf)
    errors = np.where(np.isnan(objective.noise), 1 / weights, objective.noise)
    return (
        stored_simulator(folder).get("scalars") == case.simulator.get("scalars")
        and _moments(old) == _moments(new)
        and all(
            old["observations"].get(key) == new["observations"].get(key)
            for key in ("names", "values", "assimilate", "relations")
        )
        and np.allclose(old["observations"].get("std", errors), errors, rtol=1e-12, atol=1e-29)
    )


def _moments(request: dict[str, Any]) -> dict[tuple[str, str], float]:
    return {
        (name, key): value
        for entry in request["prior"].values()
        for key in ("mean", "std", "low", "high")
        for name, value in zip(entry["names"], entry.get(key, ()), strict=False)
    }
