"""Members with a geology of their own, which moves their predictions and is never updated.

y = A x + g, with x ~ N(0, I) and, for each member, g ~ N(0, G). The geology is one more error, so
with noise of covariance R the posterior of x has the covariance P = (I + Aᵀ (G + R)⁻¹ A)⁻¹ and the
mean P Aᵀ (G + R)⁻¹ d.

A simulator's run number k uses the files of member k mod N, and trials are numbered from N on in
batches of N. So row j of every batch has geology j, as long as no batch is larger than the ensemble
and no member fails.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.suite.case import Case, Values, external, normal, stream_for


def linear_case(
    name: str, seed: int, slope: np.ndarray, geology: np.ndarray, std: float, observed: np.ndarray
) -> Case:
    names = "abcde"[: slope.shape[1]]
    root = np.linalg.cholesky(geology)

    def model(values: Values) -> np.ndarray:
        x = np.column_stack([values[entry] for entry in names])
        own = stream_for(f"{name} members", seed).standard_normal((len(x), len(slope)))
        return x @ slope.T + own @ root.T

    weighted = np.linalg.solve(geology + std**2 * np.eye(len(slope)), slope).T
    covariance = np.linalg.inv(np.eye(len(names)) + weighted @ slope)
    moments = zip(covariance @ weighted @ observed, np.sqrt(np.diag(covariance)), strict=True)
    request = external(dict.fromkeys(names, normal(0, 1)), seed, values=observed, std=std)
    exact = dict(zip(names, moments, strict=True))
    return Case(name, "geologies", name == "one", request, model, exact=exact)


def one(seed: int) -> Case:
    """y = a + g, with g of 0.3 and 0.5 ± 0.3 observed. The exact spread is 0.39."""
    return linear_case("one", seed, np.ones((1, 1)), np.full((1, 1), 0.3**2), 0.3, np.array([0.5]))


def several(seed: int) -> Case:
    """Five parameters of falling influence. The geology is twice the noise, and correlated."""
    slope = stream_for("several slope", 0).standard_normal((12, 5)) * [1, 0.7, 0.4, 0.2, 0.05]
    geology = 0.5**2 * np.exp(-np.abs(np.subtract.outer(range(12), range(12))) / 3)
    stream = stream_for("several", seed)
    errors = np.linalg.cholesky(geology + 0.25**2 * np.eye(12)) @ stream.standard_normal(12)
    observed = slope @ stream.standard_normal(5) + errors
    return linear_case("several", seed, slope, geology, 0.25, observed)


def cases(tuning: bool, seeds: list[int]) -> Iterator[Case]:
    return map(one if tuning else several, seeds)
