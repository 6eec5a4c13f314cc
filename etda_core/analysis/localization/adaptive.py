"""A square-root Kalman update localised by correlation, for parameters without a location."""

import numpy as np
from scipy.special import ndtri

from etda_core.analysis.localization.letkf import LocalFilter
from etda_core.analysis.localization.reach import whiten_symmetrically
from etda_core.analysis.observations import Observations
from etda_core.support.arrays import Matrix
from etda_core.support.parallel import map_blocks

_FALSE_ALARM_RATE = 0.05
_BLOCK_NUMBERS = 2**18


def adaptive_etkf(ensemble: Matrix, predictions: Matrix, observations: Observations) -> Matrix:
    """Give each parameter its own ETKF, from the observations that it correlates with.

    Fisher's z = √(M − 3) atanh|ρ| is standard normal for a chance correlation. An observation's
    precision is tapered from 0, at the z that any of m chance correlations passes one time in
    twenty, to its full value at z + 1. A parameter that no observation reaches stays as it was.
    """
    offsets, innovation = whiten_symmetrically(predictions, observations)
    local_filter = LocalFilter(offsets, innovation)
    directions = _unit_columns(offsets - offsets.mean(axis=0))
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
        tapers = np.clip(z - threshold, 0, 1)
        block += local_filter.scattered_increments(anomalies, parameter, observation, tapers)

    map_blocks(update, analysis.shape[1], max(64, _BLOCK_NUMBERS // max(members, count)))
    return analysis


def _unit_columns(anomalies: Matrix) -> Matrix:
    norms = np.linalg.norm(anomalies, axis=0)
    return np.asarray(anomalies / np.where(norms > 0, norms, 1))
