"""From a request's prior entry to its class."""

from etda_core.formats.inputs import Inputs
from etda_core.priors.base import Prior
from etda_core.priors.cells import Cells
from etda_core.priors.ensemble import EnsemblePrior
from etda_core.priors.fields.field import FieldPrior
from etda_core.priors.fields.mesh_field import MeshPrior
from etda_core.priors.scalar import ScalarPrior
from etda_core.priors.vector import VectorPrior
from etda_core.spec.priors import Ensemble, GaussianField, GaussianVector, MeshField, PriorSpec


def build_prior(name: str, spec: PriorSpec, inputs: Inputs, model_grid: Cells | None) -> Prior:
    """Return the prior, or refuse it. Nothing is compiled or decomposed."""
    if isinstance(spec, GaussianField):
        return FieldPrior(name, spec, inputs, model_grid)
    if isinstance(spec, MeshField):
        return MeshPrior(name, spec, inputs)
    if isinstance(spec, Ensemble):
        return EnsemblePrior(name, spec, inputs, model_grid)
    if isinstance(spec, GaussianVector):
        return VectorPrior(name, spec, inputs)
    return ScalarPrior(name, spec)
