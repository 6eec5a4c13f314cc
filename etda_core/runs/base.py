"""What every driver offers."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import ClassVar, TypeAlias

import numpy as np

from etda_core.errors import ComputationError, required
from etda_core.models.base import ModelOutput
from etda_core.priors.members import MemberId
from etda_core.problem import Problem
from etda_core.problem.observations import LARGEST_VALUE, ObservationSet
from etda_core.results.result import Result
from etda_core.results.warnings import describe_failures
from etda_core.runs.state import State
from etda_core.spec.results.document import FailedMember
from etda_core.support.arrays import BoolArray, FloatArray, Matrix, Vector
from etda_core.support.parallel import blocks

Report: TypeAlias = Callable[[float, str], None]
"""Takes the fraction done and the stage's name."""


class Run(ABC):
    """Each step, the batches are evaluated, in any order and anywhere, and told in order."""

    saved: ClassVar[tuple[str, ...]] = ("step", "done", "model_runs", "failures", "timings")

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.step = 0
        self.done = False
        self.model_runs = 0
        self.failures: list[tuple[int, int, str]] = []
        """The position, step and cause of each member that was dropped."""
        self.timings: dict[str, float] = {}
        self.observations: ObservationSet = problem.observations

    @property
    @abstractmethod
    def offered(self) -> int:
        """The number of members to evaluate in this step."""

    @abstractmethod
    def progress(self, evaluated: float = 0.0) -> tuple[float, str]:
        """Return the fraction done and the stage, with this share of the step evaluated."""

    @abstractmethod
    def evaluate(self, rows: slice) -> State:
        """Run the model on one of `batches`."""

    @abstractmethod
    def tell(self, outcomes: Iterable[State]) -> None:
        """Take the outcomes of all batches, and move on to the next step."""

    @abstractmethod
    def result(self) -> Result: ...

    def member_ids(self) -> list[MemberId]:
        """Return those of the members on offer, for a model that runs outside this process."""
        raise NotImplementedError("this driver runs only built-in models")

    def values(self, rows: slice | None = None) -> dict[str, FloatArray]:
        """Return the physical values on offer, or some rows of them."""
        raise NotImplementedError("this driver runs only built-in models")

    def batches(self) -> list[slice]:
        return blocks(self.offered, self.problem.model.batch_size or self.problem.batch_size)

    def advance(self, report: Report) -> None:
        """Do one whole step in this process."""

        def outcomes() -> Iterator[State]:
            for rows in self.batches():
                report(*self.progress(rows.start / self.offered))
                yield self.evaluate(rows)
            report(*self.progress(1.0))

        self.tell(outcomes())

    def snapshot(self) -> State:
        return {name: getattr(self, name) for name in self.saved}

    def restore(self, state: State) -> None:
        vars(self).update({name: state[name] for name in self.saved if name in state})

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
        return f"its prediction of {self.observations.names[index]} is {value}"

    def failed_members(self) -> list[FailedMember]:
        return self.described(self.failures)

    def described(self, failures: Sequence[tuple[int, int, str]]) -> list[FailedMember]:
        return [
            FailedMember(member=self.problem.parameters.id_at(position), step=step, cause=cause)
            for position, step, cause in failures
        ]

    def require_enough_members(
        self, failures: Sequence[tuple[int, int, str]] | None = None, size: int | None = None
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
