"""A match by any method that holds its ensemble in memory.

`phases` has its state and what it offers, and `run` takes each round's predictions. A member may go
back to a `held` run, and the prior's may be `reused`. `findings` makes the result.
"""

from etda_core.runs.ensemble.run import EnsembleRun

__all__ = ["EnsembleRun"]
