"""Taking each round's predictions to the method, and moving on to the next phase."""

import time
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from etda_core.analysis.observations import Observations
from etda_core.analysis.statistics import describe
from etda_core.errors import required
from etda_core.methods import start_method
from etda_core.methods.base import Method, MethodContext
from etda_core.methods.pilot import Pilot
from etda_core.models.base import ModelOutput
from etda_core.problem.gaussian_form import GaussianForm
from etda_core.problem.parameters import Parameters
from etda_core.problem.screening import flag_observations, violations
from etda_core.problem.wild_members import absurd_members, coded_members
from etda_core.results.result import Result
from etda_core.runs.base import Round, usable
from etda_core.runs.ensemble.findings import Latest, final_result, result_so_far
from etda_core.runs.ensemble.held import go_back, of_survivors
from etda_core.runs.ensemble.phases import Phases
from etda_core.runs.ensemble.reused import with_known_runs
from etda_core.runs.state import State, outcome, saved_outputs
from etda_core.support.arrays import FloatArray, IntArray, Matrix, Vector


class EnsembleRun(Phases):
    _latest: Latest | None = None

    def evaluate(self, rows: slice) -> State:
        if self.phase == "update" and required(self.method).sums:
            start = time.perf_counter()
            return self._differentiate(rows) | {"seconds": time.perf_counter() - start}
        return super().evaluate(rows)

    @property
    def _wants_maps(self) -> bool:
        return super()._wants_maps and (self.phase == "posterior" or self._prior_suffices)

    def _differentiate(self, rows: slice) -> State:
        method, used, parameters = required(self.method), self.used, self.problem.parameters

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
            return np.where(self.method.undone(predictions[:, self.used], rows), -700.0, 0.0)
        return np.asarray(np.log(np.maximum(self.method.weights[rows], 1e-300)))

    def _take(self, round: Round) -> None:
        if self.problem.abilities.runnable:
            self.model_runs += len(round.predictions)
        self._values.pop("update", None)
        if self._reuses:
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
        round = with_known_runs(new, self.positions(), self.reused)
        round.predictions[list(round.failures)] = np.nan
        self.phase = "update"  # so that every member is on offer
        return replace(round, failures=self._failed_rows(round.predictions, round.failures))

    def members_of(self, round: Round) -> tuple[IntArray, dict[str, FloatArray], Matrix]:
        """Return the positions, values and predictions of the round on offer, reused runs too."""
        if not self._reuses:
            return self.positions(), self.values(), round.predictions
        whole = with_known_runs(round, self.positions(), self.reused)
        return self.alive, self.whole("prior"), whole.predictions

    def _conclude(self, round: Round) -> None:
        """Take the posterior's run, or where the method says so a member's earlier one."""
        method, predictions = required(self.method), self._drop_failed(round)
        self.unobserved = list(compress(round.unobserved, round.succeeded))
        self.outputs, self.done, last = round.sums, True, len(method.stages)
        self.in_outputs = in_maps = ~method.undone(predictions[:, self.used], slice(None))
        rounds = method.review(predictions[:, self.used])
        if rounds is not None and (rounds != last).any():
            self._values.pop("posterior", None)
            self._modes.pop("posterior", None)
            go_back(self.held, rounds, last, predictions, self.unobserved)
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
            self.method = self._start(self._surviving(self.prior), self.problem.request.has_pilot)
        method, unobserved = self.method, list(compress(round.unobserved, good))
        if offer != "proposals":
            rows = slice(None) if offer == "members" or good.all() else good
            ran = Latest(self.alive[rows], method.ensemble[rows], predictions[rows], unobserved)
            self._note_misfit(predictions[rows])
        if offer == "members":
            self.held[str(len(method.stages))] = [predictions, unobserved]
        if round.gradients:
            method.tell_gradients(predictions[:, self.used], np.concatenate(round.gradients, 1))
        else:
            method.tell(predictions[:, self.used])
        if isinstance(method, Pilot) and method.done:
            self.method = self._start(self._surviving(self.prior))
            if method.learnt:
                self.method.use_errors(method.learnt)
            method = self.method
            method.tell(required(self.prior_predictions)[:, self.used])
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
            reweighted = bool(round.sums) and (self.used != self.observations.assimilate).any()
            self.outputs = {} if reweighted else round.sums
            runnable = runnable and bool(reweighted)
        self.phase, self.done = "posterior", not runnable

    def _note_misfit(self, predictions: Matrix) -> None:
        if self.used.any():
            mean = predictions.mean(axis=0)[self.used]
            misfit = min(float(self._assimilated.misfit(mean)), 1e300)
            self.misfits = [*self.misfits[:1], misfit]

    @cached_property
    def _assimilated(self) -> Observations:
        return self.observations.select(self.used)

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
            self.observations.series.select(self.used) if problem.request.learns_errors else None,
            problem.request.observations.model_error == "auto",
            self.earlier_rounds,
        )
        if is_pilot:
            return Pilot(context, ensemble)
        return start_method(problem.request.method, context, ensemble)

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
            self.held = of_survivors(self.held, keep)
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
        return final_result(self)

    def result_so_far(self) -> Result | None:
        return result_so_far(self, self._latest)

    def forget_round(self) -> None:
        self._latest = None
