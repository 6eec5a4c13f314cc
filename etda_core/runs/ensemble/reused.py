"""The prior's round, of which an earlier job has run some members."""

import numpy as np

from etda_core.problem.earlier import KnownRuns
from etda_core.runs.base import Round
from etda_core.support.arrays import IntArray


def with_known_runs(new: Round, fresh: IntArray, known: KnownRuns) -> Round:
    """Return the round with a row for each member. `new` has those at the positions `fresh`."""
    order = np.argsort(np.concatenate([fresh, known.positions]))
    predictions = np.concatenate([new.predictions, known.predictions])[order]
    unobserved = [*(new.unobserved or [{}] * len(fresh)), *known.unobserved]
    unobserved = [unobserved[row] for row in order] if any(unobserved) else []
    causes = {int(fresh[row]): cause for row, cause in new.failures.items()}
    return Round(predictions, new.seconds, causes, unobserved)
