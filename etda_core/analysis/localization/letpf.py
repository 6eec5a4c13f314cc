"""The local ensemble transform particle filter."""

from etda_core.analysis.checks import checked_arrays, require_finite
from etda_core.analysis.localization.reach import Localization, whiten_symmetrically
from etda_core.analysis.observations import Observations
from etda_core.analysis.transport.exact import apply_plan, exact_plan
from etda_core.analysis.weights import log_likelihood_terms, normalise
from etda_core.support.arrays import IntArray, Matrix


def letpf(
    ensemble: Matrix,
    predictions: Matrix,
    observations: Observations,
    *,
    locations: Matrix,
    radius: float,
) -> Matrix:
    """Return the analysis ensemble, with weights and a transport of its own for each parameter.

    The arguments, and the tapered precision in each parameter's likelihood, are those of `letkf`.
    Transport in one dimension is a sort, so a parameter costs O(M log M), and its members keep
    their order and their range. Parameters whose location is NaN share one global ETPF.

    Reich & Cotter (2015), Probabilistic Forecasting and Bayesian Data Assimilation.
    """
    from etda_core.analysis.localization.line_transport import transport_columns

    ensemble, predictions = checked_arrays(ensemble, predictions, observations)
    localization = Localization(
        locations, observations, radius=radius, parameters=ensemble.shape[1]
    )
    terms = log_likelihood_terms(*whiten_symmetrically(predictions, observations)).T.copy()

    def update(values: Matrix, near: IntArray, tapers: Matrix) -> Matrix:
        return transport_columns(values, tapers @ terms[near])

    analysis = localization.update(ensemble, update)
    if localization.unlocated.size:
        rest = ensemble[:, localization.unlocated]
        require_finite(ensemble, "ensemble", part=rest)
        plan = exact_plan(rest, normalise(terms.sum(axis=0)))
        analysis[:, localization.unlocated] = apply_plan(plan, rest)
    return analysis
