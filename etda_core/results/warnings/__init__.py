"""Reasons not to take a result at face value. `checks` runs them all, and has those of the ensemble
and its failures; the others are of the `data`, of `lost_modes`, of `pumping`, and of the `match`
as a whole.
"""

from etda_core.results.warnings.checks import (
    describe_failures,
    find_warnings,
    listed,
    too_many_outputs,
)

__all__ = ["describe_failures", "find_warnings", "listed", "too_many_outputs"]
