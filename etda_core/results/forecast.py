"""Putting what a forecast found into a result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from etda_core.analysis.statistics import Moments, describe
from etda_core.analysis.weights import effective_sample_size
from etda_core.errors import required
from etda_core.problem.forecast import Forecast
from etda_core.results.assembly import arrays_of, geometry_of, point_report, provenance_of
from etda_core.results.model_error import measured_arrays
from etda_core.results.result import Result
from etda_core.results.unobserved import nearest_members, unobserved_arrays
from etda_core.results.verdict import with_verdict
from etda_core.results.warnings import describe_failures, too_many_outputs
from etda_core.results.warnings.pumping import rates_not_sustained
from etda_core.spec.results.document import (
    FORMAT_VERSION,
    Change,
    Diagnostics,
    FailedMember,
    ForecastReport,
    Summary,
)
from etda_core.spec.results.reports import Notice
from etda_core.spec.results.warnings import Code
from etda_core.support.arrays import BoolArray, Matrix

CHANGE = ".change"
"""Ends the name of an output's difference from the baseline's."""


@dataclass(frozen=True)
class Outlook:
    """What a finished forecast hands over."""

    forecast: Forecast
    alive: BoolArray
    failures: list[FailedMember]
    predictions: Matrix
    baseline: Matrix | None
    outputs: Mapping[str, Moments]
    unobserved: Sequence[Mapping[str, float]]
    obstacle: str | None
    """Why there is no baseline, though one was wanted."""
    model_runs: int


def assemble_forecast(outlook: Outlook, timings: Mapping[str, float]) -> Result:
    forecast, arrays = outlook.forecast, _arrays(outlook)
    matched, scenario, count = forecast.matched.summary, forecast.scenario, len(outlook.predictions)
    effective = min(matched.diagnostics.effective_sample_size, count)
    if np.ptp(arrays["weights"]) > 0:
        effective = effective_sample_size(arrays["weights"])
    summary = Summary(
        name=forecast.request.name,
        forecast=ForecastReport(
            job=forecast.matched.id,
            changed=forecast.changed,
            compared=outlook.baseline is not None,
            observed=matched.observations,
            has_model_error=bool(matched.diagnostics.model_error),
        ),
        method=matched.method,
        ensemble_size=count,
        effective_sample_size_applies=matched.effective_sample_size_applies,
        members_kept=True,
        shapes={},
        parameter_names={},
        geometry=geometry_of(scenario).model_copy(update={"parameters": {}}),
        observations=point_report(scenario.observations),
        failed_members=outlook.failures,
        diagnostics=Diagnostics(
            variance=Change(),
            misfit=Change(),
            effective_sample_size=effective,
            model_runs=outlook.model_runs,
            wild_readings=matched.diagnostics.wild_readings,
            by_parameter={},
            stages=[],
            method_measures={},
        ),
        warnings=list(_warnings(outlook, arrays)),
        timings={stage: round(seconds, 6) for stage, seconds in timings.items()},
        provenance=provenance_of(scenario),
    )
    fitted = forecast.matched.arrays.get("predictions.posterior")
    ahead = summary.observations, outlook.predictions
    arrays |= measured_arrays(
        matched, None if fitted is None else fitted[outlook.alive], arrays["weights"], ahead
    )
    return Result(with_verdict(summary, arrays), arrays)


def _arrays(outlook: Outlook) -> dict[str, Any]:
    matched = outlook.forecast.matched.arrays
    weights = matched["weights"][outlook.alive]
    if outlook.failures:
        weights /= weights.sum()
    arrays = {
        "format_version": np.array(FORMAT_VERSION),
        "members": matched["members"][outlook.alive],
        "weights": weights,
    }
    sides = {"posterior": outlook.predictions}
    if outlook.baseline is not None:
        sides |= {"baseline": outlook.baseline, "change": outlook.predictions - outlook.baseline}
    unequal = weights if np.ptp(weights) > 0 else None
    arrays |= unobserved_arrays(outlook.unobserved, arrays["members"], unequal)
    for side, members in sides.items():
        estimate = describe(members, unequal)
        arrays[f"summary.predictions.{side}.nearest"] = nearest_members(estimate, arrays["members"])
        arrays |= arrays_of(estimate, f"predictions.{side}", f"predictions.{side}")
    for name, sums in outlook.outputs.items():
        estimate, stem = sums.statistics(len(weights)), name + ("_" if CHANGE in name else ".")
        arrays |= {f"{stem}mean": estimate.mean, f"{stem}std": estimate.std}
    return arrays | dict(outlook.forecast.scenario.model.output_labels if outlook.outputs else {})


def _warnings(outlook: Outlook, arrays: Mapping[str, Any]) -> Iterator[Notice]:
    matched = outlook.forecast.matched
    verdict = required(with_verdict(matched.summary, matched.arrays).verdict)
    if verdict.level != "good":
        codes = ", ".join(one.code for one in verdict.advice)
        code = Code.matched_poorly if verdict.level == "poor" else Code.matched_with_doubts
        yield code.notice(
            f"The matched job's verdict applies to its members here too. {verdict.text}"
            + f" Its warnings: {codes}." * bool(codes),
        )
    if failures := outlook.failures:
        lost = matched.arrays["weights"][~outlook.alive].sum()
        yield Code.members_failed.notice(
            f"{len(failures)} of {len(outlook.alive)} members, with {lost:.1%} of the weight, "
            f"failed and were dropped. {describe_failures(failures)} If those are the members that "
            "fare worst, the forecast is too hopeful.",
        )
    if outlook.obstacle:
        yield Code.not_compared.notice(
            f"There is no change to show, since the baseline cannot predict these points: "
            f"{outlook.obstacle.rstrip('.')}."
        )
    yield from outlook.forecast.notices
    if "budget.mean" in arrays:
        scenario, weights = outlook.forecast.scenario, matched.arrays["weights"] * outlook.alive
        members = {name: matched.arrays[f"posterior.{name}"] for name in scenario.request.prior}
        yield from rates_not_sustained(scenario, members, weights, arrays["budget.mean"])
    yield from too_many_outputs(outlook.unobserved)
    yield from outlook.forecast.scenario.observations.notices
