"""The Darcy model as a request gives it: the `model` itself, the `stresses` that drive it, its
`periods`, and the forms that its `quantities` take.
"""

from etda_core.spec.darcy.model import NAMED_SOURCES, Darcy

__all__ = ["NAMED_SOURCES", "Darcy"]
