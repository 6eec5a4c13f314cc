"""Exact optimal transport from a weighted ensemble to an equally weighted one."""

import os

import numpy as np
from scipy.sparse import csr_array

from etda_core.arrays import Matrix, Vector
from etda_core.errors import ComputationError


def exact_plan(points: Matrix, weights: Vector) -> csr_array:
    """Return the M × M plan for which `plan @ ensemble` is the ETPF analysis."""
    for backend in ("PYTORCH", "JAX", "CUPY", "TENSORFLOW"):
        os.environ.setdefault(f"POT_BACKEND_DISABLE_{backend}", "1")
    import ot

    members = len(points)
    cost = ot.dist(points - points.mean(axis=0))
    uniform = np.full(members, 1 / members)
    plan, log = ot.emd(uniform, weights, cost / (cost.max() or 1), numItermax=10**9, log=True)
    if log["result_code"] != 1:
        raise ComputationError("The transport problem was not solved.")
    return csr_array(plan * members)


def apply_plan(plan: csr_array, ensemble: Matrix) -> Matrix:
    """Return `plan @ ensemble`, with every column exactly within its prior range."""
    return np.asarray(np.clip(plan @ ensemble, ensemble.min(axis=0), ensemble.max(axis=0)))
