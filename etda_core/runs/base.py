"""A job between two rounds: what it offers to run, and what it does with the predictions."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from etda_core.errors import ComputationError, required
from etda_core.models.base import ModelOutput
from etda_core.priors.members import MemberId
from etda_core.problem import Problem
from etda_core.problem.observations import LARGEST_VALUE, ObservationSet
from etda_core.results.result import Result
from etda_core.results.warnings import describe_failures
from etda_core.runs.state import State, Sums, merged_sums, outcome, output_sums, saved_outputs
from etda_core.spec.results.document import FailedMember
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Vector
from etda_core.support.parallel import blocks

Failure: TypeAlias = tuple[int, int, str]
"""A failed run's position, round and cause."""


class Progress(NamedTuple):
    fraction: float
    stage: str
    misfit: float | None = None
    """Of the last finished round's mean prediction."""


@dataclass
class Round:
    """What came of running everything on offer, with a row for each run."""

    predictions: Matrix
    seconds: Vector
    failures: dict[int, str]
    """By row. Such a row's predictions are as the model gave them, or NaN."""
    unobserved: list[dict[str, float]]
    """A simulator's further outputs, by name; empty if no run has any."""
    sums: Sums = field(default_factory=dict)
    gradients: list[FloatArray] = field(default_factory=list)

    @property
    def succeeded(self) -> BoolArray:
        good = np.ones(len(self.predictions), dtype=bool)
        good[list(self.failures)] = False
        return good


