"""Accuracy against model runs, for every method and for iterative_ensemble_smoother's ES-MDA.

python -m benchmarks.accuracy [field] [modes] [cubic] [--targets-only]
"""

import argparse
import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import etda_core
from benchmarks.timing import print_cells, print_header
from etda_core.analysis.observations import Observations
from etda_core.formats.inputs import Inputs, local_files
from etda_core.methods.base import MethodContext
from etda_core.methods.mcmc import MarkovChains
from etda_core.problem import Problem
from etda_core.spec.methods.chains import Mcmc
from etda_core.spec.request import JobRequest
from etda_core.support.arrays import FloatArray, Matrix, Vector
from etda_core.support.cache import cache_directory
from etda_core.support.limits import Limits
from etda_core.support.parallel import use_cores

Request = dict[str, Any]

SEEDS = range(1, 6)
MEMBERS = 1000
BURN_IN = 500
CHAINS = Mcmc(type="mcmc", steps=4000, burn_in=BURN_IN)
CHAIN_COUNT = 250
THINNING = 10

TEMPERED, ESMDA = "`tempered_etpf`", "`esmda`, 8 steps"
MATCHED = "`esmda`, 8 steps, `match_prior`"
PEER = "iterative_ensemble_smoother's ES-MDA, 8 steps"
METHODS: dict[str, Request] = {
    "`importance_sampling`": {"type": "importance_sampling"},
    "`etpf`": {"type": "etpf"},
    "`etpf`, second order": {"type": "etpf", "second_order": True},
    "`etpf`, Sinkhorn": {"type": "etpf", "transport": "sinkhorn"},
    "`letpf`, radius 0.3": {"type": "letpf", "radius": 0.3},
    "`etkf`": {"type": "etkf"},
    "`letkf`, radius 0.6": {"type": "letkf", "radius": 0.6},
    "`esmda`, 4 steps": {"type": "esmda"},
    "`esmda`, adaptive": {"type": "esmda", "steps": "adaptive"},
    ESMDA: {"type": "esmda", "steps": 8},
    MATCHED: {"type": "esmda", "steps": 8, "match_prior": True},
    PEER: {"type": "esmda", "steps": 8},
    "`tempered_etpf`, no moves": {"type": "tempered_etpf", "moves": 0},
    "`tempered_etpf`, 3 moves": {"type": "tempered_etpf", "moves": 3},
    "`tempered_etpf`, 3 moves, Kalman share 0.5": {
        "type": "tempered_etpf",
        "moves": 3,
        "kalman_share": 0.5,
    },
    TEMPERED: {"type": "tempered_etpf"},
    "`mcmc`, 200 steps": {"type": "mcmc", "steps": 200},
}


@dataclass(frozen=True)
class Posterior:
    values: dict[str, FloatArray]
    weights: Vector
    model_runs: int

    def moments(self, name: str) -> tuple[FloatArray, FloatArray]:
        mean = np.average(self.values[name], axis=0, weights=self.weights)
        variance = np.average((self.values[name] - mean) ** 2, axis=0, weights=self.weights)
        return mean, np.sqrt(variance)


@dataclass(frozen=True)
class Case:
    title: str
    request: Request
    measure: Callable[[Posterior], dict[str, float]]
    targets: dict[str, dict[str, tuple[float, float]]]
    """For each method that has any, the range in which a figure must lie with every seed."""


def small_darcy(example: str) -> Request:
    """Return the example on 20 × 20 cells, observed by interpolation, with its own twin seed."""
    request = etda_core.example(example)
    request["model"]["grid"] = {"nx": 20, "ny": 20}
    del request["model"]["kernel_width"]
    return request


def field_case() -> Case:
    request = small_darcy("field-informative")
    request["observations"]["std"] = 0.01
    mean, std = reference_moments(request)

    def measure(posterior: Posterior) -> dict[str, float]:
        found_mean, found_std = posterior.moments("log_k")
        error = np.sqrt(np.mean(((found_mean - mean) / std) ** 2))
        return {"Mean error": error, "Spread": float(np.mean(found_std / std))}

    targets = {
        TEMPERED: {"Mean error": (0, 0.10), "Spread": (0.9, 1.1), "Model runs": (0, 200_000)},
        ESMDA: {"Mean error": (0, 0.12), "Spread": (0.9, 1.1)},
        MATCHED: {"Mean error": (0, 0.12), "Spread": (0.9, 1.1)},
    }
    return Case("Field", request, measure, targets)


