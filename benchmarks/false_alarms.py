"""How often each warning fires in 120 twins whose prior is right.

A third are linear, a third Darcy flow, and a third a pumping test with two scalars. The true spread
is the closed form, that of ES-MDA with 2000 members, and that of a dense grid.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy.special import exp1

import etda_core
from benchmarks.timing import print_cells, print_header

TWINS = 120
METHODS = ({"type": "ipls"}, {"type": "esmda", "steps": 8})
Twin = tuple[dict, Callable | None, np.ndarray]
"""A request, its external model if any, and the posterior's standard deviations."""


def linear(stream: np.random.Generator) -> Twin:
    size, count = 150, int(stream.choice([5, 15, 30, 60, 100]))
    places = np.linspace(0, 1, size)
    covariance = np.exp(-np.abs(places[:, None] - places) / 0.1)
    slope = np.exp(-(((places - stream.random((count, 1))) / 0.01) ** 2))
    std = float(stream.choice([0.1, 0.5]))
    truth = stream.multivariate_normal(np.zeros(size), covariance, method="cholesky")
    request = {
        "model": {"type": "external"},
        "prior": {"x": {"type": "gaussian_vector", "mean": [0] * size, "covariance": covariance}},
        "observations": {"values": slope @ truth + std * stream.normal(size=count), "std": std},
    }
    posterior = np.linalg.inv(np.linalg.inv(covariance) + slope.T @ slope / std**2)
    return request, lambda values: values["x"] @ slope.T, np.sqrt(np.diag(posterior))


def darcy(stream: np.random.Generator) -> Twin:
    points = stream.uniform(0.05, 0.95, (stream.choice([8, 16, 35, 60]), 2))
    permeability = {"type": "log", "values": "x"}
    request = {
        "model": {"type": "darcy", "grid": {"nx": 16, "ny": 16}, "permeability": permeability},
        "prior": {"x": {"type": "gaussian_field", "std": 1.0, "range": 0.5}},
        "observations": {"locations": points, "std": float(stream.choice([0.01, 0.03]))},
        "twin": {"seed": int(stream.integers(2**32))},
    }
    request["model"]["source"] = 10
    large = {"method": METHODS[1], "ensemble_size": 2000, "seed": 0}
    return request, None, etda_core.assimilate(request | large).arrays["posterior.x"].std(axis=0)


def pumping_test(stream: np.random.Generator) -> Twin:
    times = np.geomspace(0.01, 1, stream.choice([5, 20, 60]))

    def drawdowns(values: dict) -> np.ndarray:
        transmissivity, storativity = np.exp(values["x"].T[:, :, None] + [[[5]], [[-8]]])
        return 100 / transmissivity * exp1(900 * storativity / (4 * transmissivity * times))

    truth = stream.normal(size=(1, 2))
    observed = drawdowns({"x": truth})[0] + 0.1 * stream.normal(size=len(times))
    request = {
        "model": {"type": "external"},
        "prior": {"x": {"type": "gaussian_vector", "mean": [0, 0], "std": 1}},
        "observations": {"values": observed, "std": 0.1},
    }
    centre, axes = truth[0], np.eye(2) * 0.5
    for _ in range(4):
        grid = centre + np.mgrid[-5:5:61j, -5:5:61j].reshape(2, -1).T @ axes
        misfits = np.sum((drawdowns({"x": grid}) - observed) ** 2 / 0.01, 1) + np.sum(grid**2, 1)
        weights = np.exp((misfits.min() - misfits) / 2)
        centre = np.average(grid, 0, weights)
        covariance = np.cov(grid.T, aweights=weights, ddof=0)
        axes = np.linalg.cholesky(covariance + axes.T @ axes / 400).T
    return request, drawdowns, np.sqrt(np.diag(covariance))


def main() -> None:
    runs = []
    for index in range(TWINS):
        stream = np.random.default_rng([1, index])
        request, model, std = (linear, darcy, pumping_test)[index % 3](stream)
        request |= {"ensemble_size": int(stream.choice([50, 100])), "seed": index}
        for method in METHODS:
            result = etda_core.assimilate(request | {"method": method}, model=model)
            spread = np.mean(result.arrays["posterior.x"].std(axis=0, ddof=1) / std)
            runs.append((method["type"], spread, {one.code for one in result.summary.warnings}))
    print_header("Method", "Spread", "Twins", "Warnings")
    bands = {"under 0.8": (0, 0.8), "0.8 to 0.9": (0.8, 0.9), "over 0.9": (0.9, np.inf)}
    for method in METHODS:
        for label, (low, high) in bands.items():
            found = [
                one for name, spread, one in runs if name == method["type"] and low <= spread < high
            ]
            counts = Counter(code for codes in found for code in codes)
            listed = ", ".join(f"`{code}` {count}" for code, count in counts.most_common())
            print_cells(f"`{method['type']}`", label, str(len(found)), listed)


if __name__ == "__main__":
    main()
