"""Bounds in a linear update: draw what would have been measured, then take that as measured."""

import numpy as np
from scipy.linalg.blas import dger
from scipy.special import log_ndtr, ndtri_exp

from etda_core.analysis.linearisation.jacobians import Jacobians
from etda_core.analysis.linearisation.responses import Responses
from etda_core.support.arrays import Matrix, Vector
from etda_core.support.parallel import blocks

_SWEEPS = 40
_LEADING_DIRECTIONS = 16
_CACHED_VALUES = 2**15


def latent_values(
    jacobians: Jacobians, expected: Matrix, responses: Responses, stream: np.random.Generator
) -> Matrix:
    """Return for each member 0 for the measured values, and a draw that keeps each bound.

    `expected` is the residual at the prior's mean. For a linear model the draws are exact.
    """
    bound, count = responses.is_bound, int(np.count_nonzero(responses.is_bound))
    if not bound.all():
        multipliers = jacobians.solve(-expected, ~bound)
        expected = expected + jacobians.response(multipliers) + multipliers @ jacobians.noise
    root = jacobians.covariance_root(np.argsort(bound, kind="stable"))[-count:, -count:]
    values = np.zeros_like(expected)
    means, signs = expected[:, bound], responses.sides[responses.sides != 0]
    basis = responses.bounds_basis
    _, scales, axes = np.linalg.svd(root)
    if basis is None:
        values[:, bound] = signs * below_zero(means * signs, scales, axes * signs, stream)
    else:
        axes = axes @ basis.T
        axes *= signs
        values[:, bound] = signs * below_zero(means @ basis.T * signs, scales, axes, stream) @ basis
    return values


def below_zero(means: Matrix, scales: Vector, axes: Matrix, stream: np.random.Generator) -> Matrix:
    """Draw from a normal distribution about each row of means, with every value held below zero.

    Its standard deviations are `scales` along the k orthonormal rows of `axes`, and 1 across them.
    Gibbs steps change the values, and go along the leading axes, in which those would creep. For M
    rows of b values, a sweep costs O(M b k).
    """
    leading = axes[:_LEADING_DIRECTIONS]
    leading = leading * np.sign(leading.sum(axis=1) + 1e-300)[:, None]
    values, along_means, precision = means, leading @ means.T, None
    if len(axes) == means.shape[1]:
        precision = (axes.T / scales**2) @ axes
    else:  # These steps are shorter, so that the values must start with their spread.
        rest = slice(len(leading), None)
        sizes = np.sqrt(np.maximum(scales[rest] ** 2 - 1, 0))
        values = means + (stream.standard_normal((len(means), len(sizes))) * sizes) @ axes[rest]
    values = np.minimum(values, -1.0, order="C")
    for _ in range(_SWEEPS if means.shape[1] > 1 else 1):
        for direction, scale, along in zip(leading, scales, along_means, strict=False):
            low, high = _room(values, direction)
            step = _between(along - values @ direction, scale, low, high, stream)
            values = dger(1.0, direction, step, a=values.T, overwrite_a=True).T
        if precision is None:
            values = _all_at_once(values, means, scales, axes, stream)
        else:
            values = _one_by_one(values, means, precision, stream)
    return np.asarray(values)


def _room(values: Matrix, direction: Vector) -> tuple[Vector, Vector]:
    """Return the least and the most that each row can go along a direction, and stay below zero."""
    low, high = np.empty((2, len(values)))
    for rows in blocks(len(values), max(1, _CACHED_VALUES // len(direction))):
        rates = direction / np.minimum(values[rows], -1e-300)
        low[rows], high[rows] = rates.max(axis=1, initial=0), rates.min(axis=1, initial=0)
    with np.errstate(divide="ignore", over="ignore"):
        return -1 / np.abs(low), 1 / np.abs(high)


def _one_by_one(
    values: Matrix, means: Matrix, precision: Matrix, stream: np.random.Generator
) -> Matrix:
    offsets = np.asfortranarray(np.minimum(values, 0) - means)
    for index, row in enumerate(precision):
        centre = offsets[:, index] - offsets @ row / row[index]
        most = -means[:, index]
        offsets[:, index] = _between(centre, row[index] ** -0.5, most - np.inf, most, stream)
    return np.asarray(np.minimum(means + offsets, 0, order="C"))


def _all_at_once(
    values: Matrix, means: Matrix, scales: Vector, axes: Matrix, stream: np.random.Generator
) -> Matrix:
    """The values are a smooth part plus N(0, I). Draw that part given them, and then them anew."""
    gains = np.maximum(1 - scales**-2.0, 0)
    shocks = stream.standard_normal((len(values), len(axes))) * np.sqrt(gains)
    return _negative(means + ((values - means) @ axes.T * gains + shocks) @ axes, stream)


def _negative(centres: Matrix, stream: np.random.Generator) -> Matrix:
    """Draw from N(centre, 1) below zero. A draw above it keeps its quantile among those above."""
    values = centres + stream.standard_normal(centres.shape)
    own = centres[(above := values > 0)]
    logs = log_ndtr(own - values[above]) - log_ndtr(own) + log_ndtr(-own)
    values[above] = np.minimum(own + ndtri_exp(np.minimum(logs, -1e-16)), 0)
    return values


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
