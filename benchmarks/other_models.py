"""ipls beside ES-MDA at equal runs, on three models whose posteriors are known exactly."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.special import exp1

import etda_core
from benchmarks.few_runs import SEEDS
from benchmarks.timing import print_cells, print_header
from tests.sample_requests import cubic_response

SCRIPT = Path(__file__).parents[1] / "examples/script/request.json"
Case = tuple[dict, Callable, np.ndarray, np.ndarray]
"""A request, its model, and the posterior's means and standard deviations."""


def by_quadrature(points: np.ndarray, misfits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weights = np.exp((misfits.min() - misfits) / 2)
    mean = np.average(points, 0, weights)
    return mean, np.sqrt(np.average((points - mean) ** 2, 0, weights))


def cubic() -> Case:
    request = etda_core.example("cubic")
    ((name, prior),), observations = request["prior"].items(), request["observations"]
    points = np.linspace(0, 10, 10_001)
    residuals = (cubic_response({name: points})[:, 0] - observations["values"]) / observations[
        "std"
    ]
    misfits = residuals**2 + ((points - prior["mean"]) / prior["std"]) ** 2
    return request, cubic_response, *by_quadrature(points, misfits)


def script() -> Case:
    """The example's request, with its program's formula in place of the program."""

    def theis(values: dict) -> np.ndarray:
        transmissivity, days = values["transmissivity"][:, None], np.r_[2, 10, 60, 240, 1440] / 1440
        argument = 30**2 * values["storativity"][:, None] / (4 * transmissivity * days)
        return 800 / (4 * np.pi * transmissivity) * exp1(argument)

    request = json.loads(SCRIPT.read_text()) | {"model": {"type": "external"}}
    observed = etda_core.assimilate(request, model=theis).arrays["observations"]
    logs = np.mgrid[5.5:6.7:601j, np.log(5e-5) : np.log(1e-3) : 601j].reshape(2, -1)
    residuals = theis(dict(zip(request["prior"], np.exp(logs), strict=True)))[:, :4] - observed[:4]
    misfits = np.sum((residuals / 0.02) ** 2, axis=1) + ((logs[0] - 5.7) / 0.5) ** 2
    return request, theis, *by_quadrature(np.exp(logs.T), misfits)


def linear(size: int) -> Case:
    stream = np.random.default_rng(0)
    slope = stream.normal(size=(5000, size)) / np.sqrt(size)
    observed = slope @ stream.normal(size=size) + stream.normal(size=5000)
    request = {
        "prior": {"x": {"type": "gaussian_vector", "mean": [0] * size, "std": 1}},
        "observations": {"values": observed, "std": 1},
    }
    covariance = np.linalg.inv(np.eye(size) + slope.T @ slope)
    mean = covariance @ slope.T @ observed
    return request, lambda values: values["x"] @ slope.T, mean, np.sqrt(np.diag(covariance))


def score(case: Case, method: dict, members: int) -> str:
    request, model, mean, std = case
    request = request | {"model": {"type": "external"}, "method": method, "ensemble_size": members}
    found = []
    for seed in SEEDS:
        arrays = etda_core.assimilate(request | {"seed": seed}, model=model).arrays
        values = np.column_stack([arrays[f"posterior.{name}"] for name in request["prior"]])
        error = np.sqrt(np.mean(((values.mean(axis=0) - mean) / std) ** 2))
        found.append([error, np.mean(values.std(axis=0, ddof=1) / std)])
    return "{:.2f}, {:.2f}".format(*np.mean(found, axis=0))


def main() -> None:
    print_header("Model", "Runs", "`ipls`: error, spread", "`esmda`")
    for label, case, members, rounds in (
        ("The cubic", cubic(), 100, 8),
        ("The script example", script(), 12, 3),
        ("The same", script(), 100, 8),
        ("Linear, 5,000 observations of 50 unknowns", linear(50), 100, 8),
        ("The same, of 500", linear(500), 100, 8),
    ):
        methods = ({"type": "ipls", "rounds": rounds}, {"type": "esmda", "steps": rounds})
        print_cells(label, str(members * (rounds + 1)), *(score(case, m, members) for m in methods))


if __name__ == "__main__":
    main()
