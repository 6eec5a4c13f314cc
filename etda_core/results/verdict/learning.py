"""What the data taught most about."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from etda_core.results.export import Arrays
from etda_core.results.verdict.wording import Remark, rounded, short
from etda_core.spec.results.document import Summary
from etda_core.spec.results.warnings import Code, codes_of
from etda_core.support.arrays import Matrix

_LITTLE = 0.9
"""A spread that keeps this share of the prior's has not narrowed."""


class _Narrowing(NamedTuple):
    kept: float
    """The posterior's spread over the prior's."""
    label: str
    name: str
    position: int | None
    """Among the entry's values; None for all of them together."""


def learnt(summary: Summary, arrays: Arrays) -> Remark:
    if {Code.ensemble_collapse, Code.weight_collapse} & set(codes_of(summary.warnings)):
        return Remark("poor", "The ensemble has collapsed, so its narrow spread is no knowledge.")
    candidates = list(_narrowings(summary, arrays))
    best = min(candidates, default=None, key=lambda one: one.kept)
    if best is None or best.kept > _LITTLE:
        return Remark("good", "Little was learnt: no parameter's spread fell by a tenth.")
    alone = len(candidates) == 1 and math.prod(summary.shapes[best.name]) == 1
    fall = f"{min(1 - best.kept, 0.99):.0%}" + " or more" * (best.kept < 0.005)
    if best.position is None:
        opening = "The spread of" if len(candidates) == 1 else "Most was learnt about"
        whose = "" if len(candidates) == 1 else ", whose spread"
        return Remark("good", f"{opening} {best.label}{whose} fell by {fall} over all its values.")
    before, after = (
        _moments(arrays, f"summary.parameters.{best.name}.{side}", best.position)
        for side in ("prior", "posterior")
    )
    opening = f"The data narrow {best.label}" if alone else f"Most was learnt about {best.label},"
    return Remark("good", f"{opening} from {before} to {after}.")


def _narrowings(summary: Summary, arrays: Arrays) -> Iterator[_Narrowing]:
    """Yield each prior entry; for one that names its values, the value that narrowed most."""
    for name, shape in summary.shapes.items():
        path = f"summary.parameters.{name}"
        labels = summary.parameter_names.get(name)
        if labels and f"{path}.posterior.quantiles" in arrays:
            before, after = (
                arrays[f"{path}.{side}.quantiles"].reshape(3, -1) for side in ("prior", "posterior")
            )
            kept = _kept_widths(before, after)
            at = int(np.argmin(kept))
            yield _Narrowing(float(kept[at]), short(labels[at]), name, at)
            continue
        variance = summary.diagnostics.by_parameter[name].variance
        if variance.prior and variance.posterior is not None:
            share = math.sqrt(variance.posterior / variance.prior)
            yield _Narrowing(share, name, name, 0 if math.prod(shape) == 1 else None)


def _kept_widths(before: Matrix, after: Matrix) -> Matrix:
    """Compare p10 to p90, in logarithms for a positive value whose prior is skewed."""
    with np.errstate(all="ignore"):
        is_skewed = before[2] - before[1] > 1.5 * (before[1] - before[0])
        in_logs = (before[0] > 0) & (after[0] > 0) & is_skewed
        old, new = (
            np.where(in_logs, np.log(one[2] / one[0]), one[2] - one[0]) for one in (before, after)
        )
        return np.where(old > 0, new / old, np.inf)


def _moments(arrays: Arrays, path: str, position: int) -> str:
    mean, std = (float(np.ravel(arrays[f"{path}.{one}"])[position]) for one in ("mean", "std"))
    return f"{rounded(mean, std)} ± {rounded(std)}"
