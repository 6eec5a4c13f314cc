"""Posterior linearisation: a regression on all runs so far, and the two updates that it gives.

With whitened residuals r(u) = R^−½ (g(u) − y), the prior N(0, C) and a Jacobian G, a member is

    u = u₀ + C Gᵀ z,    z = (G C Gᵀ + I + Ω)⁻¹ (e − r(u) + G (u − u₀)),

for its anchor u₀ ~ N(0, C) and noise e ~ N(0, I): a Gauss–Newton step of randomised maximum
likelihood (Oliver, He & Reynolds 1996; Chen & Oliver 2013). G and the covariance Ω of its errors
come from a regression over the present posterior (García-Fernández and others 2015). z is called
the member's multipliers. Parameters are rows, less the prior's mean.

`tests/core/analysis/ipls_formulas.py` has the same in plain, dense form.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from etda_core.analysis.gaussian_prior import GaussianPrior
from etda_core.analysis.linearisation.bounds import latent_values
from etda_core.analysis.linearisation.draws import evened
from etda_core.analysis.linearisation.history import History, Metric, runs_worth_keeping
from etda_core.analysis.linearisation.jacobians import Jacobians
from etda_core.analysis.linearisation.nearby import correction
from etda_core.analysis.linearisation.regression import Fit, error_covariance, regress
from etda_core.analysis.linearisation.relevance import suggested_emphasis
from etda_core.analysis.linearisation.responses import Responses
from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.analysis.linearisation.volume import volume_shift
from etda_core.analysis.observations import Observations
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.streams import generator

_LARGEST_RESIDUAL = 1e30


def whitened_residuals(predictions: Matrix, observations: Observations) -> Matrix:
    with np.errstate(over="ignore", invalid="ignore"):
        residuals = np.nan_to_num(observations.whiten(predictions - observations.values))
    return np.clip(residuals, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL, out=residuals)


def run_weights(misfits: Vector) -> Vector:
    """The better a run fits, by its χ²/m, the more it says about the Jacobian at the posterior."""
    misfits = np.minimum(misfits, 1e70) * SETTINGS.weigh_runs
    usual = max(float(np.quantile(misfits, SETTINGS.full_weight_quantile)), 1.0)
    return np.asarray(1 / np.maximum(misfits / 3, usual))


@dataclass
class Members:
    """Each member's best run so far, with what its next step needs."""

    parameters: Matrix
    residuals: Matrix
    anchors: Matrix
    noise: Matrix
    multipliers: Matrix


