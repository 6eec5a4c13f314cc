"""The ensemble smoother with multiple data assimilation (Emerick & Reynolds 2013)."""

from etda_core.analysis import tempering
from etda_core.arrays import Matrix
from etda_core.methods.base import Method, MethodContext, Update
from etda_core.spec.methods import Esmda
from etda_core.spec.reports import Notice

MOST_ADAPTIVE_STEPS = 20


class MultipleAssimilation(Method):
    """Square-root updates with R inflated by factors whose reciprocals sum to 1."""

    def __init__(
        self, context: MethodContext, ensemble: Matrix, options: Esmda, update: Update
    ) -> None:
        super().__init__(context, ensemble)
        self._update = update
        self._rises: list[float] | None = None
        if options.steps != "adaptive":
            factors = options.steps if isinstance(options.steps, list) else [1.0] * options.steps
            total = sum(1 / factor for factor in factors)
            self._rises = [1 / factor / total for factor in factors]

    def tell(self, predictions: Matrix) -> None:
        if self._rises is None:
            rise = self._adaptive_rise(predictions)
            self.done = tempering.raised(self._temperature, rise) == 1
        else:
            rise = self._rises[len(self.stages)]
            self.done = len(self.stages) + 1 == len(self._rises)
        inflated = self.context.observations.inflated(1 / rise)
        self.ensemble = self._update(self.ensemble, predictions, inflated)
        self._record_stage(1.0 if self.done else self._temperature + rise, predictions)

    @property
    def fraction(self) -> float:
        if self._rises is not None:
            return len(self.stages) / len(self._rises)
        if not self.stages:
            return 0.0
        return tempering.progress(self._temperature, self.stages[0].temperature)

    def _adaptive_rise(self, predictions: Matrix) -> float:
        observations = self.context.observations
        wanted = tempering.rise_by_misfit(
            observations.misfit(predictions),
            1 - self._temperature,
            observation_count=len(observations),
        )
        least = tempering.least_rise(self._temperature, MOST_ADAPTIVE_STEPS - len(self.stages))
        if least > wanted and not self.warnings:
            message = (
                f"The misfit asked for more than {MOST_ADAPTIVE_STEPS} steps, so larger ones were "
                "taken. Check that the observations' errors are not too small and that the prior "
                "can reach the observations, or give a larger number of steps."
            )
            self.warnings.append(Notice(code="stages_cut_short", message=message))
        return max(wanted, least)