def two_mode_case() -> Case:
    request = small_darcy("layered-informative")
    request["model"]["permeability"]["throw"] = 0
    request["prior"] = {
        name: {"type": "uniform", "low": low, "high": high}
        for name, low, high in (("a", 0, 1), ("b", 0, 1), ("k1", 1, 15), ("k2", 1, 15))
    }
    request["observations"] = {"locations": [[x / 10, 0.5] for x in range(1, 10)], "std": 0.004}
    request["twin"]["truth"] = {"a": 0.8, "b": 0.25, "k1": 12, "k2": 2}

    def measure(posterior: Posterior) -> dict[str, float]:
        contrast = posterior.values["k1"] - posterior.values["k2"]
        regions = {"First mode": contrast >= 2, "Second mode": contrast <= -2}
        regions["Between"] = np.abs(contrast) < 2
        return {name: float(posterior.weights @ inside) for name, inside in regions.items()}

    targets = {"First mode": (0.35, 0.65), "Second mode": (0.35, 0.65), "Between": (0, 0.03)}
    return Case("Two modes", request, measure, {TEMPERED: targets})


def cubic_case(observed: float) -> Case:
    request = etda_core.example("cubic")
    request["observations"]["values"] = [observed]
    u = np.linspace(-4, 12, 160_001)
    response = 7 / 12 * u**3 - 7 / 2 * u**2 + 8 * u
    density = np.exp(-0.5 * (u - 4) ** 2 - 0.5 * ((response - observed) / 4) ** 2)
    mean, std = Posterior({"u": u}, density, 0).moments("u")

    def measure(posterior: Posterior) -> dict[str, float]:
        found_mean, found_std = posterior.moments("u")
        return {
            "Error of the mean": float(abs(found_mean - mean)),
            "Spread": float(found_std / std),
        }

    title = f"Cubic, observed {observed} (by quadrature: {mean:.5f} ± {std:.5f})"
    targets = {"Error of the mean": (0, 0.02), "Spread": (0.85, 1.15)}
    return Case(title, request, measure, {TEMPERED: targets})


class Forward:
    """A request's model as a function of coordinates, for loops that `assimilate` does not run."""

    def __init__(self, request: Request) -> None:
        inputs = Inputs(local_files(Path()), Limits())
        self.problem = Problem(JobRequest.model_validate(request), inputs)
        self.prior = self.problem.parameters.draw(self.problem.seed, np.arange(self.problem.size))
        quick = etda_core.assimilate(request | {"method": {"type": "etkf"}, "ensemble_size": 10})
        values = np.asarray(quick.arrays["observations"])
        self.observations = Observations(values, std=request["observations"]["std"])

    def physical(self, coordinates: Matrix) -> dict[str, FloatArray]:
        return self.problem.parameters.physical(coordinates)

    def __call__(self, coordinates: Matrix) -> Matrix:
        return self.problem.model.run(self.physical(coordinates)).predictions


def reference_moments(request: Request) -> tuple[FloatArray, FloatArray]:
    """Return the mean and standard deviation of log k over long chains' pooled states."""
    request = request | {"method": CHAINS.model_dump(), "ensemble_size": CHAIN_COUNT, "seed": 0}
    forward = Forward(request)
    # The observed values change with the prior and the model, so a stale file is never used.
    key = json.dumps([request, forward.observations.values.round(9).tolist()], sort_keys=True)
    path = cache_directory() / f"accuracy-{hashlib.sha256(key.encode()).hexdigest()[:16]}.npz"
    if not path.exists():
        np.savez(path, **run_chains(forward))
    with np.load(path) as saved:
        means, squares, r_hat = saved["means"], saved["squares"], float(saved["r_hat"])
    mean = means.mean(axis=0)
    std = np.sqrt(squares.mean(axis=0) - mean**2)
    error = np.sqrt(np.mean(means.var(axis=0, ddof=1) / len(means) / std**2))
    print(
        f"Reference: {len(means)} chains of {CHAINS.steps} steps; largest split "
        f"R-hat {r_hat:.3f}; its own mean error, from the scatter between chains, {error:.4f}."
    )
    if r_hat > 1.05:
        raise SystemExit("The reference has not converged, so no accuracy is reported.")
    return mean, std


