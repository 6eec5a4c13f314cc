"""Exact transport by POT's dense solver, for when the sparse one gives up."""

import os
import warnings

import numpy as np

from etda_core.errors import ComputationError
from etda_core.support.arrays import IntArray, Matrix, Vector

_OPTIMAL = 1
_MOST_ITERATIONS = 2**31 - 1


def solve_densely(
    costs: Matrix, supply: IntArray, demand: IntArray
) -> tuple[IntArray, IntArray, Vector]:
    """Return the sources, targets and flows of an optimal plan, in the units of the masses."""
    # POT would otherwise import every array library that it finds.
    for backend in ("PYTORCH", "JAX", "CUPY", "TENSORFLOW"):
        os.environ.setdefault(f"POT_BACKEND_DISABLE_{backend}", "1")
    import ot

    total = float(demand.sum())
    scaled = (costs - costs.min()) / (np.ptp(costs) or 1.0)
    # POT only warns of a failure, and returns a wrong plan; its code is what counts.
    with warnings.catch_warnings(action="ignore"):
        plan, log = ot.emd(supply / total, demand / total, scaled, _MOST_ITERATIONS, log=True)
    if log["result_code"] != _OPTIMAL:
        raise ComputationError(f"No optimal transport plan was found: {log['warning']}")
    sources, targets = np.nonzero(plan)
    return sources, targets, plan[sources, targets] * total