class Run(ABC):
    """Each round, the batches are evaluated, in any order and anywhere, and told in order."""

    saved: ClassVar[tuple[str, ...]] = ("done", "model_runs", "failures", "timings", "longest_run")

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.round = 0
        self.done = False
        self.model_runs = 0
        self.failures: list[Failure] = []
        """Of the members that were dropped."""
        self.timings: dict[str, float] = {}
        self.longest_run: float | None = None
        """Seconds, among the last round's runs that succeeded."""
        self.observations: ObservationSet = problem.observations

    @abstractmethod
    def positions(self) -> IntArray:
        """Return the number of each member on offer in this round."""

    def values(self, rows: slice | None = None) -> dict[str, FloatArray]:
        """Return the physical values on offer, or some rows of them."""
        raise NotImplementedError("a streamed run holds no members")

    @abstractmethod
    def progress(self, evaluated: float = 0.0) -> Progress:
        """With this share of the round evaluated."""

    def _take(self, round: Round) -> None:
        """Move on to the next round's offer, or be done."""
        raise NotImplementedError("a streamed run holds no members")

    @abstractmethod
    def result(self) -> Result: ...

    def result_so_far(self) -> Result | None:
        """Return that of the round just told, if it has one, until `forget_round`."""
        return None

    def forget_round(self) -> None:  # noqa: B027
        """Free the last round's members, which may take as much memory as the next."""

    @property
    def offered(self) -> int:
        return len(self.positions())

    @property
    def offer(self) -> str:
        """What the runs on offer are, for the archive."""
        return "members"

    def coordinates(self) -> dict[str, Matrix] | None:
        """Return those on offer by prior name, if a later job's method can learn from them."""
        return None

    def member_ids(self) -> list[MemberId]:
        return list(map(self.problem.parameters.id_at, self.positions().tolist()))

    def batches(self) -> list[slice]:
        return blocks(self.offered, self.problem.model.batch_size or self.problem.batch_size)

    def evaluate(self, rows: slice) -> State:
        """Run the model on one of `batches`, and reduce its maps to moments a chunk at a time."""
        start, values = time.perf_counter(), self.values(rows)
        outputs, sums = list[ModelOutput](), Sums()
        for chunk in blocks(rows.stop - rows.start, self.problem.chunk_size):
            some = slice(rows.start + chunk.start, rows.start + chunk.stop)
            output = self._run_model({name: one[chunk] for name, one in values.items()}, some)
            if output.outputs and (good := usable(output.predictions)).any():
                log_weights = self._log_weights(output.predictions, some)[good]
                sums = merged_sums(sums, output_sums(output, good, log_weights))
            outputs.append(output.without_maps())
        return outcome(ModelOutput.joined(outputs), time.perf_counter() - start, sums)

    def _run_model(self, values: dict[str, FloatArray], rows: slice) -> ModelOutput:
        model, positions = self.problem.model, self.positions()[rows]
        return model.run_members(values, positions, self.round, self._wants_maps)

    @property
    def _wants_maps(self) -> bool:
        return self.problem.model.cells > 0

    def _log_weights(self, predictions: Matrix, rows: slice) -> Vector:
        """Return those of these members in the moments of the maps."""
        return np.zeros(len(predictions))

    def tell(self, outcomes: Iterable[State], seen: Callable[[Round], None] | None = None) -> None:
        """Take the outcomes of all batches. `seen` is called while their members are on offer."""
        round = self._gathered(outcomes)
        round.failures = self._failed_rows(round.predictions, round.failures)
        if seen:
            seen(round)
        self.longest_run = float(round.seconds[round.succeeded].max(initial=0)) or None
        self._take(round)
        self.round += 1

    def _gathered(self, outcomes: Iterable[State]) -> Round:
        parts, seconds, offset = [], [np.empty(0)], 0
        round = Round(np.empty((0, 0)), np.empty(0), {}, [])
        for batch in outcomes:
            count = len(batch["predictions"])
            parts.append(batch["predictions"])
            seconds.append(np.full(count, batch["seconds"] / count))
            round.failures |= {offset + row: cause for row, cause in batch["failures"]}
            round.unobserved += batch.get("unobserved") or [{}] * count
            round.gradients += [batch["gradients"]] if "gradients" in batch else []
            round.sums = merged_sums(round.sums, saved_outputs(batch))
            self.add_time("model", batch["seconds"])
            offset += count
        round.unobserved = round.unobserved if any(round.unobserved) else []
        round.predictions = np.concatenate(parts or [np.empty((0, len(self.observations)))])
        round.seconds = np.concatenate(seconds)
        return round

    def _failed_rows(self, predictions: Matrix, causes: dict[int, str]) -> dict[int, str]:
        return {
            row: causes.get(row) or self.failure_cause(predictions[row])
            for row in np.flatnonzero(~usable(predictions)).tolist()
        }

    def _failures_in(self, round: Round) -> list[Failure]:
        positions = self.positions().tolist()
        return [(positions[row], self.round, round.failures[row]) for row in sorted(round.failures)]

    def snapshot(self) -> State:
        return {"step": self.round} | {name: getattr(self, name) for name in self.saved}

    def restore(self, state: State) -> None:
        vars(self).update({name: state[name] for name in self.saved if name in state})
        self.round = state["step"]

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.add_time(stage, time.perf_counter() - start)

    def add_time(self, stage: str, seconds: float) -> None:
        self.timings[stage] = self.timings.get(stage, 0.0) + seconds

    def observe_truth(self, output: ModelOutput) -> None:
        if not usable(output.predictions)[0]:
            cause = output.failures.get(0, "its predictions are not finite")
            raise ComputationError(f"The model failed on the twin's truth: {cause}")
        seed = required(self.problem.request.twin).seed or 0
        self.observations = self.problem.observations.simulated(output.predictions[0], seed)

    def log_likelihood(self, predictions: Matrix) -> Vector:
        """Return finite values on one scale for all batches, however far off a member is."""
        observations = self.observations
        misfit = observations.assimilated.misfit(predictions[:, observations.assimilate])
        return np.asarray(-0.5 * np.minimum(misfit, 1e300))

    def failure_cause(self, predictions: Vector) -> str:
        index = int(np.argmin(np.abs(predictions) <= LARGEST_VALUE))
        value = "NaN or missing" if np.isnan(predictions[index]) else f"{predictions[index]:g}"
        name = self.observations.table.label(index % len(self.observations))
        return f"its prediction of {name} is {value}"

    def failed_members(self) -> list[FailedMember]:
        return self.described(self.failures)

    def described(self, failures: Sequence[Failure]) -> list[FailedMember]:
        return [
            FailedMember(member=self.problem.parameters.id_at(position), step=round, cause=cause)
            for position, round, cause in failures
        ]

    def require_enough_members(
        self, failures: Sequence[Failure] | None = None, size: int | None = None
    ) -> None:
        """By default, of the problem's members."""
        failures = self.failures if failures is None else failures
        size, needed = size or self.problem.size, self.problem.min_members
        if (left := size - len(failures)) < needed:
            raise ComputationError(
                f"Only {left} of {size} members are left, below the minimum of {needed} "
                f"(min_members). {describe_failures(self.described(failures))}"
            )


def usable(predictions: Matrix) -> BoolArray:
    return np.asarray((np.abs(predictions) <= LARGEST_VALUE).all(axis=1))
