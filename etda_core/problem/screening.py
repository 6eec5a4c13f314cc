"""Finding observations that the prior's predictions cannot follow."""

from typing import Literal, TypeAlias

import numpy as np
from scipy.special import ndtri, stdtrit

from etda_core.analysis.statistics import Statistics
from etda_core.problem.observations import ObservationSet
from etda_core.spec.observations import USUAL_THRESHOLD, OutlierRule
from etda_core.support.arrays import BoolArray, Matrix, Vector

Flag: TypeAlias = Literal["outlier", "no_spread"]
_FALSE_ALARMS = 0.01
_MOST_SKEW = 12.0
_QUANTILE = 1.645
_VIOLATION = 1e-7
"""As in PESTPP-IES."""


def flag_observations(observations: ObservationSet, prior: Statistics) -> dict[str, Flag]:
    """Flag, by name, assimilated observations that the prior's predictions cannot follow."""
    no_spread = prior.std <= np.maximum(1e-14 * np.abs(prior.mean), 1e-9 * observations.std)
    flagged = outliers(observations, prior) | (no_spread & observations.assimilate)
    return {
        observations.names[index]: "no_spread" if no_spread[index] else "outlier"
        for index in np.flatnonzero(flagged)
    }


def outliers(
    observations: ObservationSet, prior: Statistics, rule: OutlierRule | None = None
) -> BoolArray:
    values, std = observations.values, observations.std
    threshold, rule = observations.spec.outlier_threshold, rule or observations.spec.outlier_rule
    outlier = np.abs(values - prior.mean) > threshold * (prior.std + std)
    if prior.members is not None and rule == "range":
        # The largest of so many draws of the noise is expected here, by Blom's formula.
        count = len(prior.members)
        reach = ndtri((count - 0.375) / (count + 0.25)) * std * (observations.sides == 0)
        outlier = values + reach < prior.members.min(axis=0)
        outlier |= values - reach > prior.members.max(axis=0)
    outlier &= observations.assimilate
    if prior.members is not None and rule == "tails":
        outlier &= (values < prior.members.min(axis=0)) | (values > prior.members.max(axis=0))
        if threshold == USUAL_THRESHOLD and outlier.any():
            chance = _FALSE_ALARMS / (2 * int(observations.assimilate.sum()))
            members = prior.members[:, outlier]
            outlier[outlier] = _beyond_the_tail(members, values[outlier], std[outlier], chance)
    # A bound that every member keeps is no conflict.
    return np.asarray(outlier & (observations.sides * (values - prior.mean) <= 0))


def violations(observations: ObservationSet, predictions: Matrix) -> dict[int, str]:
    """Return why each row is dropped that breaks one of `drop_violations`."""
    strict = set(observations.spec.drop_violations or ())
    causes: dict[int, str] = {}
    for column, name in enumerate(observations.names):
        if name in strict:
            excess = predictions[:, column] - observations.values[column]
            excess = side * excess if (side := observations.sides[column]) else np.abs(excess)
            for row in np.flatnonzero(excess > _VIOLATION).tolist():
                causes.setdefault(row, f"it violates {name}")
    return causes


def _beyond_the_tail(members: Matrix, values: Vector, std: Vector, chance: float) -> BoolArray:
    """Judge by a shifted lognormal through three quantiles, as skewed as the sample allows."""
    count, side = len(members), np.sign(values - members[0])
    low, middle, high = np.quantile(members * side, [0.05, 0.5, 0.95], axis=0)
    skew = np.divide(high - middle, middle - low, out=np.full(len(low), np.inf), where=middle > low)
    skew = np.clip(skew * np.exp(min(4 / np.sqrt(count), 0.5)), 1.001, _MOST_SKEW)
    score = -stdtrit(max(count - 1, 30), chance)
    # A rate before breakthrough varies in too few members for a quantile to show.
    scale = np.maximum(high - middle, ((members * side).max(axis=0) - middle) / (2 * skew))
    reach = scale * (skew ** (score / _QUANTILE) - 1) / (skew - 1)
    return np.asarray(values * side - middle > np.hypot(reach, score * std))
