"""A model that the client runs. Its driver offers the members and waits, and never calls `run`."""

from etda_core.models.base import Model, ModelContext
from etda_core.spec.models import External


def build(spec: External, context: ModelContext) -> Model:
    return Model()
