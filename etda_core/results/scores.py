"""A run's diagnostics."""

import math
from collections.abc import Mapping

import numpy as np

from etda_core.analysis.statistics import Statistics, moments
from etda_core.results.findings import Findings
from etda_core.results.measures import coverage, error_measures, residuals
from etda_core.results.model_error import series_errors, wild_rows
from etda_core.spec.results.document import Change, Diagnostics, Measures, Validation
from etda_core.support.arrays import FloatArray


def score(findings: Findings, truth: Mapping[str, FloatArray]) -> Diagnostics:
    before = _measures(findings, findings.prior, truth)
    after = _measures(findings, findings.posterior, truth)
    predictions = (findings.prior_predictions, findings.posterior_predictions)
    misfits = [
        float(findings.assimilated.misfit(one.mean[findings.used]))
        if one and findings.used.any()
        else None
        for one in predictions
    ]
    return Diagnostics(
        **_changes(before.pop(""), after.pop("")),
        by_parameter={name: Measures(**_changes(before[name], after[name])) for name in before},
        misfit=_change(*misfits),
        effective_sample_size=findings.effective_sample_size or len(findings.alive),
        model_runs=findings.model_runs,
        runs_reused=findings.runs_reused,
        stages=findings.stages,
        method_measures={key: _finite(value) for key, value in findings.method_measures.items()},
        validation=_validation(findings),
        model_error=series_errors(findings),
        wild_readings=[findings.observations.names[row] for row in wild_rows(findings)],
    )


def _measures(
    findings: Findings, estimates: Mapping[str, Statistics], truth: Mapping[str, FloatArray]
) -> dict[str, dict[str, float]]:
    """Return the measures of each prior entry and, under "", of all together."""
    compared = {
        name: _comparable(findings, name, estimates[name], truth.get(name)) for name in estimates
    }
    measures = {name: error_measures(*pair) for name, pair in compared.items()}
    joint = Statistics(
        np.concatenate([estimate.mean for estimate, _ in compared.values()]),
        np.concatenate([estimate.std for estimate, _ in compared.values()]),
    )
    true_parts = [values for _, values in compared.values() if values is not None]
    overall = error_measures(joint, np.concatenate(true_parts) if truth else None)
    if truth:
        defined = [e for one in measures.values() if math.isfinite(e := one["relative_error"])]
        overall["relative_error"] = sum(defined) / len(defined) if defined else math.nan
    return measures | {"": overall}


def _comparable(
    findings: Findings, name: str, estimate: Statistics, truth: FloatArray | None
) -> tuple[Statistics, FloatArray | None]:
    """Flatten to the active values. As in the paper, a log-transformed scalar stays in logs."""
    spec = findings.problem.request.prior[name]
    in_logs = spec.type != "ensemble" and getattr(spec, "transform", "") == "log"
    if in_logs and estimate.members is not None:
        log_weights = None if estimate.weights is None else np.log(estimate.weights + 1e-300)
        estimate = moments(np.log(estimate.members), log_weights).statistics(len(findings.alive))
        truth = None if truth is None else np.log(truth)
    flags = findings.problem.parameters.active.get(name)
    active = slice(None) if flags is None else flags.ravel()
    flat = Statistics(np.ravel(estimate.mean)[active], np.ravel(estimate.std)[active])
    return flat, None if truth is None else np.ravel(truth)[active]


def _validation(findings: Findings) -> Validation | None:
    observations = findings.observations
    if not (
        observations.has_values
        and (held := ~(observations.assimilate | observations.is_placeholder)).any()
    ):
        return None
    values, std, sides = observations.values, observations.std, observations.sides
    predictions = (findings.prior_predictions, findings.posterior_predictions)
    errors = [
        math.sqrt(np.mean(residuals(one.mean, values, sides)[held] ** 2)) if one else None
        for one in predictions
    ]
    covered = [coverage(one, values, std, sides, held) if one else None for one in predictions]
    return Validation(count=int(held.sum()), rmse=_change(*errors), coverage_90=_change(*covered))


def _changes(before: Mapping[str, float], after: Mapping[str, float]) -> dict[str, Change]:
    return {key: _change(before[key], after[key]) for key in before}


def _change(prior: float | None, posterior: float | None) -> Change:
    return Change(prior=_finite(prior), posterior=_finite(posterior))


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
