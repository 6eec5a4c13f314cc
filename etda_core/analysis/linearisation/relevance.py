"""Which few of many parameters the data depend on.

A regression that expects the same slope along every parameter spreads a steep one over them all.
"""

import numpy as np

from etda_core.analysis.linearisation.record import Metric, Record
from etda_core.analysis.linearisation.slopes import Slopes
from etda_core.support.arrays import Vector

_MOST_COORDINATES = 20_000
"""Each new emphasis has all the record's products taken again."""
_FEW = 1 / 3
"""Of the coordinates. Chance alone spreads one response's slope over that many."""
_FLOOR = 0.01
"""So that a parameter which the runs have overlooked can still be found."""


def suggested_emphasis(record: Record, metric: Metric, slopes: Slopes) -> Vector | None:
    """Return a factor for each coordinate's expected slope, if a few of them stand out."""
    if len(metric.prior.std) > _MOST_COORDINATES:
        return None
    informed = metric(record.combined(slopes.informed_directions())) * metric.prior.std
    relevance = np.sum(informed**2, axis=0)
    if not relevance.sum() ** 2 < _FEW * len(relevance) * np.sum(relevance**2):
        return None
    return np.asarray(np.sqrt(relevance / relevance.mean() + _FLOOR))
