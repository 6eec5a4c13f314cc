"""Reasons not to take a result at face value, each with something to try."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtri

from etda_core.analysis.statistics import Statistics
from etda_core.priors.members import MemberId
from etda_core.results.data_warnings import (
    duplicate_observations,
    extreme_predictions,
    files_not_read,
)
from etda_core.results.findings import Findings
from etda_core.results.lost_modes import several_modes
from etda_core.spec.results.document import FailedMember
from etda_core.spec.results.reports import Notice

_FALSE_ALARMS = 1e-3
"""How often a correct posterior may trip each misfit warning."""
_MOST_LISTED = 20


def find_warnings(findings: Findings) -> list[Notice]:
    checks = (
        _weights,
        _collapse,
        _misfit,
        several_modes,
        _flagged,
        _failures,
        _parameters,
        duplicate_observations,
        extreme_predictions,
        files_not_read,
    )
    notices = [
        Notice(code=code, message=message) for check in checks for code, message in check(findings)
    ]
    return [*findings.observations.notices, *notices, *findings.method_warnings]


def listed(items: Sequence[MemberId]) -> str:
    shown = ", ".join(map(str, items[:_MOST_LISTED]))
    return shown if len(items) <= _MOST_LISTED else f"{shown} and {len(items) - _MOST_LISTED} more"


def describe_failures(failures: Sequence[FailedMember]) -> str:
    by_cause: dict[str, list[MemberId]] = {}
    for failure in failures:
        by_cause.setdefault(failure.cause, []).append(failure.member)
    causes = [
        f"Member{'s' * (len(ids) > 1)} {listed(ids)}: {cause.rstrip('.')}."
        for cause, ids in list(by_cause.items())[:5]
    ]
    return " ".join(causes + [f"And {len(by_cause) - 5} more causes."] * (len(by_cause) > 5))


def _weights(findings: Findings) -> Iterator[tuple[str, str]]:
    size, effective = len(findings.alive), findings.effective_sample_size
    weighted = any(stage.effective_sample_size for stage in findings.stages)
    if weighted and effective is not None and effective < max(1.5, min(size / 10, 50)):
        yield (
            "weight_collapse",
            f"The weights have collapsed: the effective sample size is {effective:.1f} of {size} "
            "members, so the posterior rests on a few. Leave the method out, or use more members.",
        )


def _whitened_variances(findings: Findings, predictions: Statistics) -> np.ndarray:
    """Return each assimilated prediction's variance in units of its error."""
    observations, used = findings.assimilated, findings.used
    with np.errstate(over="ignore"):
        if observations.covariance is None or predictions.members is None:
            return np.asarray((predictions.std[used] / observations.std) ** 2)
        anomalies = observations.whiten(predictions.members[:, used] - predictions.mean[used])
        return np.asarray(np.average(anomalies**2, axis=0, weights=predictions.weights))


def _collapse(findings: Findings) -> Iterator[tuple[str, str]]:
    before, after = (
        np.concatenate([np.ravel(estimate.std) for estimate in side.values()])
        for side in (findings.prior, findings.posterior)
    )
    if not (varied := before > 0).any():
        return
    remaining = float(np.mean(np.minimum(after[varied] / before[varied], 10) ** 2))
    # With more parameters than members, data cannot honestly pin down nearly all of them.
    exhausted = varied.sum() > len(findings.alive) and not findings.problem.request.keep_modes
    collapsed = remaining < (0.05 if exhausted else 1e-20)
    if findings.posterior_predictions is not None and not findings.problem.request.keep_modes:
        # In the linear-Gaussian case these variances sum to at least λ / (1 + λ).
        before = _whitened_variances(findings, findings.prior_predictions)
        strongest = min(before[findings.assimilated.sides == 0].max(initial=0), 1e100)
        kept = _whitened_variances(findings, findings.posterior_predictions).sum()
        collapsed = collapsed or kept < 0.05 * strongest / (1 + strongest)
    if collapsed:
        yield (
            "ensemble_collapse",
            f"The ensemble has collapsed: it keeps {remaining:.2g} of the prior's variance, less "
            "than these data can justify, so its spread understates the uncertainty. Leave the "
            "method out, or use more members.",
        )


