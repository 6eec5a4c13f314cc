"""Markov chain Monte Carlo, with a chain for each member."""

import numpy as np

from etda_core.analysis.sampling.r_hat import split_r_hat, with_draw
from etda_core.analysis.weights import log_likelihood
from etda_core.methods.base import MethodContext
from etda_core.methods.chains import Chains
from etda_core.spec.methods.chains import Mcmc
from etda_core.spec.results.warnings import Code
from etda_core.support.arrays import FloatArray, Matrix

CONVERGED_R_HAT = 1.1
_STAGES = 20
_STEPS_PER_FIT = 20


class MarkovChains(Chains):
    """Chains that start from the prior. After the burn-in their proposal no longer changes."""

    state = (*Chains.state, "acceptances")
    member_state = (*Chains.member_state, "first_half", "second_half")

    def __init__(self, context: MethodContext, ensemble: Matrix, options: Mcmc) -> None:
        super().__init__(context, ensemble)
        self._steps = options.steps
        self._burn_in = options.steps // 2 if options.burn_in is None else options.burn_in
        self._half = (self._steps - self._burn_in) // 2
        self.acceptances: list[float] = []
        """Of each step since the last stage."""
        self.first_half: FloatArray | None = None
        self.second_half: FloatArray | None = None

    def tell(self, predictions: Matrix) -> None:
        if self.offer == "proposals":
            self._finish_step(predictions)
        else:
            self.predictions = predictions
        self.done = self.move_count == self._steps
        if self.done:
            self._judge_convergence()
            return
        # The last fit leaves the step size time to settle.
        if self.move_count % _STEPS_PER_FIT == 0 and self.move_count + 10 <= self._burn_in:
            self._fit_proposal(1.0)
        self._propose()

    @property
    def fraction(self) -> float:
        return self.move_count / self._steps

    def _finish_step(self, predictions: Matrix) -> None:
        acceptance = self._accept(predictions, 1.0, tune=self.move_count < self._burn_in)
        self.acceptances = [*self.acceptances, acceptance]
        if (
            self.move_count * _STAGES // self._steps
            > (self.move_count - 1) * _STAGES // self._steps
        ):
            acceptance, self.acceptances = float(np.mean(self.acceptances)), []
            self._record_stage(
                1.0, self.predictions, acceptance=acceptance, step_size=self.step_size
            )
        count = self.move_count - (self._steps - 2 * self._half)
        if count > self._half:
            self.second_half = with_draw(self.second_half, self._draws(), count - self._half)
        elif count > 0:
            self.first_half = with_draw(self.first_half, self._draws(), count)

    def _draws(self) -> Matrix:
        """Return the coordinates and the log misfit, which shows up a chain that is stuck."""
        log_misfit = np.log1p(-log_likelihood(self.predictions, self.observations))
        return np.column_stack([self.ensemble, log_misfit])

    def _judge_convergence(self) -> None:
        first, second = self.first_half, self.second_half
        self.first_half = self.second_half = None
        if first is None or second is None or self._half < 2:
            message = "Under four steps follow the burn-in, too few to judge the chains."
        else:
            r_hat = self.measures["r_hat"] = float(split_r_hat(first, second, self._half).max())
            # The share of the variance that a chain has not yet explored, it keeps from its start.
            kept = 1 - 1 / max(r_hat, 1) ** 2
            self._warn_of_few_draws(len(self.ensemble) * (1 - kept) / (1 + kept), "Raise steps.")
            if r_hat <= CONVERGED_R_HAT:
                return
            message = (
                f"The chains have not converged: split R-hat is {r_hat:.3g}, above "
                f"{CONVERGED_R_HAT}. If R-hat stays high the posterior may have "
                "separate modes, which tempered_etpf can weigh."
            )
        self.warnings.append(Code.not_converged.notice(message))


start = MarkovChains
