"""Reducing a job's result to what a study keeps: measures, histograms and maps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from etda_core.problem import Problem
from etda_core.results.measures import divergence_from, reference_histogram
from etda_core.results.result import Result
from etda_core.runs.state import State
from etda_core.spec.results.document import Change, Diagnostics
from etda_core.spec.results.warnings import Code
from etda_core.spec.study import MAX_MARGINALS
from etda_core.support.arrays import Vector

LEADING_MODES = 3
MAX_MAPPED_CELLS = 2**16
_DIVERGENCE_BINS = 20
_PICTURE_BINS = 40


@dataclass(frozen=True)
class _Marginal:
    """One number of each member: a scalar, its logarithm, or a field's mode."""

    prior: str
    mode: int | None = None
    in_logs: bool = False

    def members(self, result: Result, side: str) -> Vector:
        if self.mode is not None:
            return np.array(result.arrays[f"modes.{side}.{self.prior}"][:, self.mode])
        values = np.array(result.arrays[f"{side}.{self.prior}"])
        return np.log(values) if self.in_logs else values


class Summariser:
    def __init__(self, problem: Problem) -> None:
        self._fields = problem.parameters.fields
        marginals = _marginals(problem)
        self._marginals = dict(list(marginals.items())[:MAX_MARGINALS])
        self.marginal_names = list(self._marginals)
        shapes = {name: cells.shape for name, cells in problem.parameters.grids.items()}
        self._mapped = [
            name
            for name, shape in shapes.items()
            if len(shape) == 2 and math.prod(shape) <= MAX_MAPPED_CELLS
        ]
        self.mapped_cells = sum(math.prod(shapes[name]) for name in self._mapped)
        self.notices = []
        if len(marginals) > MAX_MARGINALS:
            message = (
                f"Only the first {MAX_MARGINALS} of {len(marginals)} scalars and leading modes, by "
                "name, are measured one by one."
            )
            self.notices.append(Code.parameters_left_out.notice(message))

    def reference(self, result: Result) -> State:
        return self.run(result, {}, detailed=True) | {
            "bins": self._histograms(result, "posterior", _DIVERGENCE_BINS),
            "prior_histograms": self._histograms(result, "prior", _PICTURE_BINS),
        }

    def run(self, result: Result, bins: Mapping[str, Any], *, detailed: bool) -> State:
        summary, arrays = result.summary, result.arrays
        truth = self._true_values(result)
        by_parameter = {
            name: _marginal_measures(marginal, result, truth.get(name), bins.get(name))
            for name, marginal in self._marginals.items()
        }
        state: State = {
            "seed": summary.provenance.seed,
            "measures": _finite(_job_measures(summary.diagnostics)),
            "by_parameter": {name: _finite(one) for name, one in by_parameter.items()},
            "warnings": [warning.code for warning in summary.warnings],
            "seconds": sum(summary.timings.values()),
        }
        # What all jobs have in common: the study reads it from the first that succeeds.
        state["common"] = summary.model_dump(include={"geometry", "observations", "provenance"})
        state["truth"] = {"values": truth, "fields": {}}
        if detailed:
            state["histograms"] = self._histograms(result, "posterior", _PICTURE_BINS)
            state["fields"] = {}
            for name in self._mapped:
                path = f"summary.parameters.{name}.posterior"
                state["fields"][name] = {
                    "mean": _masked(result, name, arrays[f"{path}.mean"]),
                    "variance": _masked(result, name, arrays[f"{path}.std"] ** 2),
                }
                if (true_map := arrays.get(f"truth.{name}")) is not None:
                    state["truth"]["fields"][name] = _masked(result, name, true_map)
        return state

    def _histograms(self, result: Result, side: str, count: int) -> State:
        weights = result.arrays["weights"] if side == "posterior" else None
        histograms = {}
        for name, marginal in self._marginals.items():
            edges, masses = reference_histogram(marginal.members(result, side), weights, count)
            histograms[name] = {"edges": edges.tolist(), "masses": masses.tolist()}
        return histograms

    def _true_values(self, result: Result) -> dict[str, float]:
        values = {}
        for name, marginal in self._marginals.items():
            if (truth := result.arrays.get(f"truth.{marginal.prior}")) is None:
                continue
            if marginal.mode is None:
                with np.errstate(divide="ignore"):
                    values[name] = float(np.log(truth) if marginal.in_logs else truth)
            # The modes span the whole grid, and a truth says nothing of its inactive cells.
            elif (field := self._fields[marginal.prior]).cells.active is None:
                cells = np.array(truth).reshape(1, -1)
                values[name] = float(field.modes("local", cells, marginal.mode + 1)[0, -1])
        return _finite(values)


