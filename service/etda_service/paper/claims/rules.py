"""What a claim is, and how the paper's words become numbers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from etda_core.spec.study import Map
from etda_core.support.arrays import IntArray
from etda_service.paper.results import Setup, Sweep

ALMOST_ALL = 0.9
SMALLEST = 10
"""The size that the paper makes an exception of."""
SMALL_UP_TO = 150
LARGE_ABOVE = 500

Verdict: TypeAlias = tuple[bool | np.bool_, str]
"""Whether a claim holds, and what was measured."""
Judge: TypeAlias = Callable[[Setup], Verdict]


@dataclass(frozen=True)
class Claim:
    text: str
    rule: str
    judge: Judge


class Claims(list[Claim]):
    def add(self, text: str, rule: str) -> Callable[[Judge], Judge]:
        def register(judge: Judge) -> Judge:
            self.append(Claim(text, rule, judge))
            return judge

        return register


def above(sweep: Sweep, size: int) -> IntArray:
    return sweep.sizes[sweep.sizes > size]


def share(outcomes: Any) -> str:
    return f"{np.count_nonzero(outcomes)} of {np.size(outcomes)}"


def numbers(values: Iterable[Any], digits: int = 3) -> str:
    return ", ".join(f"{float(f'{value:.{digits}g}'):g}" for value in values)


def compared(values: dict[str, Any], digits: int = 3) -> str:
    """Return "ETPF 0.1, 0.2; ETKF 0.3, 0.4"."""
    return "; ".join(
        f"{name.upper()} {numbers(np.ravel(some), digits)}" for name, some in values.items()
    )


def roughness(values: Map) -> float:
    """Return the root mean square of the steps between neighbouring cells."""
    steps = [np.diff(np.array(values), axis=axis).ravel() for axis in (0, 1)]
    return float(np.sqrt(np.mean(np.concatenate(steps) ** 2)))
