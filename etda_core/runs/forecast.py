"""A forecast, which runs a finished job's members and updates nothing."""

from dataclasses import replace
from itertools import compress

import numpy as np

from etda_core.errors import ComputationError, required
from etda_core.models.base import ModelOutput
from etda_core.models.simulators.model import SimulatorModel
from etda_core.problem.forecast import Forecast
from etda_core.problem.wild_members import coded_members
from etda_core.results.forecast import CHANGE, Outlook, assemble_forecast
from etda_core.results.result import Result
from etda_core.runs.base import Progress, Round, Run, usable
from etda_core.runs.state import State, Sums, merged_sums, saved_outputs
from etda_core.support.arrays import FloatArray, IntArray, Matrix, Vector

_FIRST_OF_BASELINE = 3
"""A simulator's baseline is given up if it fails for this many members, which are run first."""


class ForecastRun(Run):
    """A built-in model's baseline runs beside it, so that maps are subtracted member by member.
    Any other's takes the rounds after the forecast's own.
    """

    saved = (
        *Run.saved,
        "rows",
        "alive",
        "predictions",
        "baseline",
        "outputs",
        "obstacle",
        "unobserved",
    )

    def __init__(self, forecast: Forecast) -> None:
        super().__init__(forecast.scenario)
        self._forecast, self.scenario = forecast, forecast.scenario
        self._positions = self.problem.parameters.positions_of(forecast.matched.arrays["members"])
        self._weights = np.asarray(forecast.matched.arrays["weights"])
        self._beside = forecast.baseline if self.problem.abilities.built_in else None
        self.rows: IntArray = np.arange(self.problem.size)
        """Of the posterior's members, those on offer."""
        self.alive = np.ones(self.problem.size, dtype=bool)
        self.predictions: Matrix | None = None
        self.baseline: Matrix | None = None
        self.outputs: Sums = {}
        self.unobserved: list[dict[str, float]] = []
        self.obstacle = forecast.obstacle

    def positions(self) -> IntArray:
        return self._positions[self.rows]

    def values(self, rows: slice | None = None) -> dict[str, FloatArray]:
        arrays, chosen = self._forecast.matched.arrays, self.rows[rows or slice(None)]
        return {name: arrays[f"posterior.{name}"][chosen] for name in self.problem.request.prior}

    def progress(self, evaluated: float = 0.0) -> Progress:
        if self.done:
            return Progress(0.98, "summarising")
        size, passes = self.problem.size, 1 if self._beside or not self._forecast.baseline else 2
        before = self.round and size + int(self.rows[0])
        stage = "running the baseline" if self.round else "running the forecast"
        return Progress(0.98 * (before + evaluated * self.offered) / (passes * size), stage)

    def _log_weights(self, predictions: Matrix, rows: slice) -> Vector:
        return np.asarray(np.log(np.maximum(self._weights[rows] / self._weights.max(), 1e-300)))

    def _run_model(self, values: dict[str, FloatArray], rows: slice) -> ModelOutput:
        """Return the predictions of a baseline beside it to the right of the forecast's."""
        model, output = self.problem.model, super()._run_model(values, rows)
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

    def _take(self, round: Round) -> None:
        found = round.predictions
        self.outputs = merged_sums(self.outputs, round.sums)
        self.model_runs += len(found) * (2 if self._beside else 1)
        if self.round == 1 and not round.succeeded.any():
            self.obstacle, self.baseline, self.done = round.failures[0], None, True
            return
        if self.round:
            required(self.baseline)[self.rows] = found
        elif self._beside:
            self.predictions, self.baseline = map(np.ascontiguousarray, np.hsplit(found, 2))
        else:
            self.predictions, self.unobserved = found, round.unobserved
            self.baseline = np.full_like(found, np.nan) if self._forecast.baseline else None
        self._drop(round)
        self._move_on()

    def _failed_rows(self, predictions: Matrix, causes: dict[int, str]) -> dict[int, str]:
        failed, rows = (
            super()._failed_rows(predictions, causes),
            np.flatnonzero(usable(predictions)),
        )
        if self.problem.abilities.built_in:
            return failed
        coded = coded_members(self.observations, predictions[rows])
        return failed | {int(rows[row]): cause for row, cause in coded.items()}

    def _drop(self, round: Round) -> None:
        where = "in the baseline, " if self.round else ""
        lost = self._failures_in(round)
        self.failures += [(position, at, where + cause) for position, at, cause in lost]
        self.alive[self.rows] = round.succeeded
        self.require_enough_members()
        left, needed = self._weights[self.alive].sum(), self.problem.min_members / self.problem.size
        if left < needed - 1e-9:
            raise ComputationError(
                f"The members that are left hold {left:.1%} of the weight, below the {needed:.1%} "
                f"that min_members stands for. The first failure: {self.failures[0][2]}"
            )

    def _move_on(self) -> None:
        waiting = np.flatnonzero(self.alive)
        if self.round:
            waiting = waiting[waiting > self.rows[-1]]
        elif isinstance(self.problem.model, SimulatorModel):
            waiting = waiting[:_FIRST_OF_BASELINE]
        self.done = bool(self._beside or not self._forecast.baseline or not len(waiting))
        if not self.done:
            self.rows, self.problem = waiting, required(self._forecast.baseline)

    def restore(self, state: State) -> None:
        super().restore(state | {"outputs": saved_outputs(state)})
        if self.round and self._forecast.baseline:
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
            unobserved=list(compress(self.unobserved, self.alive)),
            obstacle=self.obstacle,
            model_runs=self.model_runs,
        )
        return assemble_forecast(outlook, self.timings)
