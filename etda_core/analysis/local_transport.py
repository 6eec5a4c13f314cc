"""The local ensemble transform particle filter."""

from etda_core.analysis.checks import checked_arrays
from etda_core.analysis.localization import Localization, whiten_symmetrically
from etda_core.analysis.observations import Observations
from etda_core.analysis.transport import apply_plan, exact_plan
from etda_core.analysis.weights import importance_weights, log_likelihood_terms, normalise
from etda_core.arrays import IntArray, Matrix


def letpf(
    ensemble: Matrix,
    predictions: Matrix,
    observations: Observations,
    *,
    locations: Matrix,
    radius: float,
) -> Matrix:
    """Return the analysis ensemble, with weights and a transport of its own for each parameter."""
    ensemble, predictions = checked_arrays(ensemble, predictions, observations)
    places = Localization(locations, observations, radius=radius, parameters=ensemble.shape[1])
    terms = log_likelihood_terms(*whiten_symmetrically(predictions, observations))

    def update(values: Matrix, near: IntArray, tapers: Matrix) -> Matrix:
        for row, taper in zip(values[:, :, None], tapers, strict=True):
            row[:] = apply_plan(exact_plan(row, normalise(terms[:, near] @ taper)), row)
        return values

    analysis = places.update(ensemble, update)
    if places.unlocated.size:
        rest = ensemble[:, places.unlocated]
        plan = exact_plan(rest, importance_weights(predictions, observations))
        analysis[:, places.unlocated] = apply_plan(plan, rest)
    return analysis
