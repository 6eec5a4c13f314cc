"""Importance sampling in bounded memory.

Fields and predictions are reduced to weighted moments a chunk at a time. Of each member only
the weight, the scalars and the leading modes are kept.
"""

import time
from collections.abc import Callable, Iterable

import numpy as np

from etda_core.analysis.statistics import Moments, Statistics, describe, moments
from etda_core.analysis.weights import effective_sample_size, normalise
from etda_core.errors import ComputationError
from etda_core.problem import Problem
from etda_core.problem.screening import flag_observations
from etda_core.results.assembly import assemble
from etda_core.results.findings import Findings
from etda_core.results.result import Result
from etda_core.runs.base import Progress, Round, Run, usable
from etda_core.runs.state import State, Sums, merged_sums, output_sums
from etda_core.spec.results.document import OUTPUTS
from etda_core.spec.results.reports import Stage
from etda_core.support.arrays import FloatArray, IntArray
from etda_core.support.parallel import blocks


class StreamedRun(Run):
    saved = (*Run.saved, "total")

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.model = problem.model
        self.total: State = {}
        if problem.request.twin is not None:
            self.observe_truth(self.model.run(problem.truth()))
            self.model_runs = 1

    def positions(self) -> IntArray:
        return np.arange(self.problem.size)

    def progress(self, evaluated: float = 0.0) -> Progress:
        stage = "summarising" if self.done else "weighting members"
        return Progress(0.98 * (self.done or evaluated), stage)

    def evaluate(self, rows: slice) -> State:
        members = np.arange(rows.start, rows.stop)
        chunks = blocks(len(members), self.problem.chunk_size)
        return _combined(self._reduce(members[chunk]) for chunk in chunks)

    def _reduce(self, members: IntArray) -> State:
        start = time.perf_counter()
        problem, parameters = self.problem, self.problem.parameters
        keep_modes = problem.request.keep_modes
        coordinates = parameters.draw(problem.seed, members)
        prior = posterior = parameters.physical(coordinates)
        output = final = self.model.run(prior, pressure=not keep_modes)
        if keep_modes:
            posterior = parameters.physical(coordinates, keep_modes)
            final = self.model.run(posterior, pressure=True)
        good = usable(output.predictions) & usable(final.predictions)
        failures = [
            (
                int(members[row]),
                0,
                output.failures.get(row)
                or final.failures.get(row)
                or self.failure_cause(output.predictions[row]),
            )
            for row in np.flatnonzero(~good).tolist()
        ]
        kept: dict[str, FloatArray] = {}
        sums: Sums = {}
        if good.any():
            rows = slice(None) if good.all() else good
            log_weights = self.log_likelihood(output.predictions[rows])
            kept["log_weights"] = log_weights
            sums["predictions.prior"] = moments(output.predictions[rows])
            sums["predictions.posterior"] = moments(final.predictions[rows], log_weights)
            sums |= output_sums(final, good, log_weights)
            for name in parameters.priors:
                if name in parameters.fields:
                    sums[f"prior.{name}"] = moments(prior[name][rows])
                    sums[f"posterior.{name}"] = moments(posterior[name][rows], log_weights)
                else:
                    kept[f"scalar.{name}"] = prior[name][rows].copy()
            at_most = problem.streamed_modes
            modes = parameters.modes(coordinates, at_least=keep_modes, at_most=at_most)
            kept |= {f"modes.{name}": values[rows].copy() for name, values in modes.items()}
        seconds = time.perf_counter() - start
        return {"kept": kept, "sums": sums, "failures": failures, "seconds": seconds}

    def tell(self, outcomes: Iterable[State], seen: Callable[[Round], None] | None = None) -> None:
        self.total = _combined(outcomes)
        self.failures = self.total.pop("failures")
        self.add_time("model", self.total["seconds"])
        self.model_runs += self.problem.size * (2 if self.problem.request.keep_modes else 1)
        self.require_enough_members()
        if self.total["kept"]["log_weights"].max() <= -5e299:
            raise ComputationError("Every member's misfit overflows. Check the errors' units.")
        self.round, self.done = 1, True

    def result(self) -> Result:
        problem, kept = self.problem, self.total["kept"]
        with self.timed("summary"):
            weights = normalise(kept["log_weights"])
            statistics: dict[str, Statistics] = {
                key: Moments(*sums).statistics(len(weights))
                for key, sums in self.total["sums"].items()
            }
            names = list(problem.parameters.priors)
            for name in names:
                if (members := kept.get(f"scalar.{name}")) is not None:
                    statistics[f"prior.{name}"] = describe(members)
                    statistics[f"posterior.{name}"] = describe(members, weights)
            modes = {name: kept[f"modes.{name}"] for name in names if f"modes.{name}" in kept}
            sample_size = effective_sample_size(weights)
            findings = Findings(
                problem=problem,
                observations=self.observations,
                used=self.observations.assimilate,
                flags=flag_observations(self.observations, statistics["predictions.prior"]),
                alive=np.delete(np.arange(problem.size), [failure[0] for failure in self.failures]),
                failures=self.failed_members(),
                prior={name: statistics[f"prior.{name}"] for name in names},
                posterior={name: statistics[f"posterior.{name}"] for name in names},
                prior_predictions=statistics["predictions.prior"],
                posterior_predictions=statistics["predictions.posterior"],
                outputs={name: statistics[name] for name in OUTPUTS if name in statistics},
                modes={"prior": modes, "posterior": modes},
                weights=weights,
                effective_sample_size=sample_size,
                model_runs=self.model_runs,
                stages=[Stage(temperature=1.0, effective_sample_size=sample_size)],
            )
        return assemble(findings, self.timings)


def _combined(parts: Iterable[State]) -> State:
    kept: dict[str, list[FloatArray]] = {}
    sums: Sums = {}
    failures, seconds = [], 0.0
    for part in parts:
        for key, values in part["kept"].items():
            kept.setdefault(key, []).append(values)
        sums = merged_sums(sums, part["sums"])
        failures += part["failures"]
        seconds += part["seconds"]
    joined = {key: np.concatenate(pieces) for key, pieces in kept.items()}
    return {"kept": joined, "sums": sums, "failures": failures, "seconds": seconds}
