"""What is kept of a few long chains: evenly spaced states, and every value of some quantities."""

from dataclasses import dataclass, field

import numpy as np

from etda_core.analysis.sampling.diagnostics import LEAST_STEPS, effective_draws, rank_r_hat
from etda_core.support.arrays import FloatArray, Matrix


@dataclass
class Draws:
    wanted: int
    """The members to end with. Between that and twice as many states are held."""
    stride: int = 1
    states: list[Matrix] = field(default_factory=list)
    watched: list[Matrix] = field(default_factory=list)
    """For each step, chains × quantities."""

    def __len__(self) -> int:
        return len(self.watched)

    def add(self, states: Matrix, watched: Matrix) -> None:
        self.watched = [*self.watched, watched]
        if len(self) % self.stride == 0:
            self.states = [*self.states, states]
        if len(self.states) // 2 * len(states) >= self.wanted and len(self.states) % 2 == 0:
            self.states, self.stride = self.states[1::2], 2 * self.stride

    def members(self) -> Matrix:
        """Return states from all chains alike, spaced evenly along each."""
        chains, held = len(self.states[0]), len(self.states)
        members = np.empty((self.wanted, self.states[0].shape[1]))
        for member, row in enumerate(members):
            row[:] = self.states[member * held // self.wanted][member % chains]
        return members

    def judge(self) -> tuple[float, FloatArray] | None:
        """Return the largest R-hat and each quantity's effective draws, if there are enough."""
        if len(self) < LEAST_STEPS:
            return None
        draws = np.array(self.watched).transpose(2, 1, 0)
        return float(rank_r_hat(draws).max()), effective_draws(draws)
