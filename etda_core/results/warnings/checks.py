"""Running every check, and those of the ensemble and its failures."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from etda_core.analysis.statistics import Statistics
from etda_core.models.simulators.base import MOST_KEPT
from etda_core.priors.members import MemberId
from etda_core.results.findings import Findings
from etda_core.results.measures import misfit_range
from etda_core.results.warnings.data import (
    duplicate_observations,
    extreme_predictions,
    files_not_read,
)
from etda_core.results.warnings.lost_modes import several_modes
from etda_core.results.warnings.match import model_error, wider_than_prior, worse_than_prior
from etda_core.results.warnings.pumping import matched_rates
from etda_core.spec.results.document import FailedMember
from etda_core.spec.results.reports import Notice
from etda_core.spec.results.warnings import Code

_MOST_LISTED = 20


def find_warnings(findings: Findings) -> list[Notice]:
    of_the_update = (
        wider_than_prior,
        worse_than_prior,
        model_error,
        _weights,
        _collapse,
        _misfit,
        several_modes,
    )
    of_the_data = (duplicate_observations, extreme_predictions)
    checks = [*of_the_update, _flagged, _failures, _parameters, *of_the_data]
    if not findings.problem.request.method.updates:
        checks = [_flagged, _failures, _parameters]
    checks += [files_not_read, matched_rates]
    notices = [notice for check in checks for notice in check(findings)]
    too_many = too_many_outputs(findings.unobserved)
    notices = [*_stopped(findings), *findings.observations.notices, *notices]
    return [*notices, *too_many, *findings.method_warnings]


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


def _stopped(findings: Findings) -> Iterator[Notice]:
    """One stored result serves while the job runs on and if it is stopped, so both must fit."""
    if (rounds := findings.stopped_after) is not None:
        held = "the prior itself" if rounds == 1 else "the ensemble as it stood then"
        yield Code.stopped_early.notice(
            f"This is the match after {rounds:,} round{'s' * (rounds > 1)} and "
            f"{findings.model_runs:,} model runs. In place of the posterior it has {held}."
        )


def too_many_outputs(unobserved: Sequence[Mapping[str, float]]) -> Iterator[Notice]:
    if any(len(one) == MOST_KEPT for one in unobserved):
        yield Code.outputs_not_kept.notice(
            f"Only the first {MOST_KEPT:,} of a run's unobserved outputs are kept."
        )


def _weights(findings: Findings) -> Iterator[Notice]:
    size, effective = len(findings.alive), findings.effective_sample_size
    weighted = any(stage.effective_sample_size for stage in findings.stages)
    if weighted and effective is not None and effective < max(1.5, min(size / 10, 50)):
        yield Code.weight_collapse.notice(
            f"The weights have collapsed: the effective sample size is {effective:.1f} of {size} "
            "members, so the posterior rests on a few."
        )


def _whitened_variances(findings: Findings, predictions: Statistics) -> np.ndarray:
    """Return each assimilated prediction's variance in units of its error."""
    observations, used = findings.with_learnt_errors, findings.used
    with np.errstate(over="ignore"):
        if observations.correlations is None or predictions.members is None:
            return np.asarray((predictions.std[used] / observations.std) ** 2)
        anomalies = observations.whiten(predictions.members[:, used] - predictions.mean[used])
        return np.asarray(np.average(anomalies**2, axis=0, weights=predictions.weights))


def _collapse(findings: Findings) -> Iterator[Notice]:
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
        yield Code.ensemble_collapse.notice(
            f"The ensemble has collapsed: it keeps {remaining:.2g} of the prior's variance, less "
            "than these data can justify, so its spread understates the uncertainty."
        )


def _misfit(findings: Findings) -> Iterator[Notice]:
    """Compare the members' average misfit with the χ² law that it follows if all is well."""
    if (predictions := findings.posterior_predictions) is None:
        return
    observations, mean = findings.with_learnt_errors, predictions.mean[findings.used]
    count, measured = len(observations), int(np.count_nonzero(observations.sides == 0))
    average = float(observations.misfit(mean))
    if not observations.has_bounds:
        average += float(_whitened_variances(findings, predictions).sum())
    elif predictions.members is not None:
        misfits = observations.misfit(predictions.members[:, findings.used])
        average = float(np.average(np.minimum(misfits, 1e300), weights=predictions.weights))
    found = f"The members' misfit averages {average:.3g}, where the errors imply about {count}."
    if average > misfit_range(count)[1]:
        method = findings.problem.request.method
        search = (
            "Go on with reuse, for more rounds" if method.type == "ipls" else "Leave the method out"
        )
        if findings.stopped_after is not None:
            search = "The rounds that are left may mend that"
        elif not findings.problem.abilities.runnable:
            search = 'Let the model run again, as an "external" one'
        yield Code.misfit_too_high.notice(f"{found} The data are not matched. {search}.")
    elif (
        measured
        and not (findings.learnt and findings.learnt.error)
        and average < misfit_range(measured)[0]
    ):
        yield Code.misfit_too_low.notice(
            f"{found} The errors are probably overstated or correlated, or the noise is being "
            "fitted."
        )


def _flagged(findings: Findings) -> Iterator[Notice]:
    observations, flags = findings.observations, findings.flags
    rows = [row for row, name in enumerate(observations.names) if name in flags]
    flagged = [(observations.table.label(row), flags[observations.names[row]]) for row in rows]
    dropping = not findings.used[observations.assimilate].all()
    fate = "They were dropped." if dropping else "Set observations.drop_flagged to leave them out."
    if names := [name for name, flag in flagged if flag == "outlier"]:
        yield Code.observations_out_of_reach.notice(
            f"These observations lie far outside the prior's predictions: {listed(names)}. {fate}"
        )
    if names := [name for name, flag in flagged if flag == "no_spread"]:
        yield Code.observations_without_spread.notice(
            f"All members predict the same for these observations, so they cannot inform: "
            f"{listed(names)}. {fate}"
        )


def _failures(findings: Findings) -> Iterator[Notice]:
    if findings.failures:
        yield Code.members_failed.notice(
            f"{len(findings.failures)} of {findings.problem.size} members failed and were dropped. "
            f"{describe_failures(findings.failures)} If failures go with certain parameter values, "
            "the posterior is biased away from them."
        )
    if findings.lost_trials:
        yield Code.trials_failed.notice(
            f"{len(findings.lost_trials)} trial runs failed, and taught the method nothing; no "
            f"member was lost by that. {describe_failures(findings.lost_trials)}"
        )
    if findings.rejected:
        yield Code.proposals_failed.notice(
            f"The model failed on {findings.rejected} proposed moves, which were rejected as if "
            "the prior excluded them."
        )
    if findings.problem.streams:
        yield Code.members_not_kept.notice(
            "The ensemble was streamed, so members were not kept: fields and predictions have "
            "means and standard deviations only. Weights, scalars and leading modes are there for "
            "each member."
        )


def _parameters(findings: Findings) -> Iterator[Notice]:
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
        yield Code.outside_bounds.notice(
            f"Posterior members of {listed(outside)} lie outside the prior's bounds."
        )
    read = problem.model.parameter_names
    if read is not None and (unused := [name for name in priors if name not in read]):
        yield Code.unused_prior.notice(
            f"The model does not use {listed(unused)}, so any change there is sampling noise."
        )
