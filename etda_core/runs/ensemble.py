"""A match by any method that holds its ensemble in memory."""

import time
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any, Literal, NamedTuple

import numpy as np

from etda_core.analysis.linearisation.history import EarlierRound
from etda_core.analysis.observations import Observations
from etda_core.analysis.statistics import describe
from etda_core.errors import ComputationError, required
from etda_core.methods import start_method
from etda_core.methods.base import Method, MethodContext, Offer
from etda_core.methods.pilot import Pilot
from etda_core.models.base import ModelOutput
from etda_core.priors.members import MemberId
from etda_core.problem import Problem
from etda_core.problem.earlier import KnownRuns
from etda_core.problem.gaussian_form import GaussianForm
from etda_core.problem.parameters import Parameters
from etda_core.problem.screening import Flag, flag_observations, violations
from etda_core.problem.wild_members import absurd_members, coded_members
from etda_core.results.assembly import assemble
from etda_core.results.findings import Findings
from etda_core.results.result import Result
from etda_core.results.warnings import listed
from etda_core.runs.base import Failure, Progress, Round, Run, usable
from etda_core.runs.state import State, Sums, outcome, saved_outputs
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Vector

Phase = Literal["truth", "prior", "update", "posterior"]


class _Latest(NamedTuple):
    """An ensemble that was run, a row for each of some positions among the members."""

    alive: IntArray
    coordinates: Matrix
    predictions: Matrix | None
    unobserved: list[dict[str, float]]


