"""Learning the model's error before chains start, since their likelihood must not change."""

import numpy as np

from etda_core.analysis.kalman.etkf import etkf
from etda_core.methods.base import Method, Offer
from etda_core.spec.methods.base import PILOT_MEMBERS, PILOT_ROUNDS
from etda_core.support.arrays import Matrix


class Pilot(Method):
    """A few steps of ES-MDA on some of the prior's members, of which only `learnt` is kept."""

    state = ("rounds",)
    rounds = 0

    @property
    def offer(self) -> Offer:
        return "proposals"

    def tell(self, predictions: Matrix) -> None:
        ran = np.flatnonzero(np.isfinite(predictions).all(axis=1))[:PILOT_MEMBERS]
        self.done = self.rounds == PILOT_ROUNDS or len(ran) < 2
        self._learn_errors(predictions[ran], at_once=not self.done)
        if not self.done:
            observations = self.observations.inflated(PILOT_ROUNDS)
            measured = self.observations.as_measured(predictions[ran])
            self.ensemble = etkf(self.ensemble[ran], measured, observations)
            self.rounds += 1
