"""Six aquifers on which methods are judged, and their reference posteriors.

Each is a truth drawn from its prior, seen through heads at scattered points. The noise is a share
of the range of the true heads there.
"""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

import etda_core
from etda_core.support.cache import cache_directory

Request = dict[str, Any]


def head(value: float | str) -> Request:
    return {"type": "head", "value": value}


def flux(value: float) -> Request:
    return {"type": "flux", "value": value}


def wells(*rows: tuple[float, float, float]) -> list[Request]:
    return [{"name": f"W{n}", "location": [x, y], "rate": q} for n, (x, y, q) in enumerate(rows)]


@dataclass(frozen=True)
class Aquifer:
    cells: tuple[int, int]
    log_k: Request
    heads: int
    noise: float
    model: Request
    scalars: Request = field(default_factory=dict)


CLOSED = flux(0)
AQUIFERS = {
    "strip": Aquifer(
        (32, 32),
        {"std": 0.7, "range": 0.5},
        heads=16,
        noise=0.02,
        model={"boundary": {"west": head(1), "south": CLOSED, "north": CLOSED}},
    ),
    "mound": Aquifer((40, 40), {"std": 1.0, "range": 0.4}, 36, 0.01, {"source": 10}),
    "rough": Aquifer(
        (36, 36),
        {"std": 1.5, "range": 0.5},
        heads=25,
        noise=0.005,
        model={"boundary": {"west": head(1), "north": CLOSED}, "wells": wells((0.7, 0.6, -0.2))},
    ),
    "wellfield": Aquifer(
        (56, 56),
        {"std": 1.3, "range": 0.5},
        heads=60,
        noise=0.005,
        model={
            "boundary": {"west": head(1), "south": flux(0.2), "north": CLOSED},
            "wells": wells((0.3, 0.7, -0.3), (0.6, 0.3, -0.3), (0.8, 0.8, 0.2)),
        },
    ),
    "valley": Aquifer(
        (60, 40),
        {"std": 1.0, "range": 0.5, "covariance": "matern32"},
        heads=40,
        noise=0.01,
        model={
            "source": "recharge",
            "boundary": {
                "west": head("west"),
                "east": head("east"),
                "south": CLOSED,
                "north": CLOSED,
            },
            "wells": wells((0.6, 0.45, -0.5)),
        },
        scalars={
            "recharge": {"type": "lognormal", "log_mean": 0.5, "log_std": 0.4},
            "west": {"type": "normal", "mean": 0, "std": 0.1},
            "east": {"type": "uniform", "low": 0.5, "high": 1.5},
        },
    ),
    "regional": Aquifer(
        (100, 100),
        {"std": 1.0, "range": [0.6, 0.3]},
        heads=100,
        noise=0.01,
        model={
            "source": 1,
            "boundary": {"west": head(1), "south": CLOSED},
            "wells": wells((0.4, 0.4, -0.3), (0.7, 0.65, -0.2)),
        },
    ),
}


@cache
def request_for(name: str, truth: int = 0) -> Request:
    """Return the case with its observed values. Another `truth` gives another case like it."""
    aquifer, stream = AQUIFERS[name], np.random.default_rng([list(AQUIFERS).index(name), truth])
    points = stream.uniform(0.05, 0.95, (aquifer.heads, 2)).round(3).tolist()
    grid = dict(zip(("nx", "ny"), aquifer.cells, strict=True))
    permeability = {"type": "log", "values": "log_k"}
    request = {
        "model": {"type": "darcy", "grid": grid, "permeability": permeability, **aquifer.model},
        "prior": {"log_k": {"type": "gaussian_field", **aquifer.log_k}, **aquifer.scalars},
    }
    exact = {
        "observations": {"locations": points, "std": 1e-12},
        "twin": {"seed": int(stream.integers(2**32))},
        "method": {"type": "importance_sampling"},
        "ensemble_size": 2,
    }
    heads = etda_core.assimilate(request | exact).arrays["observations"]
    std = float(f"{aquifer.noise * np.ptp(heads):.3g}")
    values = (heads + std * stream.standard_normal(len(heads))).round(6).tolist()
    return request | {"observations": {"locations": points, "values": values, "std": std}}


def moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return values.mean(axis=0), values.std(axis=0, ddof=1)


@cache
def reference(name: str) -> dict[str, np.ndarray]:
    """Return each prior entry's posterior mean and spread, from long chains with their own seed."""
    request = request_for(name) | {"method": {"type": "hmc"}, "ensemble_size": 4000, "seed": 0}
    key = hashlib.sha256(json.dumps(request, sort_keys=True).encode()).hexdigest()[:16]
    if not (path := cache_directory() / f"aquifer-{name}-{key}.npz").exists():
        result = etda_core.assimilate(request)
        measures = result.summary.diagnostics.method_measures
        if measures["r_hat"] > 1.05:
            raise SystemExit(f"The reference for {name} has not converged: {measures}")
        found = {entry: moments(result.arrays[f"posterior.{entry}"]) for entry in request["prior"]}
        np.savez(path, runs=result.summary.diagnostics.model_runs, **found, **measures)
    with np.load(path) as saved:
        return dict(saved)


def error_and_spread(name: str, members: np.ndarray, entry: str = "log_k") -> tuple[float, float]:
    """Return the mean's RMS error in posterior standard deviations, and the spread's ratio."""
    (true_mean, true_std), (mean, std) = reference(name)[entry], moments(members)
    error = np.sqrt(np.mean(((np.reshape(mean, true_mean.shape) - true_mean) / true_std) ** 2))
    return float(error), float(np.mean(np.reshape(std, true_std.shape) / true_std))