class EnsembleRun(Run):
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
        self.held: dict[str, list[Any]] = {}
        """The members' predictions and further outputs, in rounds that it may go back to."""
        self.method: Method | None = None
        self._latest: _Latest | None = None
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
        rows = self.method.ensemble if self.method else self._prior
        if self.method is None and len(self._reused.positions):
            rows = rows[self.positions()]
        return {name: rows[:, own] for name, own in self.problem.parameters.columns.items()}

    @cached_property
    def _reused(self) -> KnownRuns:
        """The prior's runs that an earlier job made."""
        if (earlier := self.problem.earlier) is None:
            return KnownRuns(self.alive[:0], np.empty((0, 0)), [])
        return earlier.of_the_prior(self.problem.seed, self.problem.size)

    def positions(self) -> IntArray:
        """Return a number for each row on offer. A trial's is used once, and is no member's."""
        if self.phase == "prior" and len(self._reused.positions):
            return np.setdiff1d(self.alive, self._reused.positions)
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
        if self.phase == "prior" and len(self._reused.positions):
            return problem.parameters.physical(self._prior[self.positions()[rows or slice(None)]])
        if rows is not None and self.offered > problem.batch_size:
            return self._physical(self.phase, rows)
        whole = self._whole(self.phase)
        return {name: values[rows or slice(None)] for name, values in whole.items()}

    def _whole(self, phase: Phase) -> dict[str, FloatArray]:
        if phase not in self._values:
            self._values[phase] = self._physical(phase, None)
        return self._values[phase]

    def _physical(self, phase: Phase, rows: slice | None) -> dict[str, FloatArray]:
        problem, parameters = self.problem, self.problem.parameters
        if phase == "truth":
            return problem.truth()
        if phase == "prior":
            drawn = self._prior if rows is None else parameters.draw(problem.seed, self.alive[rows])
            return parameters.physical(drawn)
        keep_modes = problem.request.keep_modes if phase == "posterior" else None
        return parameters.physical(required(self.method).ensemble[rows or slice(None)], keep_modes)

    def _modes_of(self, side: Phase) -> dict[str, Matrix]:
        if side not in self._modes and self.problem.parameters.fields:
            members = (
                self._surviving(self._prior) if side == "prior" else required(self.method).ensemble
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
            arrays |= {f"{side}.{name}": one for name, one in self._whole(side).items()}
            arrays |= {f"modes.{side}.{name}": one for name, one in self._modes_of(side).items()}
        return arrays

    @cached_property
    def _prior(self) -> Matrix:
        """Of all members. It can be drawn again, so it is never saved."""
        return self.problem.parameters.draw(self.problem.seed, np.arange(self.problem.size))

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

    def evaluate(self, rows: slice) -> State:
        if self.phase == "update" and required(self.method).sums:
            start = time.perf_counter()
            return self._differentiate(rows) | {"seconds": time.perf_counter() - start}
        return super().evaluate(rows)

    @property
    def _wants_maps(self) -> bool:
        return super()._wants_maps and (self.phase == "posterior" or self._prior_suffices)

    def _differentiate(self, rows: slice) -> State:
        method, used, parameters = required(self.method), self._used, self.problem.parameters

        def weigh(predictions: Matrix, some: slice) -> FloatArray:
            weights = np.zeros((method.sums, *predictions.shape))
            within = slice(rows.start + some.start, rows.start + some.stop)
            weights[..., used] = method.weigh(predictions[:, used], within)
            return weights

        output = self.problem.model.differentiate(self.values(rows), weigh, method.sums)
        gradients = parameters.by_coordinates(output.gradients, method.ensemble[rows], method.sums)
        return outcome(output) | {"gradients": gradients}

    @property
    def _prior_suffices(self) -> bool:
        """Whether the prior's run is also the posterior's, since only the weights will change."""
        request = self.problem.request
        is_prior = self.phase == "prior" or (
            self.phase == "update" and self.round == (request.twin is not None)
        )
        return is_prior and request.method.only_weights and request.keep_modes is None

    def _log_weights(self, predictions: Matrix, rows: slice) -> Vector:
        if self.phase == "prior" and self.problem.request.method.updates:
            return self.log_likelihood(predictions)
        if self.method is None:
            return np.zeros(len(predictions))
        if self.method.weights is None:  # A member whose step is undone is left out of the maps.
            return np.where(self.method.undone(predictions[:, self._used], rows), -700.0, 0.0)
        return np.asarray(np.log(np.maximum(self.method.weights[rows], 1e-300)))

    def _take(self, round: Round) -> None:
        if self.problem.abilities.runnable:
            self.model_runs += len(round.predictions)
        self._values.pop("update", None)
        if self.phase == "prior" and len(self._reused.positions):
            round = self._with_reused(round)
        with self.timed("analysis"):
            if self.phase == "truth":
                self.observe_truth(ModelOutput(round.predictions, round.failures))
                self.true_predictions, self.phase = round.predictions, "prior"
            elif self.phase == "posterior":
                self._conclude(round)
            else:
                self._analyse(round)

    def _with_reused(self, new: Round) -> Round:
        """Return the prior's round as if all its members had been run now."""
        fresh, known = self.positions(), self._reused
        order = np.argsort(np.concatenate([fresh, known.positions]))
        predictions = np.concatenate([new.predictions, known.predictions])[order]
        unobserved = [*(new.unobserved or [{}] * len(fresh)), *known.unobserved]
        unobserved = [unobserved[row] for row in order] if any(unobserved) else []
        causes = {int(fresh[row]): cause for row, cause in new.failures.items()}
        predictions[list(causes)] = np.nan
        self.phase = "update"  # so that every member is on offer
        return Round(predictions, new.seconds, self._failed_rows(predictions, causes), unobserved)

    def _conclude(self, round: Round) -> None:
        """Take the posterior's run, or where the method says so a member's earlier one."""
        method, predictions = required(self.method), self._drop_failed(round)
        self.unobserved = list(compress(round.unobserved, round.succeeded))
        self.outputs, self.done, last = round.sums, True, len(method.stages)
        self.in_outputs = in_maps = ~method.undone(predictions[:, self._used], slice(None))
        rounds = method.review(predictions[:, self._used])
        if rounds is not None and (rounds != last).any():
            self._values.pop("posterior", None)
            self._modes.pop("posterior", None)
            for row in np.flatnonzero(rounds != last).tolist():
                earlier, further = self.held[str(rounds[row])]
                predictions[row] = earlier[row]
                if self.unobserved:
                    self.unobserved[row] = further[row] if further else {}
            if in_maps.sum() < 2 or (rounds[in_maps] != last).any():
                self.outputs = {}
        if broken := violations(self.observations, predictions):
            last_run = Round(predictions, round.seconds, broken, [])
            self.unobserved = list(compress(self.unobserved, last_run.succeeded))
            predictions, self.outputs = self._drop_failed(last_run), {}
        self.posterior_predictions, self.held = predictions, {}
        self._note_misfit(predictions)

    def _analyse(self, round: Round) -> None:
        offer, predictions, good = self._offer, round.predictions, round.succeeded
        if offer == "members":
            predictions = self._drop_failed(round)
        else:
            predictions[~good] = np.nan
            self._count_lost_runs(round)
        if self.method is None:
            self.prior_predictions = predictions
            self.flags = flag_observations(self.observations, describe(predictions))
            self.method = self._start(self._surviving(self._prior), self.problem.request.has_pilot)
        method, unobserved = self.method, list(compress(round.unobserved, good))
        if offer != "proposals":
            rows = slice(None) if offer == "members" or good.all() else good
            ran = _Latest(self.alive[rows], method.ensemble[rows], predictions[rows], unobserved)
            self._note_misfit(predictions[rows])
        if offer == "members":
            self.held[str(len(method.stages))] = [predictions, unobserved]
        if round.gradients:
            method.tell_gradients(predictions[:, self._used], np.concatenate(round.gradients, 1))
        else:
            method.tell(predictions[:, self._used])
        if isinstance(method, Pilot) and method.done:
            self.method = self._start(self._surviving(self._prior))
            if method.learnt:
                self.method.use_errors(method.learnt)
            method = self.method
            method.tell(required(self.prior_predictions)[:, self._used])
        self.held = {key: one for key, one in self.held.items() if int(key) in method.rounds_held}
        if offer != "proposals":
            self._latest = ran
        elif method.stages and method.stages[-1].misfit is not None:
            self.misfits = [*self.misfits[:1], method.stages[-1].misfit]
        if not method.done:
            self.phase = "update"
            return
        runnable = self.problem.request.evaluate_posterior and self.problem.abilities.runnable
        if self._prior_suffices:
            self.posterior_predictions, self.unobserved = predictions, unobserved
            # The outputs were weighted before any observation could be dropped.
            reweighted = bool(round.sums) and (self._used != self.observations.assimilate).any()
            self.outputs = {} if reweighted else round.sums
            runnable = runnable and bool(reweighted)
        self.phase, self.done = "posterior", not runnable

    def _note_misfit(self, predictions: Matrix) -> None:
        if self._used.any():
            mean = predictions.mean(axis=0)[self._used]
            misfit = min(float(self._assimilated.misfit(mean)), 1e300)
            self.misfits = [*self.misfits[:1], misfit]

    @cached_property
    def _assimilated(self) -> Observations:
        return self.observations.select(self._used)

    @cached_property
    def _used(self) -> BoolArray:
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

    def _start(self, ensemble: Matrix, is_pilot: bool = False) -> Method:
        problem, parameters = self.problem, self.problem.parameters
        locations = parameters.locations() if parameters.space == "local" else None
        context = MethodContext(
            self._assimilated,
            problem.seed,
            locations,
            parameters.limits(),
            GaussianForm(parameters, problem.seed) if parameters.space == "gaussian" else None,
            problem.request.runs_beside_the_method(problem.size),
            parameters.scores(),
            self.observations.series.select(self._used) if problem.request.learns_errors else None,
            problem.request.observations.model_error == "auto",
            self._earlier_rounds,
        )
        if is_pilot:
            return Pilot(context, ensemble)
        return start_method(problem.request.method, context, ensemble)

    @cached_property
    def _earlier_rounds(self) -> list[EarlierRound]:
        problem = self.problem
        if problem.earlier is None or problem.request.method.type != "ipls":
            return []
        return problem.earlier.others(problem.seed, problem.parameters, self._used)

    def _surviving(self, members: FloatArray) -> FloatArray:
        return members if len(members) == len(self.alive) else members[self.alive]

    def _failed_rows(self, predictions: Matrix, causes: dict[int, str]) -> dict[int, str]:
        failed = super()._failed_rows(predictions, causes)
        if self._offer == "proposals" or len(rows := np.flatnonzero(usable(predictions))) <= 2:
            return failed
        if self.observations.assimilate.any():
            absurd = absurd_members(self.observations, predictions[rows], self.prior_predictions)
        else:
            absurd = coded_members(self.observations, predictions[rows])
        return failed | {int(rows[row]): cause for row, cause in absurd.items()}

    def _count_lost_runs(self, round: Round) -> None:
        if self._offer == "proposals":
            self.rejected += len(round.failures)
            return
        lost = self._failures_in(round)
        self.require_enough_members(lost, self.offered)
        self.lost_trials = [*self.lost_trials, *lost]

    def _drop_failed(self, round: Round) -> Matrix:
        if not round.failures:
            return round.predictions
        self.failures += self._failures_in(round)
        self.require_enough_members()
        keep = round.succeeded
        self.alive = self.alive[keep]
        self._values.pop("posterior", None)
        self._modes.clear()
        if self.method is not None:
            self.method.keep(keep)
            for key, (predictions, further) in self.held.items():
                self.held[key] = [predictions[keep], list(compress(further, keep))]
            self.prior_predictions = required(self.prior_predictions)[keep]
        return np.asarray(round.predictions[keep])

    def snapshot(self) -> State:
        method = self.method and self.method.snapshot()
        own = {"method": method, "is_pilot": isinstance(self.method, Pilot)}
        return super().snapshot() | own | {"space": self.problem.parameters.space}

    def restore(self, state: State) -> None:
        parameters = self.problem.parameters
        if parameters.space == "scores" and state.get("space") != "scores":
            # The chains of earlier releases moved a large field's noise, and go on doing so.
            self.problem.parameters = Parameters(parameters.priors, "standard", self.problem.size)
        super().restore(state | {"outputs": saved_outputs(state)})
        if self.true_predictions is not None:
            self.observe_truth(ModelOutput(self.true_predictions))
        if state["method"] is not None:
            self.method = self._start(state["method"]["ensemble"], state.get("is_pilot", False))
            self.method.restore(state["method"])

    def result(self) -> Result:
        method, predictions = required(self.method), self.posterior_predictions
        with self.timed("summary"):
            last = _Latest(self.alive, method.ensemble, predictions, self.unobserved)
            modes = {"prior": self._modes_of("prior"), "posterior": self._modes_of("posterior")}
            findings = self._findings(last, self._whole("posterior"), modes, method.weights)
        return assemble(findings, self.timings)

    def forget_round(self) -> None:
        self._latest = None

    def result_so_far(self) -> Result | None:
        latest, parameters = self._latest, self.problem.parameters
        if self.method is None or self.done:
            return None
        if latest is None:
            if (states := self.method.chain_states()) is None:
                return None
            latest = _Latest(self.alive, states, None, [])
        keep_modes = self.problem.request.keep_modes
        sides = {"prior": self._prior[latest.alive], "posterior": latest.coordinates}
        modes = {side: parameters.modes(one, at_least=keep_modes) for side, one in sides.items()}
        findings = self._findings(latest, parameters.physical(latest.coordinates), modes, None)
        rounds = self.round - (self.problem.request.twin is not None)
        return assemble(replace(findings, stopped_after=rounds), self.timings)

    def _findings(
        self,
        last: _Latest,
        posterior: dict[str, FloatArray],
        modes: dict[str, dict[str, Matrix]],
        weights: Vector | None,
    ) -> Findings:
        method, alive, before = required(self.method), last.alive, required(self.prior_predictions)
        prior = self._whole("prior")
        if len(alive) < self.problem.size:
            prior = {name: values[alive] for name, values in prior.items()}
            before = before[np.isin(self.alive, alive)]
        return Findings(
            problem=self.problem,
            observations=self.observations,
            used=self._used,
            flags=self.flags,
            alive=alive,
            failures=self.failed_members(),
            lost_trials=self.described(self.lost_trials),
            prior={name: describe(values) for name, values in prior.items()},
            posterior={name: describe(values, weights) for name, values in posterior.items()},
            prior_predictions=describe(before),
            posterior_predictions=(
                None if last.predictions is None else describe(last.predictions, weights)
            ),
            outputs={name: one.statistics(len(alive)) for name, one in self.outputs.items()},
            in_outputs=self.in_outputs,
            unobserved=last.unobserved,
            modes=modes,
            weights=weights,
            effective_sample_size=method.effective_sample_size,
            model_runs=self.model_runs,
            stages=method.stages,
            method_measures=method.measures,
            method_warnings=method.warnings,
            rejected=self.rejected,
            learnt=method.learnt,
            runs_reused=len(self._reused.positions) + sum(one.runs for one in self._earlier_rounds),
        )
