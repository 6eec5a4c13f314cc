"""The ensemble smoother with multiple data assimilation (Emerick & Reynolds 2013)."""

from dataclasses import replace

import numpy as np

from etda_core.analysis.kalman.etkf import etkf
from etda_core.analysis.kalman.prior_matching import match_prior
from etda_core.analysis.localization.adaptive import adaptive_etkf
from etda_core.analysis.localization.letkf import letkf
from etda_core.analysis.observations import Observations
from etda_core.analysis.sampling import tempering
from etda_core.methods.base import Method, MethodContext, Update
from etda_core.spec.methods.kalman import DistanceLocalization, Esmda
from etda_core.spec.results.warnings import Code, codes_of
from etda_core.support.arrays import Matrix
from etda_core.support.streams import generator

MOST_ADAPTIVE_STEPS = 20
# With fewer, the regression behind match_prior adds more error than it removes.
_LEAST_MEMBERS_PER_COORDINATE = 1.5
_MEMBERS_THAT_SUFFICE = 4
"""For each coordinate."""
_DECOYS = 48
_ENOUGH_SPREAD = 0.85


class MultipleAssimilation(Method):
    """Square-root updates with R inflated by factors whose reciprocals sum to 1.

    Decoys, which no observation depends on, go through the same updates. All the spread that they
    lose is lost to chance correlations, and the parameters lose as much.
    """

    member_state = ("decoys",)

    def __init__(self, context: MethodContext, ensemble: Matrix, options: Esmda) -> None:
        super().__init__(context, ensemble)
        self._update = _kalman_update(options, context)
        self._options = options
        self.needs_independent_errors = isinstance(options.localization, DistanceLocalization)
        self.decoys: Matrix | None = None
        self._matches_prior = options.match_prior
        self._rises: list[float] | None = None
        if options.steps != "adaptive":
            factors = options.steps if isinstance(options.steps, list) else [1.0] * options.steps
            total = sum(1 / factor for factor in factors)
            self._rises = [1 / factor / total for factor in factors]

    def tell(self, predictions: Matrix) -> None:
        told = predictions
        self._learn_errors(predictions, at_once=True)
        if self._matches_prior and not self.stages:
            predictions = self._match_prior(predictions)
        if self._rises is None:
            rise = self._adaptive_rise(predictions)
            self.done = tempering.raised(self._temperature, rise) == 1
        else:
            rise = self._rises[len(self.stages)]
            self.done = len(self.stages) + 1 == len(self._rises)
        inflated = self.observations.inflated(1 / rise)
        self.ensemble = self._update(self.ensemble, predictions, inflated)
        self._record_stage(1.0 if self.done else self._temperature + rise, told)
        self._update_decoys(predictions, inflated)

    def _update_decoys(self, predictions: Matrix, observations: Observations) -> None:
        members, coordinates = self.ensemble.shape
        if len(self.stages) == 1 and members < _MEMBERS_THAT_SUFFICE * min(coordinates, 1000):
            stream = generator(self.context.seed, "decoys")
            self.decoys = stream.standard_normal((members, _DECOYS))
            self.decoys /= self.decoys.std(axis=0)
        if self.decoys is None:
            return
        context = self.context
        if context.locations is not None:
            indices = np.linspace(0, coordinates - 1, _DECOYS).astype(np.int64)
            context = replace(context, locations=context.locations[indices])
        self.decoys = _kalman_update(self._options, context)(self.decoys, predictions, observations)
        if self.done:
            kept, self.decoys = float(self.decoys.std(axis=0).mean()), None
            if kept < _ENOUGH_SPREAD:
                message = (
                    f"{members} members are too few for these data: chance correlations alone cut "
                    f"the spread to about {kept:.0%} of what it should be, and move the mean. "
                    "Leave the method out, or use localisation."
                )
                self.warnings.append(Code.sampling_error.notice(message))

    @property
    def fraction(self) -> float:
        if self._rises is not None:
            return len(self.stages) / len(self._rises)
        if not self.stages:
            return 0.0
        return tempering.progress(self._temperature, self.stages[0].temperature)

    def _match_prior(self, predictions: Matrix) -> Matrix:
        members, coordinates = self.ensemble.shape
        if members > _LEAST_MEMBERS_PER_COORDINATE * coordinates:
            self.ensemble, predictions = match_prior(self.ensemble, predictions)
        else:
            message = (
                f"Only {members} members ran, too few for match_prior with {coordinates} scalars "
                "and modes, so the steps are plain ones."
            )
            self.warnings.append(Code.prior_not_matched.notice(message))
        return predictions

    def _adaptive_rise(self, predictions: Matrix) -> float:
        observations = self.observations
        wanted = tempering.rise_by_misfit(
            observations.misfit(predictions),
            1 - self._temperature,
            observation_count=len(observations),
        )
        least = tempering.least_rise(self._temperature, MOST_ADAPTIVE_STEPS - len(self.stages))
        if least > wanted and Code.stages_cut_short not in codes_of(self.warnings):
            message = (
                f"The misfit asked for more than {MOST_ADAPTIVE_STEPS} steps, so larger ones were "
                "taken. Give a larger number of steps."
            )
            self.warnings.append(Code.stages_cut_short.notice(message))
        return max(wanted, least)


def _kalman_update(options: Esmda, context: MethodContext) -> Update:
    if isinstance(options.localization, DistanceLocalization):
        return context.localised(letkf, options.localization.radius)
    return etkf if options.localization is None else adaptive_etkf


start = MultipleAssimilation
