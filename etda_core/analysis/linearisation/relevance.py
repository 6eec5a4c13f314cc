"""Which few of many parameters the data depend on.

A regression that expects the same Jacobian along every parameter spreads a steep one over them all.
"""

import numpy as np

from etda_core.analysis.linearisation.history import History
from etda_core.analysis.linearisation.jacobians import Jacobians
from etda_core.analysis.linearisation.metric import Metric
from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.support.arrays import Vector


def suggested_emphasis(history: History, metric: Metric, jacobians: Jacobians) -> Vector | None:
    """Return a factor for each coordinate's expected Jacobian, if a few of them stand out."""
    if not SETTINGS.relevance or metric.is_large:
        return None
    informed = history.combined(jacobians.informed_directions()) * metric.prior.std
    relevance = np.sum(informed**2, axis=0)
    if not relevance.sum() ** 2 < SETTINGS.relevant_share * len(relevance) * np.sum(relevance**2):
        return None
    return np.asarray(np.sqrt(relevance / relevance.mean() + SETTINGS.relevance_floor))
