"""The rule behind `auto`. It reads the request alone, never the clock, so a job repeats."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from etda_core.analysis.weights import effective_sample_size, importance_weights
from etda_core.errors import InvalidInputError
from etda_core.models import build_model
from etda_core.models.base import ModelContext
from etda_core.priors.base import Prior
from etda_core.priors.cells import Cells
from etda_core.problem.observations import ObservationSet
from etda_core.spec.methods import MethodSpec
from etda_core.spec.methods.auto import Auto
from etda_core.spec.methods.chains import Hmc
from etda_core.spec.methods.kalman import Ipls
from etda_core.spec.methods.particles import Etpf, ImportanceSampling, TemperedEtpf
from etda_core.spec.request import JobRequest

FEW_PARAMETERS = 20
CHEAP_CELLS, CHEAP_WORK = 50_000, 10_000
"""Of a model that is solved once; cells times solves, of any other."""
EXACT_RUNS = 100_000
_EXACT_MEMBERS = 1000
_TEMPERED_RUNS_PER_MEMBER = 300
_HMC_RUNS_PER_MEMBER = 50
_ENOUGH_WEIGHT = 100
_MOST_TRANSPORTED = 4000
_ROUNDS, _MOST_ROUNDS, _LEAST_ROUNDS = 8, 12, 3
_LEAST_MEMBERS, _LEAST_FOR_A_FIELD, _MOST_MEMBERS = 12, 30, 250
_MEMBERS_PER_UNKNOWN = 5

Choice: TypeAlias = tuple[MethodSpec, int]
"""A method and the ensemble's size."""


def choose(
    request: JobRequest,
    options: Auto,
    context: ModelContext,
    observations: ObservationSet,
    grid: Cells | None,
    reused: int | None = None,
) -> Choice:
    """`context.members` are those that would run if nothing were chosen.

    After an earlier job, `reused` of them have been run.
    """
    abilities, priors, size = request.model.abilities, context.priors, len(context.members)
    if not abilities.runnable:
        return _single_step(request, context, observations)
    has_density = all(prior.has_density for prior in priors.values())
    is_free = request.ensemble_size is None and has_density
    if reused is not None:
        why = "There are earlier runs to go on from"
    elif not abilities.built_in:
        why = "The model runs outside etda, so its runs are taken to be dear"
    elif not has_density:
        why = "A prior is given as members, which rules out the exact methods"
    elif grid and grid.count * abilities.solves > (
        CHEAP_WORK if abilities.solves > 1 else CHEAP_CELLS
    ):
        why = "The model's cells times its solves are too many for an exact method"
    elif isinstance(exact := _exact(request, options, priors, None if is_free else size), str):
        why = exact
    else:
        return exact
    if is_free and abilities.built_in:
        size = 2 * size
    most = options.max_model_runs and options.max_model_runs + (reused or 0)
    return _smoother(request, most, size, priors, why)


def _exact(
    request: JobRequest, options: Auto, priors: Mapping[str, Prior], size: int | None
) -> Choice | str:
    """Return a method that is exact, or why none will do."""
    count, most = sum(prior.size("standard") for prior in priors.values()), options.max_model_runs
    lacking = request.model.abilities.gradients_lacking
    if count > FEW_PARAMETERS and lacking:
        return f"There are {count:,} unknowns and no gradients, since {lacking}"
    each = _HMC_RUNS_PER_MEMBER if count > FEW_PARAMETERS else _TEMPERED_RUNS_PER_MEMBER
    if most is not None and most < (least := max(EXACT_RUNS, each * (size or 0))):
        return f"An exact method would need about {least:,} runs, more than max_model_runs"
    size = size or (min(_EXACT_MEMBERS, most // each) if most else _EXACT_MEMBERS)
    if count > FEW_PARAMETERS:
        why = "The built-in model has gradients here, so hmc can sample the exact posterior."
        return Hmc(type="hmc", max_model_runs=most, reason=why), size
    why = (
        f"The built-in model is cheap and has {count} unknown{'s' * (count > 1)}, so tempered_etpf "
        "can sample the exact posterior, several modes included."
    )
    return TemperedEtpf(type="tempered_etpf", max_model_runs=most, reason=why), size


def _smoother(
    request: JobRequest, most: int | None, size: int, priors: Mapping[str, Prior], why: str
) -> Choice:
    rounds, last = _MOST_ROUNDS, int(request.evaluate_posterior)
    if most is not None:
        most -= request.twin is not None
        if request.ensemble_size is None:
            count = sum(prior.size("gaussian") for prior in priors.values())
            least = min(max(_MEMBERS_PER_UNKNOWN * count, _LEAST_MEMBERS), _LEAST_FOR_A_FIELD)
            fitting = max(most // (_ROUNDS + last), min(least, most // (_LEAST_ROUNDS + last)))
            are_given = not all(prior.has_density for prior in priors.values())
            fitting = max(min(fitting, _MOST_MEMBERS), request.min_members or 2)
            size = min(fitting, size) if are_given else fitting
        if (rounds := min(most // size - last, _MOST_ROUNDS)) < 1:
            cause = f"{size:,} members need at least {request.runs_beside_the_method(size):,} runs"
            remedy = "Allow more, or give a smaller ensemble_size or none."
            raise InvalidInputError("method.max_model_runs", cause, remedy)
    reason = f"{why}; ipls gets the most from few runs."
    return Ipls(type="ipls", rounds=rounds, stop_early=True, reason=reason), size


def _single_step(
    request: JobRequest, context: ModelContext, observations: ObservationSet
) -> Choice:
    predictions, size = (
        build_model(request.model, context).run({}).predictions,
        len(context.members),
    )
    ran = predictions[np.isfinite(predictions).all(axis=1)][:, observations.assimilate]
    effective = 0.0
    if len(ran) and request.twin is None:
        effective = effective_sample_size(importance_weights(ran, observations.assimilated))
    found = f"The model cannot be run again, and the members' weights amount to {effective:.0f}"
    if effective < _ENOUGH_WEIGHT:
        why = f"{found}, too few to rest on; one round of ipls is the best linear step."
        return Ipls(type="ipls", rounds=1, reason=why), size
    why = f"{found}, enough for a step that assumes nothing of the model."
    if size > _MOST_TRANSPORTED:
        return ImportanceSampling(type="importance_sampling", reason=why), size
    return Etpf(type="etpf", second_order=True, reason=why), size
