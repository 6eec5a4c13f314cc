"""The iterated posterior linearisation smoother: its schedule, and the judging of its steps.

The regression and the updates are in `analysis.linearisation`.
"""

import math
from collections.abc import Mapping
from copy import copy
from typing import Any, Literal

import numpy as np

from etda_core.analysis.linearisation.history import History
from etda_core.analysis.linearisation.judging import (
    Persistence,
    got_worse,
    narrowed,
    spread_of,
    too_wide,
)
from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.analysis.linearisation.smoother import Linearisation, Members, whitened_residuals
from etda_core.errors import required
from etda_core.methods.base import Method, MethodContext, Offer
from etda_core.spec.methods.kalman import Ipls
from etda_core.support.arrays import BoolArray, IntArray, Matrix, Vector

Phase = Literal["prior", "trials", "first members", "members"]
"""What is on offer."""


class Smoother(Method):
    """Trials close in on the posterior, and the members then fit the data, each in its own way.

    A member's step is judged by its next run. The last one that stood is `accepted`, and the next
    step starts there.
    """

    state = (
        *("phase", "damping", "trial_misfits", "trial_errors", "member_misfits", "likeness"),
        *("prior_spread", "best_round"),
    )
    member_state = (
        *("anchors", "noise", "multipliers", "shares", "error_directions"),
        *("accepted", "accepted_predictions", "accepted_multipliers", "accepted_rounds"),
        *("best", "best_predictions"),
    )

    def __init__(self, context: MethodContext, ensemble: Matrix, options: Ipls) -> None:
        super().__init__(context, ensemble)
        self._options, self._prior = options, required(context.prior)
        self._fit = Linearisation(self._prior, context.observations, context.seed)
        self.phase: Phase = "prior"
        self.damping = 1.0
        """A factor on R, after trials that fitted worse than those before."""
        self.trial_misfits: list[float] = []
        self.trial_errors: list[float] = []
        """The regression's, in each round of trials."""
        self.member_misfits: list[float] = []
        self.likeness = Persistence()
        self.error_directions: Matrix | None = None
        self.prior_spread = np.empty(0)
        self.anchors: Matrix | None = None
        self.noise: Matrix | None = None
        self.multipliers: Matrix | None = None
        self.shares: Vector | None = None
        """Of its Gauss–Newton step that each member takes."""
        self.accepted: Matrix | None = None
        self.accepted_predictions: Matrix | None = None
        self.accepted_multipliers: Matrix | None = None
        self.accepted_rounds: IntArray | None = None
        self.best: Matrix | None = None
        """The whole round of members that fitted best."""
        self.best_predictions: Matrix | None = None
        self.best_round = 0

    @property
    def offer(self) -> Offer:
        return "trials" if self.phase == "trials" else "members"

    @property
    def fraction(self) -> float:
        return 1.0 if self.done else len(self.stages) / self._options.rounds

    def tell(self, predictions: Matrix) -> None:
        ran = np.isfinite(predictions).all(axis=1)
        if self.phase == "prior":
            self.anchors = self._fit.anchors(self.ensemble)
            self.prior_spread = spread_of(self.ensemble)
            self._judge(predictions)
            moved = self._draw(self._learn_from_the_start(predictions))
            # These were made to fit, and would have hidden G from a plane that is tuned on them.
            self._add_earlier("later members")
        elif self.phase == "trials":
            self._learn_errors(predictions[ran])
            self._learn_from_draws(self.ensemble, predictions)
            moved = self._draw(None)
        else:
            errors_changed = self._errors_change(predictions)
            self._judge(predictions)
            moved = self._step(predictions, errors_changed)
        self._fit.release()
        self._record_stage(1.0, predictions[ran])
        if self.phase != "trials":
            narrowed(moved, self.prior_spread)
        moved += self._prior.mean
        limits = self.context.limits
        self.ensemble = moved if limits is None else np.clip(moved, *limits, out=moved)
        if self.done or len(self.stages) == self._options.rounds:
            self.done, self._fit.history = True, History()
            self.anchors = self.noise = self.multipliers = self.accepted_multipliers = None

    def _misfits(self, predictions: Matrix) -> Vector:
        return np.minimum(self.observations.misfit(predictions), 1e300)

    # The trials

    def _learn_from_the_start(self, predictions: Matrix) -> Matrix | None:
        """Take the prior's runs and an earlier job's. Return the former's, if they are all."""
        earlier = self.context.earlier
        last = earlier[-1].read()[1] if earlier else predictions
        self._learn_errors(last[np.isfinite(last).all(axis=1)])
        self._learn_from_draws(self.ensemble, predictions)
        if not earlier:
            return predictions
        for one in earlier:
            if one.kind == "draws":
                self._learn_from_draws(*one.read())
        self._add_earlier("first members")
        self._fit.fit(curved=False)
        self.trial_misfits, self.trial_errors = [], []  # They were of another schedule.
        self.damping, self.error_directions = 1.0, None
        return None

    def _add_earlier(self, kind: Literal["first members", "later members"]) -> None:
        for one in self.context.earlier:
            if one.kind == kind and not self.likeness.is_clear:
                members, found = one.read()
                ran = np.isfinite(found).all(axis=1)
                self._fit.add(members[ran], found[ran], least_rounds=2)

    def _learn_from_draws(self, members: Matrix, predictions: Matrix) -> None:
        """Add a round of independent draws, and judge the step that led to them."""
        fit, ran = self._fit, np.asarray(np.isfinite(predictions).all(axis=1))
        misfit = float(np.median(self._misfits(predictions[ran])))
        if fit.observations is not self.observations:
            before = max(float(np.median(fit.observations.misfit(predictions[ran]))), 1e-300)
            self.trial_misfits = [one * misfit / before for one in self.trial_misfits]
            fit.change_errors(self.observations)
        history, was_clear = copy(fit.history), self.likeness.is_clear

        def regress() -> Matrix:
            # Errors that persist are averaged out only by many rounds, so none is forgotten.
            least = SETTINGS.most_runs if self.likeness.is_clear else 1
            fit.add(members if ran.all() else members[ran], predictions[ran], least_rounds=least)
            fit.fit(curved=False)
            return fit.errors

        errors = regress()
        self.likeness, self.error_directions = self.likeness.after(
            self.error_directions, errors, ran
        )
        if self.likeness.is_clear and not was_clear:
            fit.history = history
            errors = regress()
        best = np.array([min(self.trial_misfits, default=misfit)])
        if got_worse(np.array([misfit]), best, best, len(self.observations))[0]:
            self.damping *= SETTINGS.damping
        else:
            self.damping = max(1.0, self.damping / SETTINGS.damping)
        self.trial_misfits = [*self.trial_misfits, misfit]
        self.trial_errors = [*self.trial_errors, float(np.median(np.sum(errors**2, axis=1)))]

    def _draw(self, own_predictions: Matrix | None) -> Matrix:
        """Return the next trials, or the members, from the posterior under a plane."""
        round, are_members = len(self.stages) + len(self.context.earlier), self._leaves_trials()
        anchors, own = required(self.anchors), None
        if not are_members:
            # Trials only show the regression where to look, so they need not be exact.
            anchors = self._prior.deviations(len(anchors), "trials", round, rough=True)
            anchors -= anchors.mean(axis=0)
        elif own_predictions is not None:
            residuals = whitened_residuals(own_predictions, self.observations)
            own = self.ensemble, residuals
        moved, noise, multipliers = self._fit.draw(
            anchors, round, damping=self.damping, own=own, are_members=are_members
        )
        self.phase = "first members" if are_members else "trials"
        if are_members:
            self.noise, self.multipliers, self.error_directions = noise, multipliers, None
        return moved

    def _leaves_trials(self) -> bool:
        """The members need more rounds, the more the regression's errors scatter them."""
        rounds, errors, misfits = self._options.rounds, self.trial_errors, self.trial_misfits
        needed = 1
        if not self.likeness.is_clear:
            needed += math.ceil(
                math.log(max(self._fit.excess_scatter(), 1), SETTINGS.fall_per_round)
            )
            if self._fit.history.fixes_the_jacobian:
                needed = min(max(needed, SETTINGS.least_member_rounds), rounds // 2)
            else:
                needed = min(needed, max(2, min(rounds // 2, rounds - SETTINGS.least_draw_rounds)))
        if rounds - len(self.stages) - 1 <= needed:
            return True
        if not (self._options.stop_early and errors):
            return False
        is_exact = errors[-1] < SETTINGS.negligible_error**2
        stalls = len(errors) > 2 and not any(
            SETTINGS.least_gain * one[-1] < min(one[:-1]) for one in (errors, misfits)
        )
        return is_exact or stalls

    # The members

    def _errors_change(self, predictions: Matrix) -> bool:
        """Learn the errors anew. A change costs the members their fit, so a small one waits."""
        learnt, before = self.learnt, self.observations
        self._learn_errors(predictions)
        old, new = (np.median(one.misfit(predictions)) for one in (before, self.observations))
        if max(old, new) <= SETTINGS.errors_change * min(old, new):
            self.learnt, self.observations = learnt, before
            return False
        self._fit.change_errors(self.observations)
        self.member_misfits = []
        return True

    def undone(self, predictions: Matrix, rows: slice) -> BoolArray:
        if self.accepted_predictions is None:
            return super().undone(predictions, rows)
        before = self._misfits(self.accepted_predictions)
        return got_worse(self._misfits(predictions), before[rows], before, len(self.observations))

    def _judge(self, predictions: Matrix) -> None:
        """Accept each member's run, unless it fits worse than the one that its step came from."""
        undone, round = self.undone(predictions, slice(None)), len(self.stages)

        def chosen(old: Any, new: Any) -> Any:
            if new is None or not undone.any():
                return new
            return np.where(
                undone.reshape(-1, *[1] * (new.ndim - 1)), 0 if old is None else old, new
            )

        self.accepted = chosen(self.accepted, self.ensemble)
        self.accepted_predictions = chosen(self.accepted_predictions, predictions)
        self.accepted_multipliers = chosen(self.accepted_multipliers, self.multipliers)
        self.accepted_rounds = chosen(self.accepted_rounds, np.full(len(undone), round))
        shares = np.ones(len(undone)) if self.shares is None else self.shares
        self.shares = np.where(undone, shares / SETTINGS.damping, np.minimum(1, 2 * shares))
        best = predictions if self.best_predictions is None else self.best_predictions
        if np.median(self._misfits(predictions)) <= np.median(self._misfits(best)):
            self.best, self.best_predictions, self.best_round = self.ensemble, predictions, round

    def _step(self, predictions: Matrix, errors_changed: bool) -> Matrix:
        """Return the members after a Gauss–Newton step from their accepted runs."""
        fit, is_first, is_noisy = self._fit, self.phase == "first members", self.likeness.is_clear
        accepted = required(self.accepted_predictions)
        residuals = whitened_residuals(accepted, self.observations)
        if is_noisy:  # Each member makes up for its own errors, so that its run would hide G.
            fit.fit(curved=False)
        else:
            fit.add(self.ensemble, predictions, least_rounds=2)
            fit.fit(curved=True)
        parts = (self.accepted, residuals, self.anchors, self.noise, self.accepted_multipliers)
        are_latest = required(self.accepted_rounds) == len(self.stages)
        shares = required(self.shares) * (SETTINGS.first_step if is_first and not is_noisy else 1)
        moved, self.multipliers = fit.step(
            Members(are_latest, *map(required, parts)),
            shares,
            is_first=is_first,
            from_anchor=errors_changed,
            is_noisy=is_noisy,
        )
        self.phase = "members"
        typical = float(np.mean(np.log1p(self._misfits(accepted))))
        self.member_misfits = [*self.member_misfits, typical]
        if self._options.stop_early and len(self.member_misfits) > 1 and np.median(shares) > 0.5:
            gain = math.exp(self.member_misfits[-2] - typical)
            self.done = gain < math.sqrt(SETTINGS.least_gain)
        return moved

    @property
    def rounds_held(self) -> set[int]:
        rounds = [] if self.accepted_rounds is None else self.accepted_rounds.tolist()
        return {self.best_round, *rounds}

    def review(self, predictions: Matrix) -> IntArray:
        """End with the accepted runs; or, if those lie too far apart, with the best whole round."""
        self._judge(predictions)
        members, found, rounds = self.accepted, self.accepted_predictions, self.accepted_rounds
        if too_wide(required(members), self.prior_spread):
            members, found = self.best, self.best_predictions
            rounds = np.full(len(predictions), self.best_round)
        self.ensemble, self.accepted, self.best = required(members), None, None
        self._learn_errors(required(found))
        return required(rounds)

    def snapshot(self) -> dict[str, Any]:
        history, emphasis = self._fit.history.saved(), self._fit.emphasis
        return super().snapshot() | {"record": history, "emphasis": emphasis}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        super().restore(snapshot)
        fit, self.likeness = self._fit, Persistence(*self.likeness)
        fit.restore(snapshot["record"])
        fit.observations, fit.emphasis = self.observations, snapshot["emphasis"]
        if "phase" not in snapshot:
            self._go_on_from_a_fixed_schedule(snapshot["forces"])

    def _go_on_from_a_fixed_schedule(self, multipliers: Matrix | None) -> None:
        """The first checkpoints have no accepted runs, so the next round's all stand."""
        rounds, self.multipliers = self._options.rounds, multipliers
        first = max(1, rounds - min(max(1, (rounds - 1) // 2), 3))
        self.phase = "trials" if len(self.stages) < first else "members"
        if len(self.stages) == first:
            self.phase = "first members"
        self.prior_spread = self._prior.std if self.anchors is None else self.anchors.std(axis=0)


start = Smoother
