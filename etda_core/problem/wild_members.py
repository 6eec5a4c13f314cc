"""Finding runs whose predictions are no answer of the model's, but a sign that it broke.

A heavy tail must not pass for that, since dropping it would bias the posterior. So a prediction is
wild only if it is a no-data code, or if a void parts it from the others that their own tail cannot
explain.
"""

import numpy as np
from scipy.special import stdtrit

from etda_core.formats.gaps import far_codes, is_usual_code
from etda_core.problem.observations import ObservationSet
from etda_core.support.arrays import BoolArray, Matrix, Vector
from etda_core.support.parallel import blocks

_LEAST_VOID = 30.0
_LEAST_ERRORS = 300.0
_VOID_BESIDE_TIES = 1e4
_ABSURD_VOID = 1e10
_LOGNORMAL_CHANCE = 1e-9
_BLOCK_VALUES = 2**22


def absurd_members(
    observations: ObservationSet, predictions: Matrix, prior: Matrix | None = None
) -> dict[int, str]:
    """Return the rows that are plainly broken, each with the reason.

    After the first round, `prior` holds its predictions. A member that merely lags behind an
    ensemble that has narrowed is then not wild, since it is no stranger to the prior.
    """
    errors = np.nan_to_num(observations.std) + 1e-6 * np.abs(observations.values)
    causes: dict[int, str] = {}
    # A held-out prediction moves nothing, so it costs no member.
    for column in filter(observations.assimilate.__getitem__, _suspects(predictions, errors)):
        values, observed = predictions[:, column], observations.values[column]
        coded = far_codes(np.append(values, observed))[:-1] & (values != observed)
        coded &= not coded.all()
        wild = np.zeros_like(coded)
        wild[~coded] = _beyond_a_void(values[~coded], observed, errors[column])
        if prior is not None and wild.any():
            pooled = np.concatenate([values[wild], prior[:, column]])
            wild[wild] = _beyond_a_void(pooled, observed, errors[column])[: wild.sum()]
        for row in np.flatnonzero(coded | wild).tolist():
            why = "a no-data code" if coded[row] else "out of all proportion to the others'"
            name = observations.table.label(column)
            causes.setdefault(row, f"its prediction of {name} is {values[row]:g}, {why}")
    return causes


def coded_members(observations: ObservationSet, predictions: Matrix) -> dict[int, str]:
    """Return the rows that hold a no-data code. This needs no observed values."""
    causes: dict[int, str] = {}
    for column in np.flatnonzero(is_usual_code(predictions).any(axis=0)).tolist():
        values, name = predictions[:, column], observations.table.label(column % len(observations))
        for row in np.flatnonzero(far_codes(values)).tolist():
            causes.setdefault(row, f"its prediction of {name} is {values[row]:g}, a no-data code")
    return causes


def _suspects(predictions: Matrix, errors: Vector) -> list[int]:
    """Return the few columns that are worth a closer look."""
    low, high = predictions.min(axis=0), predictions.max(axis=0)
    suspect = is_usual_code(low) | is_usual_code(high)
    with np.errstate(over="ignore"):
        wide = np.flatnonzero(~suspect & (high - low > _LEAST_ERRORS * errors))
        sample = predictions[:: max(1, len(predictions) // 1000)]
        for block in blocks(len(wide), _BLOCK_VALUES // len(sample)):
            columns, half = wide[block], len(sample) // 2
            ordered = np.sort(sample[:, columns], axis=0)
            shortest_half = (ordered[half:] - ordered[: len(ordered) - half]).min(axis=0)
            suspect[columns] = high[columns] - low[columns] > _LEAST_VOID / 2 * shortest_half
    return list(np.flatnonzero(suspect).tolist())


def _beyond_a_void(values: Vector, observed: float, error: float) -> BoolArray:
    """Mark the values that lie many times as far from the median as all the rest."""
    count = len(values)
    if count < 3:
        return np.zeros(count, dtype=bool)
    with np.errstate(over="ignore", invalid="ignore"):
        centre = np.median(values)
        distances = np.abs(values - centre)
        ordered = np.sort(distances)
        usual, rest = ordered[(count - 1) // 2], ordered[count // 2 : -1]
        limits = _voids(ordered, error) * rest
        least = max(_LEAST_ERRORS * error, _LEAST_VOID * abs(observed - centre))
        limits = np.maximum(limits, least)
        limit = limits[ordered[-len(rest) :] > limits].min(initial=np.inf)
        wild: BoolArray = distances > min(limit, _ABSURD_VOID * (usual + error or 1.0))
    return wild & ~_in_lognormal_tail(values, wild) if wild.any() else wild


def _voids(ordered: Vector, error: float) -> Vector:
    """Return the factor by which a distance must exceed each of the outer half, but for the last.

    It grows with the square of the rest's own tail, measured as their largest distance over their
    median one; for small ensembles, which say little about their tail; and for a group so large
    that it may be a second regime.
    """
    count = len(ordered)
    usual, rest = ordered[(count - 1) // 2], ordered[count // 2 : -1]
    if usual <= error / 100:
        # Most predict one value, as a rate before breakthrough. Only two that do not show a scale.
        return np.where(ordered[count // 2 - 1 : -2] > error, _VOID_BESIDE_TIES, np.inf)
    voids = np.maximum(4 * (rest / usual) ** 2 * (1 + (55 / count) ** 3), _LEAST_VOID)
    beyond = np.arange(len(rest), 0, -1)
    return np.where(beyond > max(1, count // 4), 100 * voids, voids)


def _in_lognormal_tail(values: Vector, wild: BoolArray) -> BoolArray:
    """Mark the values that are ordinary among the others' logarithms."""
    signed = values * np.sign(np.median(values))
    if (rest := signed[~wild]).min() <= 0 or len(rest) < 4:
        return np.zeros_like(wild)
    logs = np.log(rest)
    reach = -stdtrit(len(rest) - 1, _LOGNORMAL_CHANCE) * logs.std(ddof=1)
    return np.asarray((signed > 0) & (np.log(np.maximum(signed, 1e-300)) < logs.mean() + reach))
