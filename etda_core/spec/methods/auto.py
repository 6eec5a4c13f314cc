"""The default method, which is a choice among the others; `problem.choice` makes it."""

from typing import Literal

from etda_core.spec.methods.base import MethodOptions, MostRuns


class Auto(MethodOptions):
    """Choose a method, and the ensemble's size if that is left out, from the request alone."""

    type: Literal["auto"]
    max_model_runs: MostRuns = None
