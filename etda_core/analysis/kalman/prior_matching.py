"""Taking the sampling error out of a standard normal ensemble."""

import numpy as np

from etda_core.support.arrays import Matrix


def match_prior(ensemble: Matrix, predictions: Matrix) -> tuple[Matrix, Matrix]:
    """Return the nearest ensemble with mean 0 and covariance I, and its predictions.

    The members move little, so the predictions follow by their linear regression on the members,
    and each keeps its residual: no model is run. On a linear model they are exact. Members are
    rows, and must outnumber the coordinates.
    """
    anomalies = ensemble - ensemble.mean(axis=0)
    left, singular, right = np.linalg.svd(anomalies, full_matrices=False)
    matched = np.sqrt(len(ensemble) - 1) * left @ right
    jacobian = right.T @ (left.T @ (predictions - predictions[0]) / singular[:, None])
    return matched, predictions + (matched - ensemble) @ jacobian
