"""The warning that a well dries its cell, for a match and for a forecast."""

from collections.abc import Iterator, Mapping

import numpy as np

from etda_core.problem import Problem
from etda_core.results.findings import Findings
from etda_core.results.verdict.wording import rounded, short
from etda_core.spec.darcy.periods import date_at
from etda_core.spec.results.reports import Notice
from etda_core.spec.results.warnings import Code
from etda_core.support.arrays import FloatArray, Matrix, Vector
from etda_core.support.parallel import blocks

_SHORTFALL = 1e-3
"""Of a well's rate. A budget closes to 1e-8, so this is never rounding."""
_MOST_WELLS = 5
_BLOCK_MEMBERS = 1000


def matched_rates(findings: Findings) -> Iterator[Notice]:
    if (budget := findings.outputs.get("budget")) is None:
        return
    weights = np.ones(len(findings.alive)) if findings.weights is None else findings.weights
    if findings.in_outputs is not None:
        weights = weights * findings.in_outputs
    # A streamed run keeps the members of its scalars alone, and a rate is a scalar.
    members = {
        name: np.broadcast_to(one.mean, (len(weights), *np.shape(one.mean)))
        if one.members is None
        else one.members
        for name, one in findings.posterior.items()
    }
    yield from rates_not_sustained(findings.problem, members, weights, budget.mean)


def rates_not_sustained(
    problem: Problem, members: Mapping[str, FloatArray], weights: Vector, budget: Matrix
) -> Iterator[Notice]:
    """Set what each well gave in the members' mean `budget` against what it was asked for."""
    labels, findings = problem.model.output_labels, []
    for term, asked in _mean_rates(problem, members, weights / weights.sum()).items():
        gave = -budget[:, list(labels["budget.terms"]).index(term)]
        shortfall = np.divide(asked - gave, asked, out=np.zeros(len(asked)), where=asked > 0)
        at, count = int(shortfall.argmax()), int(np.sum(shortfall > _SHORTFALL))
        if not count:
            continue
        scale = asked[at] * _SHORTFALL
        finding = f"{short(term)} is asked for {rounded(asked[at], scale)} and gives "
        finding += f"{rounded(gave[at], scale)} on average"
        if len(asked) > 1:
            start = getattr(problem.request.model, "start_date", None)
            date = date_at(start, labels["budget.times"][at])
            finding += f" in period {at}" + f", to {date}" * bool(date)
        finding += f", the worst of {count} periods" * (count > 1)
        findings.append(f"{finding}, as its cell dries.")
    if findings:
        more = f" So do {len(findings) - _MOST_WELLS} more." * (len(findings) > _MOST_WELLS)
        yield Code.rate_not_sustained.notice(" ".join(findings[:_MOST_WELLS]) + more)


def _mean_rates(
    problem: Problem, members: Mapping[str, FloatArray], weights: Vector
) -> dict[str, Vector]:
    """Return what each well is asked to pump out in each period."""
    asked: dict[str, Vector] = {}
    for rows in blocks(len(weights), _BLOCK_MEMBERS):
        some = {name: values[rows] for name, values in members.items()}
        for term, rates in problem.model.pumping(some).items():
            asked[term] = asked.get(term, 0.0) - (weights[rows, None] * rates).sum(axis=0)
    return asked
