"""The driver of a forecast, which runs a finished job's members and updates nothing."""

import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from etda_core.errors import ComputationError, required
from etda_core.formats.gaps import far_codes, is_usual_code
from etda_core.models.base import ModelOutput
from etda_core.priors.members import MemberId
from etda_core.problem.forecast import Forecast
from etda_core.results.forecast import CHANGE, Outlook, assemble_forecast
from etda_core.results.result import Result
from etda_core.runs.base import Run, usable
from etda_core.runs.state import State, Sums, merged_sums, outcome, output_sums, saved_outputs
from etda_core.support.arrays import FloatArray, IntArray, Matrix
from etda_core.support.parallel import blocks

_FIRST_OF_BASELINE = 3
"""A simulator's baseline is given up if it fails for this many members, which are run first."""


class ForecastRun(Run):
    """A built-in model's baseline runs beside it, so that maps are subtracted member by member.
    Any other's takes the steps after the forecast's own.
    """

    saved = (*Run.saved, "rows", "alive", "predictions", "baseline", "outputs", "obstacle")

    def __init__(self, forecast: Forecast) -> None:
        super().__init__(forecast.scenario)
        self._forecast, self._positions = forecast, forecast.positions()
        self._weights = np.asarray(forecast.matched.arrays["weights"])
        self._beside = forecast.baseline if self.problem.abilities.runs == "here" else None
        self.rows: IntArray = np.arange(self.problem.size)
        """Of the posterior's members, those on offer."""
        self.alive = np.ones(self.problem.size, dtype=bool)
        self.predictions: Matrix | None = None
        self.baseline: Matrix | None = None
        self.outputs: Sums = {}
        self.obstacle = forecast.obstacle

    @property
    def offered(self) -> int:
        return len(self.rows)

    def member_ids(self) -> list[MemberId]:
        return list(map(self.problem.parameters.id_at, self._positions[self.rows].tolist()))

    def values(self, rows: slice | None = None) -> dict[str, FloatArray]:
        arrays, chosen = self._forecast.matched.arrays, self.rows[rows or slice(None)]
        return {name: arrays[f"posterior.{name}"][chosen] for name in self.problem.request.prior}

    def progress(self, evaluated: float = 0.0) -> tuple[float, str]:
        if self.done:
            return 0.98, "summarising"
        size, passes = self.problem.size, 1 if self._beside or not self._forecast.baseline else 2
        before = self.step and size + int(self.rows[0])
        stage = "running the baseline" if self.step else "running the forecast"
        return 0.98 * (before + evaluated * self.offered) / (passes * size), stage

    def evaluate(self, rows: slice) -> State:
        start, model = time.perf_counter(), self.problem.model
        if self.problem.abilities.runs == "command":
            position = int(self._positions[self.rows[rows.start]])
            done = model.run_member(self.values(rows), position, self.step)
            return outcome(done, time.perf_counter() - start)
        parts, failures, sums = [], dict[int, str](), Sums()
        for chunk in blocks(rows.stop - rows.start, self.problem.chunk_size):
            some = slice(rows.start + chunk.start, rows.start + chunk.stop)
            output = self._run_built_in(self.values(some))
            parts.append(output.predictions)
            failures |= {chunk.start + row: cause for row, cause in output.failures.items()}
            if (good := usable(output.predictions)).any():
                weights = np.maximum(self._weights[some][good] / self._weights.max(), 1e-300)
                sums = merged_sums(sums, output_sums(output, good, np.log(weights)))
        whole = ModelOutput(np.concatenate(parts), failures)
        return outcome(whole, time.perf_counter() - start, sums)

    def _run_built_in(self, values: dict[str, FloatArray]) -> ModelOutput:
        """Return the baseline's predictions, if there is one, to the right of the forecast's."""
        model = self.problem.model
        output = model.run(values, pressure=model.cells > 0)
        if self._beside is None:
            return output
        other = self._beside.model
        base = other.run(values, pressure=other.cells > 0)
        unlike = {
            key.partition(".")[0]
            for key, labels in model.output_labels.items()
            if not np.array_equal(labels, other.output_labels.get(key, ()))
        }
        ends = [one.output_labels.get("heads.times", ())[-1:] for one in (model, other)]
        if all(map(len, ends)) and not np.array_equal(ends[0], ends[1]):
            unlike.add("pressure")  # which is of the last period's end
        changes = {
            name + CHANGE: maps - base.outputs[name]
            for name, maps in output.outputs.items()
            if name not in unlike and np.shape(base.outputs.get(name, ())) == maps.shape
        }
        failures = {row: f"in the baseline, {cause}" for row, cause in base.failures.items()}
        return replace(
            output,
            predictions=np.hstack([output.predictions, base.predictions]),
            failures={**failures, **output.failures},
            outputs={**output.outputs, **changes},
        )

    def tell(self, outcomes: Iterable[State]) -> None:
        parts, causes = list[Matrix](), dict[int, str]()
        offset = 0
        for batch in outcomes:
            causes |= {offset + row: cause for row, cause in batch["failures"]}
            parts.append(batch["predictions"])
            offset += len(parts[-1])
            self.outputs = merged_sums(self.outputs, saved_outputs(batch))
            self.add_time("model", batch["seconds"])
        found = np.concatenate(parts)
        self.model_runs += len(found) * (2 if self._beside else 1)
        failed = self._failed_rows(found, causes)
        if self.step == 1 and len(failed) == len(found):
            self.obstacle, self.baseline, self.done = failed[0], None, True
            return
        if self.step:
            required(self.baseline)[self.rows] = found
        elif self._beside:
            self.predictions, self.baseline = map(np.ascontiguousarray, np.hsplit(found, 2))
        else:
            self.predictions = found
            self.baseline = np.full_like(found, np.nan) if self._forecast.baseline else None
        self._drop(failed)
        self._move_on()

    def _failed_rows(self, found: Matrix, causes: dict[int, str]) -> dict[int, str]:
        count, names, keep = len(self.observations), self.observations.names, usable(found)
        failed = {}
        for row in np.flatnonzero(~keep).tolist():
            own = found[row, :count] if not usable(found[None, row, :count]) else found[row, count:]
            failed[row] = causes.get(row) or self.failure_cause(own)
        if self.problem.abilities.runs != "here":
            for column in np.flatnonzero(is_usual_code(found[keep]).any(axis=0)).tolist():
                values = np.where(keep, found[:, column], np.nan)
                for row in np.flatnonzero(far_codes(values)).tolist():
                    cause = f"its prediction of {names[column]} is {values[row]:g}, a no-data code"
                    failed.setdefault(row, cause)
        return failed

    def _drop(self, failed: dict[int, str]) -> None:
        where = "in the baseline, " if self.step else ""
        for row, cause in sorted(failed.items()):
            self.failures.append((int(self._positions[self.rows[row]]), self.step, where + cause))
            self.alive[self.rows[row]] = False
        self.require_enough_members()
        left, needed = self._weights[self.alive].sum(), self.problem.min_members / self.problem.size
        if left < needed - 1e-9:
            raise ComputationError(
                f"The members that are left hold {left:.1%} of the weight, below the {needed:.1%} "
                f"that min_members stands for. The first failure: {self.failures[0][2]}"
            )

    def _move_on(self) -> None:
        waiting = np.flatnonzero(self.alive)
        if self.step:
            waiting = waiting[waiting > self.rows[-1]]
        elif self.problem.abilities.runs == "command":
            waiting = waiting[:_FIRST_OF_BASELINE]
        self.step += 1
        self.done = bool(self._beside or not self._forecast.baseline or not len(waiting))
        if not self.done:
            self.rows, self.problem = waiting, required(self._forecast.baseline)

    def restore(self, state: State) -> None:
        super().restore(state | {"outputs": saved_outputs(state)})
        if self.step and self._forecast.baseline:
            self.problem = self._forecast.baseline

    def result(self) -> Result:
        baseline = self._forecast.known_baseline if self.baseline is None else self.baseline
        outlook = Outlook(
            forecast=self._forecast,
            alive=self.alive,
            failures=self.failed_members(),
            predictions=required(self.predictions)[self.alive],
            baseline=None if baseline is None else baseline[self.alive],
            outputs=self.outputs,
            obstacle=self.obstacle,
            model_runs=self.model_runs,
        )
        return assemble_forecast(outlook, self.timings)
