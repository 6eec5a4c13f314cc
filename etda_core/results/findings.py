"""What a finished run hands over to be scored and written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from etda_core.analysis.model_error.series import Learnt
from etda_core.analysis.observations import Observations
from etda_core.analysis.statistics import Statistics
from etda_core.problem import Problem
from etda_core.problem.observations import ObservationSet
from etda_core.problem.screening import Flag
from etda_core.spec.results.document import FailedMember
from etda_core.spec.results.reports import Notice, Stage
from etda_core.support.arrays import BoolArray, IntArray, Matrix, Vector


@dataclass(frozen=True)
class Findings:
    problem: Problem
    observations: ObservationSet
    used: BoolArray
    """Which observations were assimilated in the end."""
    flags: dict[str, Flag]
    alive: IntArray
    failures: list[FailedMember]
    prior: Mapping[str, Statistics]
    posterior: Mapping[str, Statistics]
    prior_predictions: Statistics
    posterior_predictions: Statistics | None
    outputs: Mapping[str, Statistics]
    """The posterior's, of the model's named outputs."""
    modes: Mapping[str, Mapping[str, Matrix]]
    """By "prior" or "posterior", then by name."""
    weights: Vector | None
    effective_sample_size: float | None
    model_runs: int
    stages: list[Stage]
    method_measures: Mapping[str, float] = field(default_factory=dict)
    method_warnings: Sequence[Notice] = ()
    lost_trials: Sequence[FailedMember] = ()
    """Failed runs that were made only to learn from."""
    rejected: int = 0
    """Proposed moves on which the model failed."""
    unobserved: Sequence[Mapping[str, float]] = ()
    """Each posterior member's further outputs."""
    learnt: Learnt | None = None
    """Of the observations that were used."""
    in_outputs: BoolArray | None = None
    """Which members `outputs` are of, unless all."""
    runs_reused: int = 0
    stopped_after: int | None = None
    """The rounds that were run, in a result so far."""

    @cached_property
    def assimilated(self) -> Observations:
        return self.observations.select(self.used)

    @cached_property
    def with_learnt_errors(self) -> Observations:
        """Those, each with the whole of its error, and no correlation in time."""
        stated, learnt = self.assimilated, self.learnt
        if learnt is None or (learnt.error is None and not len(learnt.wild)):
            return stated
        variances = stated.std**2
        variances[learnt.wild] += learnt.wild_sizes**2
        if learnt.error is not None:
            sizes = learnt.error.size[self.observations.series.index[self.used]]
            variances += sizes**2 * (stated.sides == 0)
        return stated._with_std(np.sqrt(variances))
