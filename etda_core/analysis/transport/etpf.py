"""The ensemble transform particle filter."""

import numpy as np

from etda_core.analysis.checks import checked_arrays, require_finite
from etda_core.analysis.observations import Observations
from etda_core.analysis.transport.exact import apply_plan, exact_plan
from etda_core.analysis.transport.second_order import restore_covariance
from etda_core.analysis.transport.sinkhorn import sinkhorn_plan
from etda_core.analysis.weights import importance_weights
from etda_core.errors import InvalidInputError
from etda_core.spec.methods.particles import Transport
from etda_core.support.arrays import Matrix, Vector
from etda_core.support.parallel import map_blocks

_BLOCK_COLUMNS = 1024


def etpf(
    ensemble: Matrix,
    predictions: Matrix,
    observations: Observations,
    *,
    transport: Transport = "exact",
    second_order: bool = False,
    limits: tuple[Vector, Vector] | None = None,
) -> Matrix:
    """Return the analysis ensemble of the ensemble transform particle filter.

    `ensemble` is M × d and `predictions` M × m: members are rows. Member j becomes M Σ_l t_lj u_l,
    where t moves the importance weights to equal ones over the least squared distance. The mean
    is the weighted mean, and every parameter stays within the prior members' range.

    "sinkhorn" `transport` keeps both properties but averages more members. `second_order` also
    gives the weighted covariance, and in exchange keeps only `limits`, the lowest and highest
    value of each parameter, by clipping.

    Reich (2013), SIAM J. Sci. Comput. 35, A2013–A2024.
    """
    if transport not in ("exact", "sinkhorn"):
        raise InvalidInputError(
            "transport", f"{transport!r} is not known", 'Give "exact" or "sinkhorn".'
        )
    ensemble, predictions = checked_arrays(ensemble, predictions, observations)
    require_finite(ensemble, "ensemble")
    if limits is not None:
        _check_limits(limits, ensemble.shape[1])
    weights = importance_weights(predictions, observations)
    return transform(
        ensemble, weights, transport=transport, second_order=second_order, limits=limits
    )


def transform(
    ensemble: Matrix,
    weights: Vector,
    *,
    transport: Transport,
    second_order: bool,
    limits: tuple[Vector, Vector] | None,
) -> Matrix:
    """Return equally likely members that stand for the weighted ones."""
    if transport == "exact":
        analysis = apply_plan(exact_plan(ensemble, weights), ensemble)
    else:
        analysis = _apply_dense_plan(sinkhorn_plan(ensemble, weights), ensemble)
    if second_order:
        restore_covariance(analysis, ensemble, weights)
        if limits is not None:
            np.clip(analysis, *limits, out=analysis)
    return analysis


def _check_limits(limits: tuple[Vector, Vector], size: int) -> None:
    shapes = [np.shape(limit) for limit in limits]
    if len(shapes) != 2 or not set(shapes) <= {(), (size,)} or not np.less_equal(*limits).all():
        cause = "are not a lowest and a highest value for each parameter"
        raise InvalidInputError("limits", cause, "Give (low, high), with ±inf for no bound.")


def _apply_dense_plan(plan: Matrix, ensemble: Matrix) -> Matrix:
    analysis = np.empty(ensemble.shape)

    def average(columns: slice) -> None:
        block = ensemble[:, columns]
        np.clip(plan @ block, block.min(axis=0), block.max(axis=0), out=analysis[:, columns])

    map_blocks(average, ensemble.shape[1], _BLOCK_COLUMNS)
    return analysis
