"""Warnings that a match did harm, or that the model's errors are larger than the stated ones."""

from collections.abc import Iterator

import numpy as np

from etda_core.errors import required
from etda_core.formats.faults import listed
from etda_core.results.findings import Findings
from etda_core.results.measures import misfit_range
from etda_core.results.model_error import matters, series_errors, wild_rows
from etda_core.spec.results.reports import Notice
from etda_core.spec.results.warnings import Code
from etda_core.support.arrays import Matrix, Vector
from etda_core.support.parallel import blocks

_WIDER, _CHANCE = 1.3, 4.0
"""The log of a ratio of two spreads is off by about 1 / √members. It may be so many times that."""
_FEWEST_READINGS = 10
_MOST_COMPARED = 2000
_BLOCK_VALUES = 2**17


def wider_than_prior(findings: Findings) -> Iterator[Notice]:
    """Judge each scalar and named value, and a field as a whole."""
    if findings.weights is not None:
        return
    parameters, wide = findings.problem.parameters, {}
    limit = max(
        _WIDER,
        np.exp(_CHANCE / np.sqrt(len(findings.alive)))
        if findings.problem.request.method.type != "ipls"
        else 0,
    )
    for name, prior in parameters.priors.items():
        before, after = findings.prior[name], findings.posterior[name]
        if before.members is None or after.members is None:
            continue
        ratios = np.array([np.sqrt(np.nansum(after.std**2) / (np.nansum(before.std**2) or np.inf))])
        if name not in parameters.active:
            old, new = (one.reshape(len(one), -1) for one in (before.members, after.members))
            columns = blocks(old.shape[1], max(1, _BLOCK_VALUES // len(old)))
            ratios = np.concatenate(
                [_spread_ratios(old[:, at], new[:, at], limit) for at in columns]
            )
        if ratios.max() > limit:
            wide[prior.names[int(ratios.argmax())] if prior.names else name] = ratios.max()
    if wide:
        names = sorted(wide, key=wide.__getitem__, reverse=True)
        yield Code.wider_than_prior.notice(
            f"The posterior of {listed(names)} is up to {wide[names[0]]:.3g} times as wide as "
            "its prior."
        )


def _spread_ratios(before: Matrix, after: Matrix, limit: float) -> Vector:
    """A value that keeps its sign is over the limit only if its logarithm is too."""
    with np.errstate(all="ignore"):
        ratios = np.where(np.ptp(before, axis=0) > 0, after.std(axis=0) / before.std(axis=0), 0)
        before, after = before[:, (wide := ratios > limit)], after[:, wide]
        in_logs = np.log(np.abs(after)).std(axis=0) / np.log(np.abs(before)).std(axis=0)
    keeps_sign = (np.sign(np.vstack([before, after])) == np.sign(before[0])).all(axis=0)
    ratios[wide] = np.fmin(ratios[wide], np.where(keeps_sign, in_logs, np.inf))
    return np.asarray(np.nan_to_num(ratios))


def worse_than_prior(findings: Findings) -> Iterator[Notice]:
    sides = (findings.prior_predictions, findings.posterior_predictions)
    members = [one.members for one in sides if one is not None and one.members is not None]
    if len(members) < 2 or findings.weights is not None:
        return
    observations = findings.with_learnt_errors
    before, after = (
        float(np.median(observations.misfit(one[:_MOST_COMPARED, findings.used])))
        for one in members
    )
    if after > max(1.1 * before, misfit_range(len(observations))[1]):
        yield Code.worse_than_prior.notice(
            f"The posterior fits the data worse than the prior did: the members' median misfit "
            f"rose from {before:.3g} to {after:.3g}."
        )


def model_error(findings: Findings) -> Iterator[Notice]:
    if wild := list(map(findings.observations.table.label, wild_rows(findings))):
        yield Code.wild_readings.notice(
            f"These readings lie far from the rest of their series, and got little weight: "
            f"{listed(wild)}."
        )
    errors = series_errors(findings) or {}
    if large := sorted(
        filter(lambda one: matters(errors[one]), errors),
        key=lambda one: -errors[one].size / errors[one].stated,
    ):
        sizes = [f"{errors[name].size:.2g} for {name}" for name in large[:5]]
        yield Code.model_error.notice(
            f"The data reject the stated errors, so the model's own were learnt and allowed for. "
            f"The largest, in the data's units: {', '.join(sizes)}."
        )
    known = {
        name: one
        for name, one in errors.items()
        if one.rmse is not None and one.count >= _FEWEST_READINGS and matters(one)
    }
    unexplained = [name for name, one in known.items() if required(one.rmse) >= one.data_std]
    missed, scatter = (
        sum(one.count * (required(getattr(one, size)) / one.stated) ** 2 for one in known.values())
        for size in ("rmse", "data_std")
    )
    if known and missed >= scatter:
        yield Code.no_better_than_mean.notice(
            f"The model does no better than the mean of the data, for {listed(unexplained)}."
        )
