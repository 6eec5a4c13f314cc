"""Rank-normalised split R-hat and bulk effective sample size.

Vehtari, Gelman, Simpson, Carpenter & Bürkner (2021), arXiv:1903.08008. Draws are shaped
quantities × chains × steps, with at least four steps.
"""

import numpy as np
from scipy.special import ndtri

from etda_core.analysis.sampling.r_hat import LARGEST_R_HAT
from etda_core.support.arrays import FloatArray, Vector

LEAST_STEPS = 4


def rank_r_hat(draws: FloatArray) -> Vector:
    """Return the larger R-hat of the ranks, and of the ranks of the distances from the median."""
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    return np.maximum(_r_hat(_scores(halves)), _r_hat(_scores(folded)))


def effective_draws(draws: FloatArray) -> Vector:
    """Return how many independent draws would give as good a mean of the ranks' normal scores."""
    scores = _scores(_halves(draws))
    _, chains, steps = scores.shape
    within, pooled = _variances(scores)
    waves = np.fft.rfft(scores - scores.mean(axis=2, keepdims=True), 2 * steps)
    lagged = np.fft.irfft(np.square(np.abs(waves)).mean(axis=1))[:, :steps] / steps
    correlation = 1 - (within[:, None] - lagged) / np.maximum(pooled, 1e-300)[:, None]
    correlation[:, 0] = 1
    # Geyer's rule: sums of neighbouring lags are positive and fall, and the rest is noise.
    pairs = correlation[:, : steps - steps % 2].reshape(len(scores), -1, 2).sum(axis=2)
    time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1) - 1
    return np.asarray(chains * steps / np.maximum(time, 1 / np.log10(chains * steps)))


def _halves(draws: FloatArray) -> FloatArray:
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


def _scores(draws: FloatArray) -> FloatArray:
    flat = draws.reshape(len(draws), -1)
    ranks = np.empty(flat.shape)
    for row, values in zip(ranks, flat, strict=True):
        _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
        row[:] = (np.cumsum(counts) - (counts - 1) / 2)[which]
    return np.asarray(ndtri((ranks - 3 / 8) / (flat.shape[1] + 1 / 4))).reshape(draws.shape)


def _variances(draws: FloatArray) -> tuple[Vector, Vector]:
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / draws.shape[2]) + draws.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(draws: FloatArray) -> Vector:
    within, pooled = _variances(draws)
    ratio = np.divide(
        pooled, within + pooled / LARGEST_R_HAT**2, out=np.ones(len(draws)), where=pooled > 0
    )
    return np.asarray(np.sqrt(ratio))
