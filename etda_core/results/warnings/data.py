"""Warnings about the data that only the predictions bring to light."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from scipy.special import stdtrit

from etda_core.analysis.statistics import Statistics
from etda_core.results.findings import Findings
from etda_core.spec.results.reports import Notice
from etda_core.spec.results.warnings import Code
from etda_core.support.arrays import IntArray
from etda_core.support.parallel import blocks

_FALSE_ALARMS = 1e-3
_MOST_SHOWN = 10
_FEW_MEMBERS = 5
_FAR_GROUP = 40.0
_BLOCK_VALUES = 2**22


def files_not_read(findings: Findings) -> Iterator[Notice]:
    if doubts := list(findings.problem.inputs.doubts):
        yield Code.files_not_read.notice(f"{_shown(doubts)}.")


def duplicate_observations(findings: Findings) -> Iterator[Notice]:
    """Find observations with one value, at one time, that every member predicts alike."""
    observations, prior = findings.observations, findings.prior_predictions
    table, correlations = observations.table, observations.correlations
    rows = np.flatnonzero(findings.used & (prior.std > 1e-12 * np.abs(prior.mean)))
    _, groups, counts = np.unique(
        observations.values[rows], return_inverse=True, return_counts=True
    )
    alike = defaultdict(list)
    for row in rows[counts[groups] > 1].tolist():
        moments = f"{prior.mean[row]:.9g} {prior.std[row]:.9g}"
        first = None if prior.members is None else f"{prior.members[0, row]:.9g}"
        time = None if table.times is None else str(table.times[row])
        when = (table.dates and table.dates[row], time)
        alike[observations.values[row], observations.sides[row], moments, first, when].append(row)
    repeats = [
        " = ".join(map(table.cite, same[:_MOST_SHOWN])) + " = …" * (len(same) > _MOST_SHOWN)
        for same in alike.values()
        if len(same) > 1 and not (correlations and correlations.between(same[0], same[1]))
    ]
    if repeats:
        yield Code.duplicate_observations.notice(
            f"These observations have the same value and the same predictions: {_shown(repeats)}. "
            "Each was counted, which narrows the posterior."
        )


def extreme_predictions(findings: Findings) -> Iterator[Notice]:
    """Find observations whose variance, on which a regression rests, comes from a few members."""
    needs = findings.problem.request.method.needs
    one_step = needs.one_step
    # Of the methods with several rounds, only the Kalman ones give such runs their full weight.
    if findings.weights is not None or not (one_step or needs.measured_values):
        return
    # They recover from all but the worst.
    found = _held_by_few(findings, findings.prior_predictions, 0.5 if one_step else 0.8)
    if not one_step and findings.posterior_predictions is not None:
        found = _held_by_few(findings, findings.posterior_predictions, 0.8) | found
    if found:
        yield Code.extreme_predictions.notice(
            f"A few members hold most of the variance of {_shown(list(found.values()))}. The "
            "update leans on those runs, and may be far off. If the response has a heavy tail, "
            "match its logarithm, or allow more rounds."
        )


def _held_by_few(findings: Findings, predictions: Statistics, share: float) -> dict[int, str]:
    members, observations = predictions.members, findings.observations
    if members is None or (count := len(members)) < 6:
        return {}
    few = min(_FEW_MEMBERS, max(1, count // 20))
    chance = _FALSE_ALARMS / (2 * count * findings.used.sum())
    limit = -stdtrit(count - few - 1, chance) * np.sqrt(1 + 1 / (count - few))
    # A larger group hides from that test, as its members widen the spread of the rest.
    groups = {count // 3: max(_FAR_GROUP, 2 * limit), few: limit}
    # Variance that is small beside the error moves nothing.
    matters = np.flatnonzero(findings.used & (predictions.std > observations.std / 2))
    ids = findings.problem.parameters.members
    found = {}
    parts = blocks(len(matters), max(1, _BLOCK_VALUES // count))
    for block, (few, limit) in product(parts, groups.items()):
        columns: IntArray = matters[block]
        scaled = (members[:, columns] - predictions.mean[columns]) / predictions.std[columns]
        order = np.argpartition(np.abs(scaled), count - few, axis=0)
        ranked = np.take_along_axis(scaled, order, axis=0)
        rest = ranked[:-few]
        held = 1 - rest.var(axis=0) * len(rest) / (scaled.var(axis=0) * count)
        spread = rest.std(axis=0, ddof=1)
        if few > _FEW_MEMBERS:
            spread = np.maximum(spread, observations.std[columns] / predictions.std[columns])
        far = np.abs(ranked[-few:] - rest.mean(axis=0)) > limit * spread
        for at in np.flatnonzero((held > share) & far.any(axis=0)).tolist():
            rows = sorted(order[-few:, at][far[:, at]].tolist())
            who = ", ".join(
                f"member {ids[findings.alive[row]]} predicts {members[row, columns[at]]:.4g}"
                for row in rows[:_FEW_MEMBERS]
            )
            who += f", and {len(rows) - _FEW_MEMBERS} more" * (len(rows) > _FEW_MEMBERS)
            found[int(columns[at])] = f"{observations.table.label(int(columns[at]))} ({who})"
    return found


def _shown(items: Sequence[str]) -> str:
    more = len(items) - _MOST_SHOWN
    return "; ".join(items[:_MOST_SHOWN]) + f"; and {more:,} more" * (more > 0)
