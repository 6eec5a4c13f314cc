"""Stopping a job whose first runs all fail alike, as they do for a misspelt key."""

import math
import re
from collections.abc import Sequence

from etda_core.errors import ComputationError
from etda_core.runs.base import Run
from etda_core.runs.state import State

_FEWEST, _MOST = 3, 10
_FALSE_ALARM = 0.02
# What differs between members: the text that was met, and numbers other than an exit's.
_PARTICULARS = re.compile(r"""(code|signal) \d+|'[^']*'|"[^"]*"|\d[\d.e+-]*""")


def runs_to_watch(run: Run) -> int:
    """Return how many of this step's first members decide; 0 if there is nothing to decide.

    A job that loses as many members as it may is stopped by chance once in fifty times. But
    ERT's usual MIN_REALIZATIONS 1 means "I do not mind", not that most runs will fail.
    """
    problem = run.problem
    first_step = 0 if problem.request.twin is None else 1  # after the truth's
    if problem.abilities.runs != "command" or run.step != first_step:
        return 0
    may_fail = 1 - problem.min_members / problem.size
    needed = math.ceil(math.log(_FALSE_ALARM, may_fail)) if may_fail else 0
    count = min(max(_FEWEST, needed), _MOST)
    return count if count < run.offered else 0


def cause_of(outcome: State) -> str | None:
    return next((cause for _, cause in outcome["failures"]), None)


def common_cause(causes: Sequence[str | None]) -> str | None:
    """Return the first cause if all are alike. None stands for a run that has not failed."""
    kinds = {
        cause and _PARTICULARS.sub(lambda one: one[0] if one[1] else "", cause) for cause in causes
    }
    return causes[0] if len(kinds) == 1 else None


def stop_if_hopeless(run: Run, outcomes: Sequence[State]) -> None:
    """Call it whenever one more of a step's outcomes, in order, has come."""
    if (count := runs_to_watch(run)) != len(outcomes):
        return
    if cause := common_cause(list(map(cause_of, outcomes))):
        raise ComputationError(
            f"The first {count} runs all failed in the same way, so the job was stopped: {cause}"
        )
