"""Steady Darcy flow on a rectangle, for a whole ensemble at once. The modules here read a
request's quantities into a network of resistances and observe its solution; `solvers` solves it.
"""

from etda_core.models.darcy.model import DarcyModel

__all__ = ["DarcyModel", "build"]

build = DarcyModel
