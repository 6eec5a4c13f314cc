"""Fitting the model's error to an ensemble's residuals, by maximum likelihood.

Each round makes one step of expectation–maximisation: the members' residuals are taken as draws
from N(0, R + K), for the stated errors R and the model's error K. So what the members leave open
counts as error, and K shrinks from above as they close in. First each kind's series share one K, in
units of their stated errors. Then each series gets a size and a time of its own, as far as its
readings outweigh that.
"""

from typing import Literal, TypeAlias

import numpy as np
from scipy.optimize import minimize

from etda_core.analysis.model_error.screening import rejects, unexplained, wild_readings
from etda_core.analysis.model_error.series import Learnt, ModelError, Series
from etda_core.analysis.observations import Observations
from etda_core.support.arrays import IntArray, Matrix, Vector

_MOST_MEMBERS, _FEWEST_MEMBERS = 100, 4
_WILD_MEMBER = 25.0
"""Times the median misfit."""
_PASSES = 4
_MOST_POOLED = 4000
_LONG_SPREAD = 0.5
"""Of log(long / short). Parameters mimic the long part, so that the residuals say little of it."""
_SPARSER, _FEWEST_READINGS = 8, 4
_OWN_SPREAD = 0.7
"""Of the logarithms of a series' size and time, about its kind's."""
_OWN_FACTORS = np.exp(np.sinh(np.linspace(-2.2, 2.2, 15)))
_DRAWS = 6
_NOTHING = Learnt(None, np.empty(0, np.int64), np.empty(0))

When: TypeAlias = Literal["if rejected", "always", "at once"]
"""When there is an error of the model. Unless the data reject the stated errors, "always" takes it
from what the ensemble cannot explain. "At once" is for updates that cannot be taken back."""


def learn(
    stated: Observations, series: Series, predictions: Matrix, earlier: Learnt | None, when: When
) -> Learnt:
    misfits = stated.misfit(predictions)
    usual = np.flatnonzero(misfits <= _WILD_MEMBER * max(float(np.median(misfits)), len(stated)))
    measured = np.flatnonzero(stated.sides == 0)
    if len(usual) < _FEWEST_MEMBERS or not len(measured) or np.median(misfits) > 1e100:
        return earlier or _NOTHING
    residuals = stated.whiten(predictions[usual[:_MOST_MEMBERS]] - stated.values)[:, measured]
    std, own = stated.std[measured], series.select(measured)
    if stated.correlations is not None:  # Only one factor on all of it is learnt.
        count = len(measured)
        std, own = np.ones(count), Series([""], [""], np.zeros(count, np.int64), std * np.nan)
    weights, wild = np.ones(len(measured)), np.zeros(len(measured), dtype=bool)
    left = unexplained(residuals, weights)
    for _ in range(_PASSES if stated.correlations is None else 0):
        if not (found := wild_readings(left, residuals, own) & ~wild).any():
            break
        wild |= found
        weights[found] = left.std[found] ** 2 / np.abs(left.data[found])
        left = unexplained(residuals, weights)
    error, again = None, when != "if rejected" or bool(earlier and earlier.error)
    is_rejected = when == "at once" or rejects(left, own, again=again)
    if is_rejected or when == "always":
        rows = residuals if is_rejected else left.data[None]
        error = _fitted(rows[:, ~wild] * std[~wild], std[~wild], own.select(~wild))
    if error and stated.correlations is not None:
        sizes = error.white[0] * np.nan_to_num(series.medians(stated.std))
        error = ModelError(sizes, 0 * sizes, 1 + 0 * sizes, 0 * sizes, 1 + 0 * sizes)
    return Learnt(error, measured[wild], (std / weights)[wild])


