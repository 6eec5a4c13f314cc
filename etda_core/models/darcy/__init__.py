"""Darcy flow on a rectangular grid, for a whole ensemble at once.

The modules here read a request's quantities and locate its wells and observations. `model` is the
plain sheet, `aquifer` all that goes beyond it, and `solvers` the linear algebra of both.
"""

from etda_core.models.base import ModelContext
from etda_core.models.darcy.aquifer.model import AquiferModel
from etda_core.models.darcy.model import DarcyModel
from etda_core.spec.darcy import Darcy

__all__ = ["AquiferModel", "DarcyModel", "build"]


def build(spec: Darcy, context: ModelContext) -> AquiferModel | DarcyModel:
    is_plain = spec.is_sheet and not {"drawdown", "flow"} & set(context.kinds)
    return DarcyModel(spec, context) if is_plain else AquiferModel(spec, context)
