"""Where a match stands, and what it offers to run in each phase."""

from functools import cached_property
from typing import Literal

import numpy as np

from etda_core.analysis.linearisation.history import EarlierRound
from etda_core.errors import ComputationError, required
from etda_core.methods.base import Method, Offer
from etda_core.priors.members import MemberId
from etda_core.problem import Problem
from etda_core.problem.earlier import KnownRuns
from etda_core.problem.screening import Flag
from etda_core.results.warnings import listed
from etda_core.runs.base import Failure, Progress, Run
from etda_core.runs.ensemble.held import Held
from etda_core.runs.state import Sums
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix

Phase = Literal["truth", "prior", "update", "posterior"]


class Phases(Run):
    """Offers a twin's truth, the prior, whatever the method offers, and last the posterior."""

    saved = (
        *Run.saved,
        *("phase", "alive", "flags", "rejected", "lost_trials", "outputs", "in_outputs"),
        *("true_predictions", "prior_predictions", "posterior_predictions"),
        *("unobserved", "misfits", "held"),
    )

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.phase: Phase = "prior" if problem.request.twin is None else "truth"
        self.alive: IntArray = np.arange(problem.size)
        """The positions of the members that have not failed."""
        self.flags: dict[str, Flag] = {}
        self.rejected = 0
        self.lost_trials: list[Failure] = []
        """As `failures`, for runs that were no members."""
        self.outputs: Sums = {}
        self.in_outputs: BoolArray | None = None
        self.true_predictions: Matrix | None = None
        self.prior_predictions: Matrix | None = None
        self.posterior_predictions: Matrix | None = None
        self.unobserved: list[dict[str, float]] = []
        """The posterior members' further outputs."""
        self.misfits: list[float] = []
        """The prior's, and then the last round's."""
        self.held: Held = {}
        self.method: Method | None = None
        self._values: dict[Phase, dict[str, FloatArray]] = {}
        self._modes: dict[Phase, dict[str, Matrix]] = {}

    @property
    def _offer(self) -> Offer:
        return self.method.offer if self.method and self.phase == "update" else "members"

    @property
    def offered(self) -> int:
        if self.phase == "truth":
            return 1
        return len(self.positions() if self._offer == "members" else required(self.method).ensemble)

    @property
    def offer(self) -> str:
        return self.phase if self.phase in ("truth", "prior") else self._offer

    def coordinates(self) -> dict[str, Matrix] | None:
        if self.phase == "truth" or self.problem.request.method.type != "ipls":
            return None
        rows = self.method.ensemble if self.method else self.prior
        if self.method is None and len(self.reused.positions):
            rows = rows[self.positions()]
        return {name: rows[:, own] for name, own in self.problem.parameters.columns.items()}

    @cached_property
    def reused(self) -> KnownRuns:
        """The prior's runs that an earlier job made."""
        if (earlier := self.problem.earlier) is None:
            return KnownRuns(self.alive[:0], np.empty((0, 0)), [])
        return earlier.of_the_prior(self.problem.seed, self.problem.size)

    @property
    def _reuses(self) -> bool:
        """Whether this round is the prior's, and some of it needs no running."""
        return self.phase == "prior" and len(self.reused.positions) > 0

    @cached_property
    def earlier_rounds(self) -> list[EarlierRound]:
        problem = self.problem
        if problem.earlier is None or problem.request.method.type != "ipls":
            return []
        return problem.earlier.others(problem.seed, problem.parameters, self.used)

    def positions(self) -> IntArray:
        """Return a number for each row on offer. A trial's is used once, and is no member's."""
        if self._reuses:
            return np.setdiff1d(self.alive, self.reused.positions)
        if self._offer == "members":
            return self.alive[:1] if self.phase == "truth" else self.alive
        if self._offer == "proposals":
            return self.alive[: self.offered]
        earlier = self.round - 1 - (self.problem.request.twin is not None)
        size = self.problem.size  # A trial shares its row's files, by `SimulatorModel.number_at`.
        return size * (-(-self.problem.parameters.first_trial // size) + earlier) + self.alive

    def member_ids(self) -> list[MemberId]:
        if self.phase == "truth":
            return ["truth"]
        return super().member_ids()

    def values(self, rows: slice | None = None) -> dict[str, FloatArray]:
        problem = self.problem
        if self._reuses:
            return problem.parameters.physical(self.prior[self.positions()[rows or slice(None)]])
        if rows is not None and self.offered > problem.batch_size:
            return self._physical(self.phase, rows)
        whole = self.whole(self.phase)
        return {name: values[rows or slice(None)] for name, values in whole.items()}

    def whole(self, phase: Phase) -> dict[str, FloatArray]:
        if phase not in self._values:
            self._values[phase] = self._physical(phase, None)
        return self._values[phase]

    def _physical(self, phase: Phase, rows: slice | None) -> dict[str, FloatArray]:
        problem, parameters = self.problem, self.problem.parameters
        if phase == "truth":
            return problem.truth()
        if phase == "prior":
            drawn = self.prior if rows is None else parameters.draw(problem.seed, self.alive[rows])
            return parameters.physical(drawn)
        keep_modes = problem.request.keep_modes if phase == "posterior" else None
        return parameters.physical(required(self.method).ensemble[rows or slice(None)], keep_modes)

    def modes_of(self, side: Phase) -> dict[str, Matrix]:
        if side not in self._modes and self.problem.parameters.fields:
            members = (
                self._surviving(self.prior) if side == "prior" else required(self.method).ensemble
            )
            at_least = self.problem.request.keep_modes
            self._modes[side] = self.problem.parameters.modes(members, at_least=at_least)
        return self._modes.get(side, {})

    def settled_arrays(self) -> dict[str, FloatArray]:
        """Return the result's members by their keys, near the end and unless one fails yet."""
        sides: list[Phase] = []
        if self.phase == "posterior":
            sides = ["prior", "posterior"]
        elif self.phase == "prior" and self.problem.request.method.needs.one_step:
            sides = ["prior"]
        arrays: dict[str, FloatArray] = {}
        for side in [] if self.failures else sides:
            arrays |= {f"{side}.{name}": one for name, one in self.whole(side).items()}
            arrays |= {f"modes.{side}.{name}": one for name, one in self.modes_of(side).items()}
        return arrays

    @cached_property
    def prior(self) -> Matrix:
        """Of all members. It can be drawn again, so it is never saved."""
        return self.problem.parameters.draw(self.problem.seed, np.arange(self.problem.size))

    def _surviving(self, members: FloatArray) -> FloatArray:
        return members if len(members) == len(self.alive) else members[self.alive]

    @cached_property
    def used(self) -> BoolArray:
        observations = self.observations
        if not (observations.spec.drop_flagged and self.problem.request.method.updates):
            return observations.assimilate
        used = observations.assimilate & [name not in self.flags for name in observations.names]
        if not np.any(used):
            raise ComputationError(
                f"No observation is left to assimilate: {listed(list(self.flags))} had no spread "
                "or lay far outside the ensemble, and drop_flagged is set. Widen the prior."
            )
        return np.asarray(used)

    def progress(self, evaluated: float = 0.0) -> Progress:
        request = self.problem.request
        evaluating = 0.35 if request.method.needs.one_step else 0.05
        if self.phase == "truth":
            return Progress(0.0, "running the truth")
        if self.phase == "prior":
            stage = "analysing" if evaluated == 1 else "running the prior"
            return Progress(evaluating * evaluated, stage)
        method = required(self.method)
        if self.done:
            fraction, stage = 0.98, "summarising"
        elif self.phase == "posterior":
            fraction, stage = 0.98 - evaluating * (1 - evaluated), "running the posterior"
        else:
            fraction = evaluating + (0.98 - 2 * evaluating) * method.fraction
            stage = f"{request.method.type}, round {self.round}"
        if not self.misfits:
            return Progress(fraction, stage)
        first, *later = self.misfits
        stage += (
            f", misfit {later[0]:.4g} (prior {first:.4g})" if later else f", misfit {first:.4g}"
        )
        return Progress(fraction, stage, self.misfits[-1])