def _fitted(residuals: Matrix, std: Vector, series: Series) -> ModelError:
    mean = residuals.mean(axis=0)
    anomalies = residuals[:_DRAWS] - mean
    # E[rᵀ A r] = r̄ᵀ A r̄ + E[aᵀ A a]. Scatter beyond what r̄ shows of K is an unfinished match's.
    scatter, shown = np.mean((anomalies / std) ** 2), max(np.mean((mean / std) ** 2) - 1, 0)
    share = min(1.0, shown / scatter) if scatter else 0.0
    rows = np.vstack([mean, anomalies * np.sqrt(share / len(anomalies))])
    units = np.nan_to_num(series.medians(std))
    pooled = ModelError(*np.outer([0.0, 0, 1, 0, 1], np.ones(len(units))))
    for kind in series.of_each_kind():
        some = _some_readings(series, kind)
        scale = units[series.index[some]]
        found = _pooled(rows[:, some] / scale, std[some] / scale, series.select(some))
        for part, value in zip(pooled, found, strict=True):
            part[kind] = value[kind]
    pooled = pooled.scaled(units)
    if np.count_nonzero(series.counts) == 1 and len(std) <= _MOST_POOLED:
        return pooled

    spacings = _spacings(series)

    def costs(size: Vector | float, time: float) -> Vector:
        prior = (np.log(size) ** 2 + np.log(time) ** 2) / _OWN_SPREAD**2
        return np.asarray(
            series.sums(_costs(rows, std, spacings, pooled.scaled(size, time))) + prior
        )

    size = _best(np.array([costs(one, 1.0) for one in _OWN_FACTORS]))
    return pooled.scaled(size, _best(np.array([costs(size, one) for one in _OWN_FACTORS])))


def _spacings(series: Series) -> list[Series]:
    """Return the series, and then with every 8th reading, every 64th and so on.

    Their likelihoods are averaged, or K would only be fitted to the changes between neighbours.
    """
    longest = series.counts.max() if np.isfinite(series.gaps).any() else 1
    sparser = int(np.log(max(longest / _FEWEST_READINGS, 1)) / np.log(_SPARSER))
    return [series.interleaved(_SPARSER**power) for power in range(1 + sparser)]


def _costs(rows: Matrix, std: Vector, spacings: list[Series], error: ModelError) -> Vector:
    """Return each observation's share of −2 log likelihood, for the sum of the rows' squares."""
    from etda_core.analysis.model_error.likelihood import Likelihood

    stated = Observations(0 * std, std=std)
    likelihoods = (Likelihood(stated, one, error, std**2) for one in spacings)
    costs = [np.sum(one.whiten(rows) ** 2, axis=0) + one.log_variances for one in likelihoods]
    return np.asarray(np.mean(costs, axis=0))


def _some_readings(series: Series, kind: IntArray) -> IntArray:
    """Return a kind's readings, evenly thinned if they are many."""
    rows = series.order[np.isin(series.index[series.order], kind)]
    return rows[:: -(-len(rows) // _MOST_POOLED)]


def _pooled(rows: Matrix, std: Vector, series: Series) -> ModelError:
    """Return the error that all these series share."""
    gaps = series.gaps[np.isfinite(series.gaps) & (series.gaps > 0)]
    is_timed, ones = len(gaps) > 0, np.ones(len(series.labels))
    record = float(np.ptp(series.times[np.isfinite(series.times)])) if is_timed else 1.0

    spacings = _spacings(series)

    def error_at(logs: Vector) -> ModelError:
        white, short, time, long = np.exp(logs) if is_timed else (np.exp(logs[0]), 0, 1, 0)
        return ModelError(*np.outer([white, short, time, long, record], ones))

    def cost(logs: Vector) -> float:
        prior = ((logs[3] - logs[1]) / _LONG_SPREAD) ** 2 if is_timed else 0
        return float(_costs(rows, std, spacings, error_at(logs)).sum() + prior)

    size = np.log(max(float(np.sqrt(np.sum(rows**2) / len(std))), 0.1))
    start, limits = [size], [(np.log(1e-3), size + 3)]
    if is_timed:
        least = min(np.log(np.median(gaps) / 2), np.log(record))
        start = [size - 2, size - 0.5, (least + np.log(record)) / 2, size - 0.5]
        limits = [limits[0], limits[0], (least, np.log(record)), limits[0]]
    return error_at(
        minimize(
            cost, start, method="L-BFGS-B", bounds=limits, options={"eps": 1e-5, "ftol": 1e-7}
        ).x
    )


def _best(costs: Matrix) -> Vector:
    """Return each series' factor: the mean of its logarithm, given factors × series of costs."""
    weights = np.exp((costs.min(axis=0) - costs) / 2) * np.gradient(np.log(_OWN_FACTORS))[:, None]
    return np.asarray(np.exp(np.log(_OWN_FACTORS) @ weights / weights.sum(axis=0)))
