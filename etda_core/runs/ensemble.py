"""The driver of every method that holds its ensemble in memory."""

import time
from collections.abc import Iterable
from functools import cached_property
from typing import Literal

import numpy as np

from etda_core.analysis.statistics import describe
from etda_core.errors import ComputationError, required
from etda_core.methods import start_method
from etda_core.methods.base import Method, MethodContext, Offer
from etda_core.models.base import ModelOutput
from etda_core.priors.members import MemberId
from etda_core.problem import Problem
from etda_core.problem.gaussian_form import GaussianForm
from etda_core.problem.parameters import Parameters
from etda_core.problem.screening import Flag, flag_observations
from etda_core.problem.wild_members import absurd_members
from etda_core.results.assembly import assemble
from etda_core.results.findings import Findings
from etda_core.results.result import Result
from etda_core.results.warnings import listed
from etda_core.runs.base import Run, usable
from etda_core.runs.first_failures import runs_to_watch, stop_if_hopeless
from etda_core.runs.state import State, Sums, merged_sums, outcome, output_sums, saved_outputs
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Vector
from etda_core.support.parallel import blocks

Phase = Literal["truth", "prior", "update", "posterior"]


class EnsembleRun(Run):
    """Offers a twin's truth, the prior, whatever the method offers, and last the posterior."""

    saved = (
        *Run.saved,
        *("phase", "alive", "flags", "rejected", "lost_trials", "outputs"),
        *("true_predictions", "prior_predictions", "posterior_predictions"),
    )

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.phase: Phase = "prior" if problem.request.twin is None else "truth"
        self.alive: IntArray = np.arange(problem.size)
        """The positions of the members that have not failed."""
        self.flags: dict[str, Flag] = {}
        self.rejected = 0
        self.lost_trials: list[tuple[int, int, str]] = []
        """As `failures`, for runs that were no members."""
        self.outputs: Sums = {}
        self.true_predictions: Matrix | None = None
        self.prior_predictions: Matrix | None = None
        self.posterior_predictions: Matrix | None = None
        self.method: Method | None = None
        self._values: dict[Phase, dict[str, FloatArray]] = {}
        self._modes: dict[Phase, dict[str, Matrix]] = {}

    @property
    def _offer(self) -> Offer:
        return required(self.method).offer if self.phase == "update" else "members"

    @property
    def offered(self) -> int:
        if self.phase == "truth":
            return 1
        return len(self.alive if self._offer == "members" else required(self.method).ensemble)

    def positions(self) -> IntArray:
        """Return a number for each row on offer. A trial's is used once, and is no member's."""
        if self._offer != "trials":
            return self.alive[: self.offered]
        earlier = self.step - 1 - (self.problem.request.twin is not None)
        first = self.problem.parameters.first_trial + earlier * self.problem.size
        return first + np.arange(self.offered)

    def member_ids(self) -> list[MemberId]:
        if self.phase == "truth":
            return ["truth"]
        return list(map(self.problem.parameters.id_at, self.positions().tolist()))

    def values(self, rows: slice | None = None) -> dict[str, FloatArray]:
        """Return the physical values on offer, or some rows of them."""
        problem = self.problem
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

    def progress(self, evaluated: float = 0.0) -> tuple[float, str]:
        request = self.problem.request
        evaluating = 0.35 if request.method.needs.one_step else 0.05
        if self.done:
            return 0.98, "summarising"
        if self.phase == "truth":
            return 0.0, "running the truth"
        if self.phase == "prior":
            return evaluating * evaluated, "analysing" if evaluated == 1 else "running the prior"
        if self.phase == "posterior":
            return 0.98 - evaluating * (1 - evaluated), "running the posterior"
        method = required(self.method)
        stage = f"{request.method.type}, stage {len(method.stages) + (method.offer != 'proposals')}"
        return evaluating + (0.98 - 2 * evaluating) * method.fraction, stage

    def evaluate(self, rows: slice) -> State:
        start, model = time.perf_counter(), self.problem.model
        if not self._can_run:
            return outcome(model.run({}))
        if self.phase == "update" and required(self.method).sums:
            return self._differentiate(rows) | {"seconds": time.perf_counter() - start}
        values = self.values(rows)
        if self.problem.abilities.runs == "command":
            done = model.run_member(values, int(self.positions()[rows.start]), self.step)
            return outcome(done, time.perf_counter() - start)
        with_outputs = model.cells > 0 and (self.phase == "posterior" or self._prior_suffices)
        predictions = np.empty((rows.stop - rows.start, len(self.observations)))
        failures: dict[int, str] = {}
        sums, logs = Sums(), list[bytes]()
        for chunk in blocks(len(predictions), self.problem.chunk_size):
            some = {name: members[chunk] for name, members in values.items()}
            output = model.run(some, pressure=with_outputs)
            predictions[chunk] = output.predictions
            logs += output.logs
            failures |= {chunk.start + row: cause for row, cause in output.failures.items()}
            if output.outputs and (good := usable(output.predictions)).any():
                offset = rows.start + chunk.start
                log_weights = self._log_weights(output.predictions, offset)[good]
                sums = merged_sums(sums, output_sums(output, good, log_weights))
        output = ModelOutput(predictions, failures, logs=logs)
        return outcome(output, time.perf_counter() - start, sums)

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
    def _can_run(self) -> bool:
        return self.problem.abilities.runs != "nowhere"

    @property
    def _prior_suffices(self) -> bool:
        """Whether the prior's run is also the posterior's, since only the weights will change."""
        request = self.problem.request
        return self.phase == "prior" and request.method.only_weights and request.keep_modes is None

    def _log_weights(self, predictions: Matrix, offset: int) -> Vector:
        if self.phase == "prior":
            return self.log_likelihood(predictions)
        if (weights := required(self.method).weights) is None:
            return np.zeros(len(predictions))
        return np.asarray(np.log(np.maximum(weights[offset : offset + len(predictions)], 1e-300)))

    def tell(self, outcomes: Iterable[State]) -> None:
        causes: dict[int, str] = {}
        parts, gradients, sums = [], [], Sums()
        offset, first, watched = 0, list[State](), runs_to_watch(self)
        for batch in outcomes:
            parts.append(batch["predictions"])
            if "gradients" in batch:
                gradients.append(batch["gradients"])
            causes |= {offset + row: cause for row, cause in batch["failures"]}
            sums = merged_sums(sums, saved_outputs(batch))
            self.add_time("model", batch["seconds"])
            offset += len(parts[-1])
            if len(first) < watched:
                first.append(batch)
                stop_if_hopeless(self, first)
        predictions = np.concatenate(parts)
        if self._can_run:
            self.model_runs += len(predictions)
        self._values.pop("update", None)
        with self.timed("analysis"):
            if self.phase == "truth":
                self.observe_truth(ModelOutput(predictions, causes))
                self.true_predictions, self.phase = predictions, "prior"
            elif self.phase == "posterior":
                self.posterior_predictions = self._drop_failed(predictions, causes)
                self.outputs, self.done = sums, True
            else:
                self._analyse(predictions, gradients, causes, sums)
        self.step += 1

    def _analyse(
        self,
        predictions: Matrix,
        gradients: list[FloatArray],
        causes: dict[int, str],
        sums: Sums,
    ) -> None:
        if self._offer == "proposals":
            failed = ~usable(predictions)
            predictions[failed] = np.nan
            self.rejected += int(failed.sum())
        elif self._offer == "trials":
            predictions[self._lose_trials(predictions, causes)] = np.nan
        else:
            predictions = self._drop_failed(predictions, causes)
        if self.method is None:
            self.prior_predictions = predictions
            self.flags = flag_observations(self.observations, describe(predictions))
            self.method = self._start(self._surviving(self._prior))
        if gradients:
            self.method.tell_gradients(predictions[:, self._used], np.concatenate(gradients, 1))
        else:
            self.method.tell(predictions[:, self._used])
        if not self.method.done:
            self.phase = "update"
            return
        runnable = self.problem.request.evaluate_posterior and self._can_run
        if self._prior_suffices:
            self.posterior_predictions = predictions
            # The outputs were weighted before any observation could be dropped.
            reweighted = bool(sums) and (self._used != self.observations.assimilate).any()
            self.outputs = {} if reweighted else sums
            runnable = runnable and bool(reweighted)
        self.phase, self.done = "posterior", not runnable

    @cached_property
    def _used(self) -> BoolArray:
        observations = self.observations
        if not observations.spec.drop_flagged:
            return observations.assimilate
        used = observations.assimilate & [name not in self.flags for name in observations.names]
        if not np.any(used):
            raise ComputationError(
                f"No observation is left to assimilate: {listed(list(self.flags))} had no spread "
                "or lay far outside the ensemble, and drop_flagged is set. Widen the prior."
            )
        return np.asarray(used)

    def _start(self, ensemble: Matrix) -> Method:
        problem, parameters = self.problem, self.problem.parameters
        locations = parameters.locations() if parameters.space == "local" else None
        observations = self.observations.select(self._used)
        context = MethodContext(
            observations,
            problem.seed,
            locations,
            parameters.limits(),
            GaussianForm(parameters, problem.seed) if parameters.space == "gaussian" else None,
            problem.request.runs_beside_the_method(problem.size),
            parameters.scores(),
        )
        return start_method(self.problem.request.method, context, ensemble)

    def _surviving(self, members: FloatArray) -> FloatArray:
        return members if len(members) == len(self.alive) else members[self.alive]

    def _failed_rows(self, predictions: Matrix, causes: dict[int, str]) -> dict[int, str]:
        keep = usable(predictions)
        failed = {
            row: causes.get(row) or self.failure_cause(predictions[row])
            for row in np.flatnonzero(~keep).tolist()
        }
        if len(rows := np.flatnonzero(keep)) > 2:
            absurd = absurd_members(self.observations, predictions[rows], self.prior_predictions)
            failed |= {int(rows[row]): cause for row, cause in absurd.items()}
        return failed

    def _lose_trials(self, predictions: Matrix, causes: dict[int, str]) -> list[int]:
        failed, positions = self._failed_rows(predictions, causes), self.positions().tolist()
        lost = [(positions[row], self.step, failed[row]) for row in sorted(failed)]
        self.require_enough_members(lost, self.offered)
        self.lost_trials = [*self.lost_trials, *lost]
        return list(failed)

    def _drop_failed(self, predictions: Matrix, causes: dict[int, str]) -> Matrix:
        failed, keep = self._failed_rows(predictions, causes), np.ones(len(predictions), dtype=bool)
        if not failed:
            return predictions
        self.failures += [(int(self.alive[row]), self.step, failed[row]) for row in sorted(failed)]
        self.require_enough_members()
        keep[list(failed)] = False
        self.alive = self.alive[keep]
        self._values.pop("posterior", None)
        self._modes.clear()
        if self.method is not None:
            self.method.keep(keep)
            self.prior_predictions = required(self.prior_predictions)[keep]
        return np.asarray(predictions[keep])

    def snapshot(self) -> State:
        method = self.method and self.method.snapshot()
        return super().snapshot() | {"method": method, "space": self.problem.parameters.space}

    def restore(self, state: State) -> None:
        parameters = self.problem.parameters
        if parameters.space == "scores" and state.get("space") != "scores":
            # The chains of earlier releases moved a large field's noise, and go on doing so.
            self.problem.parameters = Parameters(parameters.priors, "standard", self.problem.size)
        super().restore(state | {"outputs": saved_outputs(state)})
        if self.true_predictions is not None:
            self.observe_truth(ModelOutput(self.true_predictions))
        if state["method"] is not None:
            self.method = self._start(state["method"]["ensemble"])
            self.method.restore(state["method"])

    def result(self) -> Result:
        problem, method = self.problem, required(self.method)
        with self.timed("summary"):
            prior = {name: self._surviving(one) for name, one in self._whole("prior").items()}
            predicted = self.posterior_predictions
            findings = Findings(
                problem=problem,
                observations=self.observations,
                used=self._used,
                flags=self.flags,
                alive=self.alive,
                failures=self.failed_members(),
                lost_trials=self.described(self.lost_trials),
                prior={name: describe(values) for name, values in prior.items()},
                posterior={
                    name: describe(values, method.weights)
                    for name, values in self._whole("posterior").items()
                },
                prior_predictions=describe(required(self.prior_predictions)),
                posterior_predictions=(
                    None if predicted is None else describe(predicted, method.weights)
                ),
                outputs={
                    name: one.statistics(len(self.alive)) for name, one in self.outputs.items()
                },
                modes={"prior": self._modes_of("prior"), "posterior": self._modes_of("posterior")},
                weights=method.weights,
                effective_sample_size=method.effective_sample_size,
                model_runs=self.model_runs,
                stages=method.stages,
                method_measures=method.measures,
                method_warnings=method.warnings,
                rejected=self.rejected,
            )
        return assemble(findings, self.timings)