class Linearisation:
    """Call `add` with a round, `fit`, and then one of the updates."""

    def __init__(self, prior: GaussianPrior, observations: Observations, seed: int) -> None:
        self.prior, self.observations, self._seed = prior, observations, seed
        self.history = History()
        self.emphasis: Vector | None = None
        """Suggested by the last update, and tried on the next round."""
        self._rival: History | None = None

    @cached_property
    def _plain_metric(self) -> Metric:
        return Metric(self.prior)

    @property
    def _metric(self) -> Metric:
        return self._plain_metric.emphasising(self.history.emphasis)

    def change_errors(self, observations: Observations) -> None:
        """Whiten and weigh the runs so far anew."""
        history, before, self.observations = self.history, self.observations, observations
        start = 0
        for runs in history.rounds:
            rows, start = slice(start, start + len(runs)), start + len(runs)
            predictions = before.colour(history.residuals[rows]) + before.values
            history.residuals[rows] = whitened_residuals(predictions, observations)
            history.weights[rows] = run_weights(observations.misfit(predictions) / len(before))

    def add(self, members: Matrix, predictions: Matrix, *, least_rounds: int) -> None:
        some = slice(runs_worth_keeping(members.shape[1]))
        weights = run_weights(self.observations.misfit(predictions) / len(self.observations))
        runs = members[some] - self.prior.mean
        round = runs, whitened_residuals(predictions[some], self.observations), weights[some]
        self._rival = None if self.emphasis is None else copy(self.history)
        self.history.add(self._plain_metric, *round, least_rounds=least_rounds)
        if self._rival is not None:
            metric = self._plain_metric.emphasising(self.emphasis)
            self._rival.add(metric, *round, least_rounds=least_rounds)

    def fit(self, *, curved: bool) -> None:
        """Regress the residuals on the runs."""
        history, curved = self.history, curved and SETTINGS.curved
        self._responses = responses = Responses(history.residuals, self.observations.sides)
        reduced = responses.reduced(history.residuals)
        self._fit: Fit = regress(history, reduced, curved=curved)
        if (rival := self._rival) is not None:
            # The emphasis comes from earlier rounds, so this one is a fair test of it.
            other, self._rival = regress(rival, reduced, curved=curved), None
            if SETTINGS.relevance_gain * other.score < self._fit.score:
                self.history, self._fit = rival, other

    def release(self) -> None:
        """Free the fit, which may be as large as the runs."""
        del self._responses, self._fit

    @property
    def errors(self) -> Matrix:
        """Of the latest runs' residuals, each predicted from all the other runs."""
        return self._responses.whole(self._fit.errors)

    def excess_scatter(self) -> float:
        """Return the latest residuals' scatter about the plane, over that of the exact posterior.

        That is the number of directions that the data inform, tr G C Gᵀ (G C Gᵀ + I)⁻¹.
        """
        history = self.history
        runs, errors = np.zeros(1, np.int64), self._fit.errors
        strengths = np.linalg.svdvals(
            Jacobians(history, self._fit, np.eye(errors.shape[1]), runs).signal
        )
        informed = np.sum(strengths**2 / (1 + strengths**2))
        return float(np.median(np.sum(errors**2, axis=1)) / max(informed, 1))

    def _error_covariance(self) -> Matrix:
        return error_covariance(self._fit.errors, self.history.weights[self.history.latest])

    def draw(
        self,
        anchors: Matrix,
        round: int,
        *,
        damping: float,
        own: tuple[Matrix, Matrix] | None,
        are_members: bool,
    ) -> tuple[Matrix, Matrix, Matrix]:
        """Draw from the posterior under the plane. Return the rows, their noise and multipliers.

        `own` has the rows and residuals of the anchors' own runs, which give each one's
        error. Otherwise it is drawn from Ω. `damping` multiplies R.
        """
        history, responses, errors = self.history, self._responses, self._error_covariance()
        runs = np.zeros(len(anchors), np.int64)
        jacobian = Jacobians(history, self._fit, damping * np.eye(len(errors)) + errors, runs)
        self.emphasis = suggested_emphasis(history, self._metric, jacobian)
        stream = generator(self._seed, "noise", round)
        anchored = jacobian.of(self._products(anchors))
        noise = evened(stream.standard_normal(anchored.shape), anchored)
        if own is not None:
            offsets = responses.reduced(own[1]) - jacobian.of(self._products(own[0]))
            mean = offsets.mean(axis=0)
        else:
            products = history.kernel[history.latest] + self._products(history.origin)
            offsets = responses.reduced(history.residuals[history.latest]) - jacobian.of(products)
            mean = np.average(offsets, axis=0, weights=history.weights[history.latest])
            values, vectors = np.linalg.eigh(errors)
            drawn = stream.standard_normal(anchored.shape) * np.sqrt(np.maximum(values, 0))
            offsets = mean + (drawn - drawn.mean(axis=0)) @ vectors.T
        expected = np.broadcast_to(mean, anchored.shape)
        latent = self._latent(jacobian, expected, "members" if are_members else round)
        multipliers = jacobian.solve(latent + noise - offsets - anchored)
        # The runs to come may vary in further directions, which need their noise too.
        whole = stream.standard_normal((len(anchors), len(self.observations)))
        whole -= whole.mean(axis=0)
        whole += responses.whole(noise - responses.reduced(whole))
        rows = self._displacements(jacobian, multipliers)
        rows += anchors
        return rows, whole, responses.whole(multipliers)

    def step(
        self, members: Members, shares: Vector, *, is_first: bool, from_anchor: bool, is_noisy: bool
    ) -> tuple[Matrix, Matrix]:
        """Take a share of each member's Gauss–Newton step. Return the rows and multipliers.

        The first step also corrects the members' anchors and noise, in place. A model that
        `is_noisy` has errors that no step can remove, so all of Ω counts.
        """
        history, responses, fit = self.history, self._responses, self._fit
        rows, is_known = members.parameters - self.prior.mean, history.fixes_the_jacobian
        noise = (1 if is_noisy else SETTINGS.error_share) * self._error_covariance()
        noise += np.eye(len(noise))
        # A Jacobian that a member's own run has shaped would draw it toward the others.
        leave_out = is_first and not is_known
        jacobians = Jacobians(history, fit, noise, self._nearest_runs(rows), leave_out=leave_out)
        self.emphasis = suggested_emphasis(history, self._metric, jacobians)
        if is_first and fit.nearness is not None and (measured := responses.sides == 0).any():
            shift, data_shift = volume_shift(history, self._metric, fit, noise, measured)
            gain = min(1, SETTINGS.volume_gain) if is_known else SETTINGS.volume_gain
            members.anchors += gain * shift
            members.noise += gain * responses.whole(data_shift)
        before, residuals = map(responses.reduced, (members.multipliers, members.residuals))
        # To move again from the anchor, along an uncertain new Jacobian, would undo the fit so far.
        if from_anchor := from_anchor or is_first or is_known:
            moved = jacobians.of(self._products(rows - members.anchors))
        else:
            moved = jacobians.response(before)
        wanted = responses.reduced(members.noise) - residuals + moved
        if self.observations.has_bounds:
            expected = residuals - moved - jacobians.of(self._products(members.anchors))
            wanted += self._latent(jacobians, expected, "members")
        if leave_out and SETTINGS.locations:
            wanted -= self._correct_anchors(members, jacobians, wanted)
        change = jacobians.solve(wanted) - before
        shares = shares[:, None]
        shifts = self._displacements(jacobians, before + change if from_anchor else change)
        if from_anchor:
            shifts += members.anchors
            shifts -= rows
        shifts *= shares
        rows += shifts
        return rows, responses.whole(before + shares * change)

    def _correct_anchors(
        self, members: Members, jacobians: Jacobians, wanted: Matrix
    ) -> Matrix | float:
        """Move them by C ΔGᵀ z̄, for what locations add to G. Return the residuals' change."""
        responses, locations = self._responses, self.observations.locations
        signal = responses.whole(jacobians.signal)
        if (change := correction(self.history, self.prior, locations, signal, self.errors)) is None:
            return 0.0
        mean = responses.whole(jacobians.solve(wanted).mean(axis=0, keepdims=True))
        shift = self.prior.times_covariance(change.transposed(mean))
        members.anchors += shift
        products = np.repeat(self._products(shift), len(wanted), axis=0)
        return jacobians.of(products) + responses.reduced(change.of(shift))

    def _latent(self, jacobians: Jacobians, expected: Matrix, purpose: str | int) -> Matrix | float:
        if not self.observations.has_bounds:
            return 0.0
        stream = generator(self._seed, "bounds", purpose)
        return latent_values(jacobians, expected, self._responses.sides, stream)

    def _nearest_runs(self, rows: Matrix) -> IntArray:
        """Return the run in the history at which each member takes its Jacobian."""
        if self._fit.nearness is None:
            return np.zeros(len(rows), np.int64)
        nearness = 2 * self._products(rows - self.history.origin) - np.diag(self.history.kernel)
        return np.asarray(nearness.argmax(axis=1))

    def _products(self, rows: Matrix) -> Matrix:
        return self.history.products(self._metric(rows))

    def _displacements(self, jacobians: Jacobians, multipliers: Matrix) -> Matrix:
        combined = self.history.combined(jacobians.transposed(multipliers))
        return self._metric(combined, then_covariance=True)
