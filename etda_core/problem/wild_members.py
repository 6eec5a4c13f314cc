"""Finding runs whose predictions are no answer of the model's, but a sign that it broke."""

import numpy as np

from etda_core.problem.observations import ObservationSet
from etda_core.support.arrays import Matrix

_ABSURD_DISTANCE = 1e10


def absurd_members(observations: ObservationSet, predictions: Matrix) -> dict[int, str]:
    """Return the rows with a response such as 1e30, which simulators write for "no value".

    Such a response lies ten orders of magnitude further from the median than the members'
    usual spread and the observation's error.
    """
    errors = np.nan_to_num(observations.std) + 1e-6 * np.abs(observations.values)
    suspect = np.flatnonzero(np.ptp(predictions, axis=0) > _ABSURD_DISTANCE * errors)
    if not suspect.size:
        return {}
    responses = predictions[:, suspect]
    distance = np.abs(responses - np.median(responses, axis=0))
    scale = np.median(distance, axis=0) + errors[suspect]
    absurd = distance > _ABSURD_DISTANCE * np.where(scale > 0, scale, 1.0)
    return {
        int(row): f"its prediction of {observations.names[suspect[column]]} is "
        f"{responses[row, column]:g}, out of all proportion to the others'"
        for row in np.flatnonzero(absurd.any(axis=1))
        for column in [np.argmax(absurd[row])]
    }
