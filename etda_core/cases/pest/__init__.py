"""A PEST case as PESTPP-IES would take it: its `options`, `prior` and `model`, and the `reports`
that its users' scripts read.
"""

from etda_core.cases.pest.translation import translate

__all__ = ["translate"]
