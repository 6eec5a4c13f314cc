"""Giving up: on a job whose first runs all fail alike, and on a run that is overdue."""

import math
import re
from collections.abc import Sequence

from etda_core.errors import ComputationError
from etda_core.models.simulators.model import SimulatorModel
from etda_core.runs.base import Run
from etda_core.runs.state import State
from etda_core.support.overdue import Patience

_FEWEST, _MOST = 3, 10
_FALSE_ALARM = 0.02
# What differs between members: the text that was met, and numbers other than an exit's.
_PARTICULARS = re.compile(r"""(code|signal) \d+|'[^']*'|"[^"]*"|\d[\d.e+-]*""")


def runs_to_watch(run: Run) -> int:
    """Return how many of this round's first members decide; 0 if there is nothing to decide.

    A job that loses as many members as it may is stopped by chance once in fifty times. But
    ERT's usual MIN_REALIZATIONS 1 means "I do not mind", not that most runs will fail.
    """
    problem = run.problem
    first_round = 0 if problem.request.twin is None else 1  # after the truth's
    if not isinstance(problem.model, SimulatorModel) or run.round != first_round:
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
    """Call it whenever one more of a round's outcomes, in order, has come."""
    if (count := runs_to_watch(run)) != len(outcomes):
        return
    if cause := common_cause(list(map(cause_of, outcomes))):
        raise ComputationError(
            f"The first {count} runs all failed in the same way, so the job was stopped: {cause}"
        )


def patience_with(run: Run) -> Patience:
    if not isinstance(model := run.problem.model, SimulatorModel):
        return Patience()
    spare = run.problem.size - len(run.failures) - run.problem.min_members
    return Patience(model.overdue_factor, spare if run.offered > 1 else 0, run.longest_run)
