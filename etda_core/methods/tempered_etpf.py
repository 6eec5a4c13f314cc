"""The tempered ETPF (Ruchi, Dubinkina & Iglesias 2019, arXiv:1901.04706) and its hybrid."""

import numpy as np

from etda_core.analysis.kalman.etkf import etkf
from etda_core.analysis.sampling import tempering
from etda_core.analysis.transport.etpf import transform
from etda_core.analysis.weights import effective_sample_size, log_likelihood, normalise
from etda_core.methods.base import MethodContext
from etda_core.methods.chains import Chains
from etda_core.spec.methods.particles import TemperedEtpf
from etda_core.spec.results.warnings import Code
from etda_core.support.arrays import Matrix, Vector

_POOR_MIXING = 0.9
_INTACT_VARIANCE = 0.9


class Tempering(Chains):
    """Each stage raises the temperature by transport, then by a Kalman update, and then moves.

    The model runs after each of those that is in use. `stages` gains an entry as a stage starts,
    and its figures are brought up to date as the stage goes on.
    """

    state = (*Chains.state, "kalman_rise", "moves_left", "first_size")
    member_state = (*Chains.member_state, "origins")

    def __init__(self, context: MethodContext, ensemble: Matrix, options: TemperedEtpf) -> None:
        super().__init__(context, ensemble)
        self._options = options
        self.first_size = len(ensemble)
        self.kalman_rise = 0.0
        """What this stage's Kalman update has still to take in."""
        self.moves_left = 0
        self.origins: Matrix | None = None
        """Where the last stage's moves began."""

    def tell(self, predictions: Matrix) -> None:
        if self.offer == "proposals":
            self._finish_move(predictions)
        else:
            self.predictions = predictions
        if self.stages:
            self.stages[-1].misfit = self._misfit_of_mean(self.predictions)
        if self.kalman_rise:
            self._kalman_update()
        elif self.moves_left:
            self._start_move()
        elif self._temperature < 1:
            self._start_stage()
        self.done = self._temperature == 1 and not (self.kalman_rise or self.moves_left)
        if self.done and self.origins is not None:
            self._judge_mixing(self.origins)
            self.origins = None

    @property
    def fraction(self) -> float:
        if self.done or not self.stages:
            return float(self.done)
        first = self.stages[0].temperature
        start = tempering.progress(self.stages[-2].temperature, first) if self.stages[1:] else 0
        end = tempering.progress(self._temperature, first)
        return end - (end - start) * (self.moves_left + 1) / (self._stage_moves + 2)

    @property
    def _stage_moves(self) -> int:
        # Later stages mend what earlier moves leave undone; nothing follows the last.
        return self._options.moves * (2 if self._temperature == 1 else 1)

    def _start_stage(self) -> None:
        options = self._options
        log_weights = log_likelihood(self.predictions, self.observations)
        rise = self._choose_rise(log_weights)
        self.kalman_rise = options.kalman_share * rise
        weights = normalise((rise - self.kalman_rise) * log_weights)
        size = effective_sample_size(weights)
        self.effective_sample_size = min(size, self.effective_sample_size or size)
        temperature = tempering.raised(self._temperature, rise)
        self._record_stage(temperature, self.predictions, effective_sample_size=size)
        self.moves_left = self._stage_moves
        if options.kalman_share == 1:
            self._kalman_update()
            return
        self.ensemble = transform(
            self.ensemble,
            weights,
            transport=options.transport,
            second_order=options.second_order,
            limits=self.context.limits,
        )

    def _choose_rise(self, log_weights: Vector) -> float:
        wanted = tempering.rise_by_sample_size(
            log_weights, 1 - self._temperature, fraction=self._options.ess_fraction
        )
        most = self._options.most_stages(self.first_size, self.context.reserved_runs)
        left = most - len(self.stages)
        least = tempering.least_rise(self._temperature, left) if left > 1 else 1 - self._temperature
        if least > wanted and not self.warnings:
            message = (
                f"Keeping ess_fraction would take more than {most} stages, so larger ones "
                "were taken and the spread may be too small. Lower ess_fraction, allow more "
                "model runs, or use ipls."
            )
            self.warnings.append(Code.stages_cut_short.notice(message))
        return max(wanted, least)

    def _kalman_update(self) -> None:
        inflated = self.observations.inflated(1 / max(self.kalman_rise, 1e-300))
        self.ensemble = etkf(self.ensemble, self.predictions, inflated)
        if self.context.limits is not None:
            np.clip(self.ensemble, *self.context.limits, out=self.ensemble)
        self.kalman_rise = 0.0

    def _start_move(self) -> None:
        if self.moves_left == self._stage_moves:
            self._fit_proposal(self._temperature)
            if self._temperature == 1:
                self.origins = self.ensemble
        self._propose()

    def _finish_move(self, predictions: Matrix) -> None:
        stage = self.stages[-1]
        stage.step_size = self.step_size
        acceptance = self._accept(predictions, stage.temperature, tune=True)
        self.moves_left -= 1
        so_far = stage.acceptance or 0.0
        stage.acceptance = so_far + (acceptance - so_far) / (self._stage_moves - self.moves_left)

    def _judge_mixing(self, origins: Matrix) -> None:
        """Measure how much the last moves changed the members, against the members' spread."""
        # The mean squared difference of independent draws is the sum of their variances.
        travelled = np.square(self.ensemble - origins).mean(axis=0)
        spread = self.ensemble.var(axis=0) + origins.var(axis=0)
        share = np.divide(travelled, spread, out=np.zeros(len(spread)), where=spread > 0)
        correlation = self.measures["move_correlation"] = float(1 - share.mean())
        # Slow moves do no harm while transport has left the members the prior's variety.
        if self.ensemble.var(axis=0).mean() < _INTACT_VARIANCE:
            independent = len(origins) * (1 - correlation) / (1 + max(correlation, 0))
            self._warn_of_few_draws(independent, "Raise moves, or leave the method out.")
        if correlation > _POOR_MIXING:
            message = (
                f"The last stage's moves hardly mixed: members kept a correlation of "
                f"{correlation:.2f} with where they began, so the spread may be too small."
            )
            self.warnings.append(Code.poor_mixing.notice(message))


start = Tempering
