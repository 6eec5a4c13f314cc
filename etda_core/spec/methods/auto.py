"""Leaving the method to `problem.choice`, which is the default, or having none."""

from typing import Literal

from etda_core.spec.methods.base import MethodOptions, MostRuns


class Auto(MethodOptions):
    """Choose a method, and the ensemble's size if that is left out, from the request alone."""

    type: Literal["auto"]
    max_model_runs: MostRuns = None


class NoUpdate(MethodOptions):
    """Run the prior's members once, and update nothing. Observations need no values or errors."""

    type: Literal["none"]

    @property
    def updates(self) -> bool:
        return False

    @property
    def only_weights(self) -> bool:
        return True
