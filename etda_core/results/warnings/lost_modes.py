"""Finding, among the prior's runs, a good fit far from every posterior member.

Only a few unknowns can be searched so: among many, no run that is drawn by chance comes near a fit.
"""

from collections.abc import Iterator

import numpy as np

from etda_core.results.findings import Findings
from etda_core.spec.results.reports import Notice
from etda_core.spec.results.warnings import Code
from etda_core.support.arrays import Matrix, Vector

_MOST_VALUES = 10
_MOST_RUNS = 2000
_CANDIDATES = 40
_ALLOWANCE = 6.0
"""In χ²: a mode this much worse has about a twentieth of the weight."""
_BARRIER = 4.0


def several_modes(findings: Findings) -> Iterator[Notice]:
    before, after = findings.prior_predictions.members, findings.posterior_predictions
    if findings.problem.values_per_member > _MOST_VALUES or findings.weights is not None:
        return
    if before is None or len(before) < 10 or not (values := _values(findings)):
        return
    names, prior, posterior = zip(*values, strict=True)
    runs, members = (
        np.column_stack(side) for side in zip(*map(_scores, prior, posterior), strict=True)
    )
    observations, used = findings.with_learnt_errors, findings.used
    with np.errstate(over="ignore", invalid="ignore"):
        measured = observations.as_measured(before[:_MOST_RUNS, used])
        residuals = np.clip(observations.whiten(measured - observations.values), -1e30, 1e30)
    usual = float(len(observations))
    if after is not None and after.members is not None:
        usual = min(
            2 * usual, float(np.median(observations.misfit(after.members[:_MOST_RUNS, used])))
        )
    enough = usual + float(np.median(np.sum(members**2, axis=1))) + _ALLOWANCE
    if (row := _lost_fit(runs, residuals, members, enough)) is not None:
        near = ", ".join(f"{name} = {one[row]:.4g}" for name, one in zip(names, prior, strict=True))
        yield Code.several_modes.notice(
            f"The data can also be fitted near {near}, far from every posterior member and with "
            "poor fits in between. The posterior has dropped that answer, so its spread is too "
            "small."
        )


def _values(findings: Findings) -> list[tuple[str, Vector, Vector]]:
    """Return the name, prior members and posterior members of each number that varies."""
    found = []
    for name, prior in findings.prior.items():
        before, after = prior.members, findings.posterior[name].members
        if before is None or after is None:
            return []
        before, after = (side.reshape(len(side), -1)[:_MOST_RUNS] for side in (before, after))
        labels = findings.problem.parameters.priors[name].names
        for index in np.flatnonzero(np.ptp(before, axis=0) > 0):
            label = labels[index] if labels else f"{name}[{index}]" if before.shape[1] > 1 else name
            found.append((label, before[:, index], after[:, index]))
    return found


def _scores(prior: Vector, posterior: Vector) -> tuple[Vector, Vector]:
    """Standardise both by the prior, after logarithms if it spans orders of magnitude."""
    if min(prior.min(), posterior.min()) > 0 and np.mean(prior) > 1.1 * np.median(prior):
        prior, posterior = np.log(prior), np.log(posterior)
    return (prior - prior.mean()) / prior.std(), (posterior - prior.mean()) / prior.std()


def _lost_fit(runs: Matrix, residuals: Matrix, members: Matrix, enough: float) -> int | None:
    misfits = np.sum(residuals**2, axis=1)
    for row in np.argsort(misfits)[: min(_CANDIDATES, len(runs) // 3)].tolist():
        gaps = np.linalg.norm(members - runs[row], axis=1)
        if (gap := gaps.min()) < 1:
            continue
        middle = (runs[row] + members[gaps.argmin()]) / 2
        between = misfits[np.linalg.norm(runs - middle, axis=1) < gap / 4]
        if not len(between):
            continue
        best, doubt = _best_nearby(runs, residuals, row, gap / 2)
        if best < enough + doubt and np.median(between) > _BARRIER * max(
            misfits[row], enough, doubt
        ):
            return int(row)
    return None


def _best_nearby(runs: Matrix, residuals: Matrix, row: int, radius: float) -> tuple[float, float]:
    """Return the least χ², the prior's included, on a plane through the nearest runs; its error."""
    size = runs.shape[1]
    distances = np.linalg.norm(runs - runs[row], axis=1)
    near = np.argsort(distances)[: 2 * size + 3]
    design = np.column_stack([np.ones(len(near)), runs[near] - runs[row]])
    plane = np.linalg.lstsq(design, residuals[near])[0]
    doubt = float(np.sum((design @ plane - residuals[near]) ** 2) / (size + 2))
    step = np.linalg.lstsq(np.vstack([plane[1:].T, np.eye(size)]), -np.append(plane[0], runs[row]))[
        0
    ]
    reach = min(radius, distances[near].max())
    step *= reach / max(float(np.linalg.norm(step)), reach, 1e-300)
    return float(
        np.sum((plane[0] + step @ plane[1:]) ** 2) + np.sum((runs[row] + step) ** 2)
    ), doubt