def _misfit(findings: Findings) -> Iterator[tuple[str, str]]:
    """Compare the members' average misfit with the χ² law that it follows if all is well."""
    if (predictions := findings.posterior_predictions) is None:
        return
    observations, mean = findings.assimilated, predictions.mean[findings.used]
    count, measured = len(observations), int(np.count_nonzero(observations.sides == 0))
    average = float(observations.misfit(mean))
    if not observations.has_bounds:
        average += float(_whitened_variances(findings, predictions).sum())
    elif predictions.members is not None:
        misfits = observations.misfit(predictions.members[:, findings.used])
        average = float(np.average(np.minimum(misfits, 1e300), weights=predictions.weights))
    found = f"The members' misfit averages {average:.3g}, where the errors imply about {count}."
    if average > max(chdtri(count, _FALSE_ALARMS), 1.5 * count):
        method = findings.problem.request.method
        remedy = "Allow more rounds" if method.type == "ipls" else "Leave the method out"
        if findings.problem.abilities.runs == "nowhere":
            remedy = 'Let the model run again, as an "external" one'
        yield (
            "misfit_too_high",
            f"{found} The data are not matched. {remedy}, or try a wider prior, and check the "
            "model and that the errors are not too small.",
        )
    elif measured and average < min(chdtri(measured, 1 - _FALSE_ALARMS), measured / 1.5):
        yield (
            "misfit_too_low",
            f"{found} The errors are probably overstated or correlated, or the noise is being "
            "fitted. Check std, or give a covariance.",
        )


def _flagged(findings: Findings) -> Iterator[tuple[str, str]]:
    dropping = findings.observations.spec.drop_flagged
    fate = "They were dropped." if dropping else "Set observations.drop_flagged to leave them out."
    if names := [name for name, flag in findings.flags.items() if flag == "outlier"]:
        yield (
            "observations_out_of_reach",
            f"These observations lie far outside the prior's predictions: {listed(names)}. Check "
            f"their values and units, or widen the prior. {fate}",
        )
    if names := [name for name, flag in findings.flags.items() if flag == "no_spread"]:
        yield (
            "observations_without_spread",
            f"All members predict the same for these observations, so they cannot inform: "
            f"{listed(names)}. Check that they depend on an uncertain parameter. {fate}",
        )


def _failures(findings: Findings) -> Iterator[tuple[str, str]]:
    if findings.failures:
        yield (
            "members_failed",
            f"{len(findings.failures)} of {findings.problem.size} members failed and were dropped. "
            f"{describe_failures(findings.failures)} If failures go with certain parameter values, "
            "the posterior is biased away from them: mend the model or narrow the prior.",
        )
    if findings.lost_trials:
        yield (
            "trials_failed",
            f"{len(findings.lost_trials)} trial runs failed, and taught the method nothing; no "
            f"member was lost by that. {describe_failures(findings.lost_trials)} If failures go "
            "with certain parameter values, mend the model or narrow the prior.",
        )
    if findings.rejected:
        yield (
            "proposals_failed",
            f"The model failed on {findings.rejected} proposed moves, which were rejected as if "
            "the prior excluded them. Mend the model or narrow the prior.",
        )
    if findings.problem.streams:
        yield (
            "members_not_kept",
            "The ensemble was streamed, so members were not kept: fields and predictions have "
            "means and standard deviations only. Weights, scalars and leading modes are there for "
            "each member. Use fewer members to keep everything.",
        )


def _parameters(findings: Findings) -> Iterator[tuple[str, str]]:
    problem = findings.problem
    priors = problem.parameters.priors
    outside = []
    for name, estimate in findings.posterior.items():
        low, high = priors[name].support
        members = estimate.members
        bounded = members is not None and (np.isfinite(low) or np.isfinite(high))
        if bounded and members is not None and (members.min() < low or members.max() > high):
            outside.append(name)
    if outside:
        yield (
            "outside_bounds",
            f"Posterior members of {listed(outside)} lie outside the prior's bounds. Use the "
            "normal_score or logit transform, or a transport method, to keep them.",
        )
    read = problem.model.parameter_names
    if read is not None and (unused := [name for name in priors if name not in read]):
        yield (
            "unused_prior",
            f"The model does not use {listed(unused)}, so any change there is sampling noise. "
            "Name it in the model or remove it.",
        )
