"""Steady Darcy flow on a rectangle, for a whole ensemble at once."""

from etda_core.models.darcy.model import DarcyModel

__all__ = ["DarcyModel"]
