"""Bounds in a linear update: draw what would have been measured, then take that as measured."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from etda_core.analysis.linearisation.jacobians import Jacobians
from etda_core.support.arrays import Matrix, Vector

_SWEEPS = 40
_LEADING_DIRECTIONS = 16


def latent_values(
    jacobians: Jacobians, expected: Matrix, sides: Vector, stream: np.random.Generator
) -> Matrix:
    """Return for each member 0 for the measured values, and a draw that keeps each bound.

    `expected` is the residual at the prior's mean. For a linear model the draws are exact.
    """
    bound, count = sides != 0, int(np.count_nonzero(sides))
    if not bound.all():
        multipliers = jacobians.solve(-expected, ~bound)
        expected = expected + jacobians.response(multipliers) + multipliers @ jacobians.noise
    root = jacobians.covariance_root(np.argsort(bound, kind="stable"))[-count:, -count:]
    values = np.zeros_like(expected)
    signs = sides[bound]
    values[:, bound] = signs * below_zero(expected[:, bound] * signs, root * signs, stream)
    return values


def below_zero(means: Matrix, root: Matrix, stream: np.random.Generator) -> Matrix:
    """Draw from N(mean, rootᵀ root) for each row, with every value held below zero.

    Gibbs steps go along the axes, and along the leading directions, in which those would creep.
    """
    _, scales, axes = np.linalg.svd(root)
    precision = (axes.T / scales**2) @ axes
    leading = axes[:_LEADING_DIRECTIONS]
    leading = leading * np.sign(leading.sum(axis=1) + 1e-300)[:, None]
    values = np.minimum(means, -1.0)
    for _ in range(_SWEEPS if len(root) > 1 else 1):
        for direction, scale in zip(leading, scales, strict=False):
            rising, falling = direction > 1e-12, direction < -1e-12
            high = (-values[:, rising] / direction[rising]).min(axis=1, initial=np.inf)
            low = (-values[:, falling] / direction[falling]).max(axis=1, initial=-np.inf)
            step = _between((means - values) @ direction, scale, low, high, stream)
            values = np.minimum(values + np.outer(step, direction), 0)
        offsets = np.asfortranarray(values - means)
        for index, row in enumerate(precision):
            centre = offsets[:, index] - offsets @ row / row[index]
            most = -means[:, index]
            offsets[:, index] = _between(centre, row[index] ** -0.5, most - np.inf, most, stream)
        values = np.minimum(means + offsets, 0)
    return np.asarray(values)


def _between(
    mean: Vector, std: float, low: Vector, high: Vector, stream: np.random.Generator
) -> Vector:
    """Draw from a truncated normal at evenly spread quantiles; like inputs give like draws."""
    shares = (stream.permutation(len(mean)) + 0.5) / len(mean)
    first, last = (low - mean) / std, (high - mean) / std
    # The lower tail is the precise one.
    sign = np.where(first > 0, -1.0, 1.0)
    logs = np.logaddexp(
        np.log1p(-shares) + log_ndtr(sign * first), np.log(shares) + log_ndtr(sign * last)
    )
    return np.asarray(np.clip(mean + std * sign * ndtri_exp(np.minimum(logs, -1e-16)), low, high))
