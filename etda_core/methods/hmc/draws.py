"""What is kept of a few long chains: evenly spaced states, and every value of some quantities."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from etda_core.analysis.sampling.diagnostics import LEAST_STEPS, effective_draws, rank_r_hat
from etda_core.spec.results.reports import Notice
from etda_core.spec.results.warnings import Code
from etda_core.support.arrays import IntArray, Matrix

_CONVERGED_R_HAT = 1.05
_ENOUGH_DRAWS = 500
_MOST_DIVERGENT = 0.05
_WATCHED_VALUES = 48


@dataclass
class Draws:
    wanted: int
    """The members to end with. Between that and twice as many states are held."""
    stride: int = 1
    states: list[Matrix] = field(default_factory=list)
    watched: list[Matrix] = field(default_factory=list)
    """For each path, chains × quantities."""
    divergences: int = 0
    next_look: int = LEAST_STEPS
    share: float = 0.0
    """Of the draws that are needed, as last judged."""

    def add(self, states: Matrix, watched: Matrix, divergences: int) -> None:
        self.watched, self.divergences = [*self.watched, watched], self.divergences + divergences
        if len(self.watched) % self.stride == 0:
            self.states = [*self.states, states]
        if len(self.states) // 2 * len(states) >= self.wanted and len(self.states) % 2 == 0:
            self.states, self.stride = self.states[1::2], 2 * self.stride

    @property
    def count(self) -> int:
        return sum(map(len, self.watched))

    def are_enough(self) -> bool:
        if self.count < self.wanted:
            self.share = 0.8 * self.count / max(self.wanted, 2 * _ENOUGH_DRAWS)
        elif len(self.watched) >= self.next_look:
            self.next_look = int(1.05 * len(self.watched)) + 1
            found, needed = self.measures(), max(self.wanted / 2, _ENOUGH_DRAWS)
            share = min(
                found["median_effective_sample_size"] / needed,
                3 * found["least_effective_sample_size"] / needed,
                (_CONVERGED_R_HAT - 1) / max(found["r_hat"] - 1, 1e-9),
            )
            self.share = max(self.share, min(share, 1.0))
        return self.share == 1

    def members(self) -> Matrix:
        """Return states from all chains alike, spaced evenly along each."""
        chains, held = len(self.states[0]), len(self.states)
        members = np.empty((self.wanted, self.states[0].shape[1]))
        for member, row in enumerate(members):
            row[:] = self.states[member * held // self.wanted][member % chains]
        return members

    def measures(self) -> dict[str, float]:
        found: dict[str, float] = {"divergences": self.divergences}
        if self.watched:
            found["chains"] = len(self.watched[0])
        if len(self.watched) >= LEAST_STEPS:
            draws = np.array(self.watched).transpose(2, 1, 0)
            effective = effective_draws(draws)
            found["r_hat"] = float(rank_r_hat(draws).max())
            found["least_effective_sample_size"] = float(effective.min())
            found["median_effective_sample_size"] = float(np.median(effective))
        return found

    def notices(self, measures: Mapping[str, float]) -> Iterator[Notice]:
        if "r_hat" not in measures:
            message = "Under four paths follow the burn-in, too few to judge the chains."
            yield Code.not_converged.notice(message)
            return
        if (r_hat := measures["r_hat"]) > _CONVERGED_R_HAT:
            message = (
                f"The chains have not converged: R-hat is {r_hat:.3g}, above {_CONVERGED_R_HAT}. "
                "If it stays high the posterior may have separate modes, which "
                "tempered_etpf can weigh."
            )
            yield Code.not_converged.notice(message)
        if (least := measures["least_effective_sample_size"]) < self.wanted / 8:
            message = (
                f"The {self.wanted} members amount to as few as {least:.0f} independent draws, so "
                "their mean and spread are less sure than they seem."
            )
            yield Code.sampling_error.notice(message)
        if self.divergences > _MOST_DIVERGENT * self.count:
            message = (
                f"{self.divergences} of {self.count} paths diverged, so the chains may miss narrow "
                "parts of the posterior."
            )
            yield Code.divergences.notice(message)


def watched_columns(blocks: Sequence[slice]) -> IntArray:
    """Return every scalar's column, and some spread over each larger prior entry."""
    widths = [block.stop - block.start for block in blocks]
    each = max(1, _WATCHED_VALUES // max(1, sum(width > 1 for width in widths)))
    # Steps of the golden ratio never line up with a grid's rows.
    shares = np.arange(1, each + 1) * 0.6180339887 % 1
    columns = [
        block.start + (np.arange(width) if width <= each else (shares * width).astype(np.int64))
        for block, width in zip(blocks, widths, strict=True)
    ]
    return np.unique(np.concatenate(columns))
