"""Whether a request's method, model and priors suit each other: needs against abilities."""

from collections.abc import Mapping

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.priors.base import Prior
from etda_core.problem.observations import ObservationSet
from etda_core.problem.parameters import Parameters
from etda_core.spec.request import JobRequest


def check_suitability(
    request: JobRequest, parameters: Parameters, observations: ObservationSet
) -> None:
    """Refuse the request if the method needs what the model, priors or observations lack."""
    needs = request.method.needs
    if needs.distributions is not None and parameters.ensembles:
        lack, name = needs.distributions, next(iter(parameters.ensembles))
        raise InvalidInputError(
            lack.field.format(name=name), lack.cause.format(name=name), lack.remedy
        )
    if request.model.abilities.built_in and parameters.on_meshes:
        where, cause = f"prior.{min(parameters.on_meshes)}", "a built-in model has no mesh"
        raise InvalidInputError(where, cause, "Use a gaussian_field.")
    if not request.model.abilities.runnable:
        check_without_runs(request, parameters.priors)
    if needs.gradients and (lacking := request.model.abilities.gradients_lacking):
        cause = f"{request.method.type} needs gradients, and {lacking}"
        raise InvalidInputError("method", cause, "Leave the method out, or use tempered_etpf.")
    if needs.twice_the_coordinates and len(parameters.members) < 2 * parameters.size:
        cause = f"needs 2 members for each of the {parameters.size:,} scalars and modes"
        remedy = "Raise ensemble_size, give the fields fewer modes, or leave it out."
        raise InvalidInputError("method.match_prior", cause, remedy)
    if (most := getattr(request.method, "max_model_runs", None)) is not None:
        size = len(parameters.members)
        if most < (least := request.runs_beside_the_method(size) + request.method.least_runs(size)):
            cause = f"{request.method.type} needs at least {least:,} runs for {size:,} members"
            remedy = "Allow more, lower ensemble_size, or use auto."
            raise InvalidInputError("method.max_model_runs", cause, remedy)
    method = request.method
    if request.observations.model_error == "learn" and method.updates and not method.learns_errors:
        cause = f"{method.type} takes a single step, and cannot learn the model's error"
        remedy = "Leave the method out, or use esmda."
        raise InvalidInputError("observations.model_error", cause, remedy)
    if observations.assimilated.has_bounds:
        _check_bounds(request, observations)
    if needs.locations:
        _check_locations(request.method.type, parameters, observations)


def check_without_runs(request: JobRequest, priors: Mapping[str, Prior]) -> None:
    use_external = 'Use the "external" model for that.'
    if drawn := [name for name, prior in priors.items() if prior.has_density]:
        cause = "precomputed predictions cannot belong to members that are still to be drawn"
        raise InvalidInputError(f"prior.{drawn[0]}", cause, 'Give it as an "ensemble".')
    if not request.method.needs.one_step:
        cause = f"{request.method.type} takes several steps and must run the model again"
        raise InvalidInputError("method", cause, use_external)
    if request.twin is not None:
        raise InvalidInputError("twin", "needs a model to run the truth", use_external)


def _check_bounds(request: JobRequest, observations: ObservationSet) -> None:
    first = int(np.argmax(observations.assimilate & (observations.sides != 0)))
    name = observations.table.label(first)
    if request.twin is not None:
        cause = f"a twin simulates measured values, and {name!r} is a bound"
        raise InvalidInputError(
            "observations.relations", cause, "Leave out the twin or the bounds."
        )
    if request.method.needs.measured_values:
        cause = f"the Kalman update of {request.method.type} cannot hold a bound, such as {name!r}"
        remedy = "Leave the method out, or hold the bounds out with assimilate."
        raise InvalidInputError("observations.relations", cause, remedy)


def _check_locations(method: str, parameters: Parameters, observations: ObservationSet) -> None:
    if parameters.locations() is None:
        cause = f"{method} has nothing to localise: no parameter has a location"
        remedy = "Use a global method, a gaussian_field, or an ensemble with locations."
        raise InvalidInputError("method", cause, remedy)
    locations = observations.table.locations
    if locations is None or np.isnan(locations[observations.assimilate]).all():
        cause = f"{method} cannot localise observations that have none"
        raise InvalidInputError("observations.locations", cause, "Give their locations.")
