"""Draws with less sampling error than chance would give them."""

import numpy as np

from etda_core.analysis.gaussian_prior import GaussianPrior
from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.support.arrays import Matrix

_MEMBERS_PER_DIRECTION = 3


def anchors_from(members: Matrix, prior: GaussianPrior) -> Matrix:
    """Return the members less their mean; if they are many, with exactly the prior's covariance."""
    anchors = members - members.mean(axis=0)
    if not SETTINGS.even_draws or _MEMBERS_PER_DIRECTION * anchors.shape[1] > len(anchors):
        return np.asarray(anchors)
    std = np.where(prior.std > 0, prior.std, 1)
    scores = anchors / std
    wanted = prior.times_covariance(np.diag(1 / std)) / std
    found = scores.T @ scores / (len(scores) - 1)
    scores = scores @ matrix_power(found, -0.5) @ matrix_power(wanted, 0.5)
    return np.asarray(scores * std * (prior.std > 0))


def evened(noise: Matrix, responses: Matrix) -> Matrix:
    """Return the noise centred; and where `responses` vary most, uncorrelated and of variance 1."""
    noise = noise - noise.mean(axis=0)
    if not SETTINGS.even_draws:
        return np.asarray(noise)
    patterns, scales, directions = np.linalg.svd(responses, full_matrices=False)
    count = int(np.sum(scales[: len(noise) // _MEMBERS_PER_DIRECTION] > 1e-9 * scales[0]))
    patterns, directions = patterns[:, :count], directions[:count]
    before = noise @ directions.T
    after = before - patterns @ (patterns.T @ before)
    after = after @ matrix_power(after.T @ after / (len(noise) - 1), -0.5)
    return np.asarray(noise + (after - before) @ directions)


def matrix_power(matrix: Matrix, exponent: float) -> Matrix:
    """Raise a covariance to a power, leaving out the directions in which it is nil."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-12 * values.max(initial=0)
    return np.asarray((vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T)