def run_chains(forward: Forward) -> dict[str, Any]:
    context = MethodContext(forward.observations, forward.problem.seed)
    method = MarkovChains(context, forward.prior, CHAINS)
    sums = squares = np.zeros(())
    count = 0
    with use_cores():
        while not method.done:
            method.tell(forward(method.ensemble))
            if method.move_count > BURN_IN and method.move_count % THINNING == 0:
                states = method.ensemble if method.states is None else method.states
                field = forward.physical(states)["log_k"]
                sums, squares, count = sums + field, squares + field**2, count + 1
    return {"means": sums / count, "squares": squares / count, "r_hat": method.measures["r_hat"]}


def run_peer(request: Request) -> Posterior:
    """Run the peer with its defaults, on the same prior members and observations."""
    from iterative_ensemble_smoother import ESMDA

    forward, steps = Forward(request), request["method"]["steps"]
    ensemble, observations = forward.prior, forward.observations
    smoother = ESMDA(observations.std**2, observations.values, alpha=steps, seed=request["seed"])
    for _ in range(steps):
        smoother.prepare_assimilation(Y=forward(ensemble).T)
        ensemble = np.ascontiguousarray(smoother.assimilate_batch(X=ensemble.T).T)
    return Posterior(forward.physical(ensemble), np.full(MEMBERS, 1 / MEMBERS), steps * MEMBERS)


def run_ours(request: Request) -> Posterior:
    result = etda_core.assimilate(request | {"evaluate_posterior": False})
    values = {name: np.asarray(result.arrays[f"posterior.{name}"]) for name in request["prior"]}
    truth_runs = "twin" in request
    model_runs = result.summary.diagnostics.model_runs - truth_runs
    return Posterior(values, np.asarray(result.arrays["weights"]), model_runs)


def figures(case: Case, label: str) -> dict[str, list[float]]:
    """Return each figure, for each seed."""
    rows = []
    for seed in SEEDS:
        request = case.request | {"method": METHODS[label], "ensemble_size": MEMBERS, "seed": seed}
        posterior = run_peer(request) if label == PEER else run_ours(request)
        rows.append({"Model runs": posterior.model_runs, **case.measure(posterior)})
    return {name: [row[name] for row in rows] for name in rows[0]}


def written(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:.3f}"


def report(case: Case, *, targets_only: bool) -> None:
    """Print each method's range over the seeds, then whether each target is met."""
    print(f"\n{case.title}")
    found: dict[str, dict[str, list[float]]] = {}
    for label in case.targets if targets_only else METHODS:
        if "radius" in METHODS[label] and "log_k" not in case.request["prior"]:
            continue
        found[label] = figures(case, label)
        if len(found) == 1:
            print_header("Method", *found[label])
        ends = [(written(min(values)), written(max(values))) for values in found[label].values()]
        print_cells(label, *("–".join(dict.fromkeys(pair)) for pair in ends))
    print()
    for label, targets in case.targets.items():
        for name, (low, high) in targets.items():
            values = found[label][name]
            met = low <= min(values) and max(values) <= high
            print(
                f"{'met' if met else 'MISSED'}: {label}, {name.lower()} in "
                f"[{low:,}, {high:,}]. By seed: {'  '.join(map(written, values))}"
            )


CASES: dict[str, Callable[[], list[Case]]] = {
    "field": lambda: [field_case()],
    "modes": lambda: [two_mode_case()],
    "cubic": lambda: [cubic_case(48), cubic_case(150)],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; default: all")
    parser.add_argument("--targets-only", action="store_true", help="skip the other methods")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()!r}")
    for name in arguments.cases or CASES:
        for case in CASES[name]():
            report(case, targets_only=arguments.targets_only)


if __name__ == "__main__":
    main()
