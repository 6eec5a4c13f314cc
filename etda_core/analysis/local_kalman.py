"""The local ensemble transform Kalman filter."""

import numpy as np

from etda_core.analysis.checks import checked_arrays
from etda_core.analysis.kalman import etkf, kalman_transform
from etda_core.analysis.localization import Localization, whiten_symmetrically
from etda_core.analysis.observations import Observations
from etda_core.arrays import IntArray, Matrix


def letkf(
    ensemble: Matrix,
    predictions: Matrix,
    observations: Observations,
    *,
    locations: Matrix,
    radius: float,
) -> Matrix:
    """Return the analysis ensemble, with an ETKF of its own for each parameter."""
    ensemble, predictions = checked_arrays(ensemble, predictions, observations)
    places = Localization(locations, observations, radius=radius, parameters=ensemble.shape[1])
    offsets, innovation = whiten_symmetrically(predictions, observations)

    def update(values: Matrix, near: IntArray, tapers: Matrix) -> Matrix:
        for row, root in zip(values, np.sqrt(tapers), strict=True):
            transform = kalman_transform(offsets[:, near] * root, innovation[near] * root)
            row += transform.change @ (row @ transform.basis)
        return values

    analysis = places.update(ensemble, update)
    analysis[:, places.unlocated] = etkf(ensemble[:, places.unlocated], predictions, observations)
    return analysis