def _marginals(problem: Problem) -> dict[str, _Marginal]:
    parameters, marginals = problem.parameters, {}
    for name in sorted(parameters.priors):
        if name in parameters.fields:
            for mode in range(min(LEADING_MODES, parameters.fields[name].mode_count)):
                marginals[f"{name}.mode{mode + 1}"] = _Marginal(name, mode)
        elif parameters.priors[name].shape == ():
            # As in a job's diagnostics, a log-transformed scalar stays in logs.
            transform = getattr(problem.request.prior[name], "transform", "")
            in_logs = transform == "log" and name not in parameters.ensembles
            marginals[f"log({name})" if in_logs else name] = _Marginal(name, in_logs=in_logs)
    return marginals


def _job_measures(diagnostics: Diagnostics) -> dict[str, float | None]:
    changes: dict[str, Change | None] = {
        name: getattr(diagnostics, name)
        for name in ("misfit", "error_norm", "rmse", "relative_error", "variance")
    }
    if diagnostics.validation:
        changes["validation_rmse"] = diagnostics.validation.rmse
        changes["validation_coverage_90"] = diagnostics.validation.coverage_90
    measures: dict[str, float | None] = {}
    for name, change in changes.items():
        if change is not None:
            measures |= {name: change.posterior, f"{name}_prior": change.prior}
            if change.prior is not None and change.posterior is not None:
                measures[f"{name}_change"] = change.posterior - change.prior
    if (rise := measures.get("error_norm_change")) is not None:
        measures["error_rose"] = float(rise > 0)
    if diagnostics.spread_error_ratio:
        measures["spread_error_ratio"] = diagnostics.spread_error_ratio.posterior
    return measures | {
        "effective_sample_size": diagnostics.effective_sample_size,
        "model_runs": diagnostics.model_runs,
    }


def _marginal_measures(
    marginal: _Marginal, result: Result, truth: float | None, bins: Mapping[str, Any] | None
) -> dict[str, Any]:
    before, after = (marginal.members(result, side) for side in ("prior", "posterior"))
    weights, count = result.arrays["weights"], len(after)
    with np.errstate(all="ignore"):
        mean = after[0] + weights @ (after - after[0])
        variance = weights @ (after - mean) ** 2
        std = np.sqrt(variance * count / (count - 1))
        measures = {
            "mean": mean,
            "std": std,
            "skewness": weights @ (after - mean) ** 3 / variance**1.5,
            "outside_range": weights @ ((after < before.min()) | (after > before.max())),
        }
        if truth is not None:
            measures["squared_error"] = (mean - truth) ** 2
            measures["spread_error_ratio"] = std / abs(mean - truth)
    if bins is not None:
        edges, masses = np.array(bins["edges"]), np.array(bins["masses"])
        measures["kullback_leibler"] = divergence_from(edges, masses, after, weights)
    return measures


def _masked(result: Result, name: str, values: Any) -> Any:
    return np.where(result.arrays.get(f"active.{name}", True), values, np.nan)


def _finite(measures: Mapping[str, float | None]) -> dict[str, float]:
    return {
        name: float(value)
        for name, value in measures.items()
        if value is not None and math.isfinite(value)
    }
