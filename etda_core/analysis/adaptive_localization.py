"""A square-root Kalman update localised by correlation, for parameters without a location."""

import numpy as np
from scipy.special import ndtri

from etda_core.analysis.localization import whiten_symmetrically
from etda_core.analysis.observations import Observations
from etda_core.arrays import FloatArray, Matrix, Vector
from etda_core.parallel import blocks, map_blocks

_FALSE_ALARM_RATE = 0.05
_BLOCK_NUMBERS = 2**20


def adaptive_etkf(ensemble: Matrix, predictions: Matrix, observations: Observations) -> Matrix:
    """Give each parameter its own ETKF, from the observations that it correlates with.

    Fisher's z = √(M − 3) atanh|ρ| is standard normal for a chance correlation. An observation's
    precision is tapered from 0, at the z that any of m chance correlations passes one time in
    twenty, to its full value at z + 1. A parameter that no observation reaches stays as it was.
    """
    responses, innovation = _independent(predictions, observations)
    directions = _unit_columns(responses.T)
    members, count = predictions.shape
    threshold = -ndtri(_FALSE_ALARM_RATE / (2 * count))
    z_scale = np.sqrt(max(members - 3, 1))
    analysis = np.array(ensemble, dtype=np.float64)

    def update(columns: slice) -> None:
        block = analysis[:, columns]
        anomalies = block - block[0]
        anomalies -= anomalies.mean(axis=0)
        correlations = np.abs(_unit_columns(anomalies).T @ directions)
        parameter, observation = np.nonzero(correlations > np.tanh(threshold / z_scale))
        z = z_scale * np.arctanh(np.minimum(correlations[parameter, observation], 1 - 1e-15))
        root_taper = np.sqrt(np.clip(z - threshold, 0, 1))
        counts = np.bincount(parameter, minlength=block.shape[1])
        starts = np.cumsum(counts) - counts
        # Parameters with equally many observations make one batch of equal-sized problems.
        for size in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == size)
            for batch in blocks(len(alike), max(1, _BLOCK_NUMBERS // (size * members))):
                pairs = starts[alike[batch], None] + np.arange(size)
                chosen, scale = observation[pairs], root_taper[pairs, None]
                block[:, alike[batch]] += _increments(
                    anomalies.T[alike[batch], :, None],
                    responses[chosen] * scale,
                    innovation[chosen, None] * scale,
                ).T

    map_blocks(update, analysis.shape[1], max(16, _BLOCK_NUMBERS // max(members, count)))
    return analysis


def _independent(predictions: Matrix, observations: Observations) -> tuple[Matrix, Vector]:
    """Return the anomalies (m × M) and the innovation, whitened and divided by √(M − 1)."""
    offsets, innovation = whiten_symmetrically(predictions, observations)
    mean, root = offsets.mean(axis=0), np.sqrt(len(offsets) - 1)
    return np.ascontiguousarray((offsets - mean).T / root), (innovation - mean) / root


def _unit_columns(anomalies: Matrix) -> Matrix:
    norms = np.linalg.norm(anomalies, axis=0)
    return np.asarray(anomalies / np.where(norms > 0, norms, 1))


def _increments(anomalies: FloatArray, responses: FloatArray, innovation: FloatArray) -> Matrix:
    """Return n × M increments from n × M × 1, n × k × M and n × k × 1, in the smaller space."""
    _, size, members = responses.shape
    if size < members:
        eigenvalues, axes = np.linalg.eigh(responses @ responses.mT)
        root = np.sqrt(1 + np.maximum(eigenvalues, 0))[..., None]
        loadings = axes.mT @ (responses @ anomalies)
        pull = axes.mT @ innovation
        contraction = responses.mT @ (axes @ (loadings / (root * (1 + root))))
    else:
        eigenvalues, axes = np.linalg.eigh(responses.mT @ responses)
        root = np.sqrt(1 + np.maximum(eigenvalues, 0))[..., None]
        loadings = axes.mT @ anomalies
        pull = axes.mT @ (responses.mT @ innovation)
        contraction = axes @ (loadings * (1 - 1 / root))
    shift = (loadings / root).mT @ (pull / root)
    return np.asarray(shift - contraction)[..., 0]
