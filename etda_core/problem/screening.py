"""Finding observations that the prior's predictions cannot follow."""

from typing import Literal, TypeAlias

import numpy as np

from etda_core.analysis.statistics import Statistics
from etda_core.problem.observations import ObservationSet

Flag: TypeAlias = Literal["outlier", "no_spread"]


def flag_observations(observations: ObservationSet, prior: Statistics) -> dict[str, Flag]:
    """Flag, by name, assimilated observations that the prior's predictions cannot follow."""
    values, std = observations.values, observations.std
    outlier = np.abs(values - prior.mean) > observations.spec.outlier_threshold * (prior.std + std)
    if prior.members is not None:
        outlier &= (values < prior.members.min(axis=0)) | (values > prior.members.max(axis=0))
    no_spread = prior.std <= np.maximum(1e-14 * np.abs(prior.mean), 1e-9 * std)
    return {
        observations.names[index]: "no_spread" if no_spread[index] else "outlier"
        for index in np.flatnonzero((outlier | no_spread) & observations.assimilate)
    }
