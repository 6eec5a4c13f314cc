"""A case of the suite, and what the families share in making one."""

import os
import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import etda_core
from benchmarks.aquifers import Request

Values = dict[str, np.ndarray]


@dataclass(frozen=True)
class Case:
    name: str
    family: str
    tuning: bool
    request: Request
    """All but the method and the ensemble's size."""
    model: Callable[[Values], np.ndarray] | None
    """None where the request names a built-in model."""
    truth: Values = field(default_factory=dict)
    exact: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    """The exact posterior's mean and standard deviation, by prior name."""
    teams: dict[str, float] = field(default_factory=dict)
    """What others scored on the same held-out data."""


def external(prior: Request, seed: int, **observations: object) -> Request:
    plain = {name: np.asarray(value).tolist() for name, value in observations.items()}
    return {"model": {"type": "external"}, "prior": prior, "observations": plain, "seed": seed}


def lognormal(median: float, log_std: float) -> Request:
    return {"type": "lognormal", "log_mean": float(np.log(median)), "log_std": log_std}


def normal(mean: float, std: float) -> Request:
    return {"type": "normal", "mean": mean, "std": std}


def stream_for(label: str, seed: int) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(label.encode()), seed])


def draw(prior: Request, stream: np.random.Generator) -> Values:
    """Return one draw of the priors, as the truth of a twin whose model says nothing."""
    request = external(prior, 0, std=[1.0]) | {
        "twin": {"seed": int(stream.integers(2**32))},
        "method": {"type": "importance_sampling"},
        "ensemble_size": 2,
    }
    arrays = etda_core.assimilate(request, model=lambda v: np.zeros((len(members(v)), 1))).arrays
    return {name: arrays[f"truth.{name}"] for name in prior}


def members(values: Values) -> list[Values]:
    return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]


def one_by_one(run: Callable[[Values], np.ndarray]) -> Callable[[Values], np.ndarray]:
    """Turn a model of one member into one of many. A run that is not finite has failed."""

    def model(values: Values) -> np.ndarray:
        with np.errstate(all="ignore"):
            rows = np.array([np.ravel(run(member)) for member in members(values)])
        return np.where(np.isfinite(rows), rows, np.nan)

    return model


def sample_folder(name: str) -> Path | None:
    if not (folder := os.environ.get("ETDA_SAMPLE_DATA")):
        print(f"Skipped {name}: ETDA_SAMPLE_DATA does not name the sample files.", file=sys.stderr)
        return None
    return Path(folder, name)
