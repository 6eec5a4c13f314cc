"""A model that the client runs. It is given a round's members at once."""

from etda_core.models.base import Model, ModelContext
from etda_core.spec.models import External


def build(spec: External, context: ModelContext) -> Model:
    model = Model()
    model.batch_size = len(context.members)
    return model
