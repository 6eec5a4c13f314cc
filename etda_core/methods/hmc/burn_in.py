"""The burn-in: the likelihood is taken in by stages, while the step size is tuned."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from etda_core.errors import ComputationError
from etda_core.spec.methods.chains import Hmc
from etda_core.support.arrays import IntArray, Vector

PATH_LENGTH = 2.0
"""A Gaussian forgets its start in a quarter turn; a bent posterior takes a little longer."""
_TARGET_ACCEPTANCE = 0.9
"""Well above the usual, so that the step also suits the stiffer parts of the posterior."""
_PATHS_PER_STAGE = 3
_SETTLING_PATHS = 12
_WARMING = 4.0
_MOST_STAGES = 20


def schedule(options: Hmc, misfit_ratio: float) -> list[float]:
    """Return for each path of the burn-in its temperature if it opens a stage, and else 0.

    `misfit_ratio` is the prior members' χ² over the number of observations.
    """
    stages = min(math.ceil(math.log(max(misfit_ratio, 1), _WARMING)), _MOST_STAGES)
    usual = _PATHS_PER_STAGE * stages + _SETTLING_PATHS
    length = options.burn_in_given(usual)
    temperatures, warming = [0.0] * length, length * _PATHS_PER_STAGE * stages // usual
    if length:
        for stage in range(stages):
            temperatures[warming * stage // stages] = _WARMING ** (stage - stages)
        temperatures[warming] = temperatures[warming + (length - warming) // 3] = 1.0
    return temperatures


def tuned(tried: Sequence[Sequence[float]]) -> float:
    """Return the next step size, from the sizes tried at this temperature and their acceptances.

    The acceptance is 2 Φ(−k h²) for some k: Beskos et al. (2013), Bernoulli 19, 1501–1534. Too
    long a step also makes paths diverge, so it is shortened more readily than lengthened.
    """
    sizes, acceptances = np.array(tried[-_SETTLING_PATHS + 2 :]).T
    found = np.clip(acceptances.mean(), 0.1, 0.97)
    ratio = float(ndtri(_TARGET_ACCEPTANCE / 2) / ndtri(found / 2))
    return min(
        float(np.exp(np.log(sizes).mean())) * ratio ** (0.35 if ratio < 1 else 0.2), PATH_LENGTH
    )


def not_stranded(misfits: Vector) -> IntArray:
    """Return the chain that each goes on from: itself, unless it failed or fell far behind."""
    if not (sound := np.isfinite(misfits)).any():
        raise ComputationError("The model's gradients are not finite where the chains are.")
    good = misfits <= 2 * np.median(misfits[sound]) + 20
    return np.where(good, np.arange(len(good)), np.resize(np.flatnonzero(good), len(good)))
