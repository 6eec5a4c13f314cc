"""Posterior linearisation: a regression on all runs so far, and the two updates that it gives.

With whitened residuals r(u) = R^−½ (g(u) − y), the prior N(0, C) and a Jacobian G, a member is

    u = u₀ + C Gᵀ z,    z = (G C Gᵀ + I + Ω)⁻¹ (e − r(u) + G (u − u₀)),

for its anchor u₀ ~ N(0, C) and noise e ~ N(0, I): a Gauss–Newton step of randomised maximum
likelihood (Oliver, He & Reynolds 1996; Chen & Oliver 2013). G and the covariance Ω of its errors
come from a regression over the present posterior (García-Fernández and others 2015). z is called
the member's multipliers. Parameters are rows, less the prior's mean.

`tests/core/analysis/ipls_formulas.py` has the same in plain, dense form.
"""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from etda_core.analysis.gaussian_prior import GaussianPrior
from etda_core.analysis.linearisation.bounds import latent_values
from etda_core.analysis.linearisation.draws import anchors_from, evened
from etda_core.analysis.linearisation.history import History, runs_worth_keeping
from etda_core.analysis.linearisation.jacobians import Jacobians
from etda_core.analysis.linearisation.metric import Metric
from etda_core.analysis.linearisation.nearby import correction
from etda_core.analysis.linearisation.regression import Fit, error_covariance, regress
from etda_core.analysis.linearisation.relevance import suggested_emphasis
from etda_core.analysis.linearisation.responses import Responses
from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.analysis.linearisation.volume import volume_shift
from etda_core.analysis.observations import Observations
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Vector
from etda_core.support.parallel import blocks
from etda_core.support.streams import generator

_LARGEST_RESIDUAL = 1e30
_ROWS = 32


def whitened_residuals(predictions: Matrix, observations: Observations) -> Matrix:
    with np.errstate(over="ignore", invalid="ignore"):
        residuals = np.nan_to_num(observations.whiten(predictions - observations.values), False)
    return np.clip(residuals, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL, out=residuals)


def run_weights(misfits: Vector) -> Vector:
    """The better a run fits, by its χ²/m, the more it says about the Jacobian at the posterior."""
    misfits = np.minimum(misfits, 1e70) * SETTINGS.weigh_runs
    usual = max(float(np.quantile(misfits, SETTINGS.full_weight_quantile)), 1.0)
    return np.asarray(1 / np.maximum(misfits / 3, usual))


@dataclass
class Members:
    """Each member's best run so far, with what its next step needs."""

    are_latest: BoolArray
    """Marks those whose run is the one in the same row of the round that was last added."""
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
        self._is_tried = True
        self._beaten: tuple[History, dict[str, Any]] | None = None
        """A rival that won, and its products in the plain metric, which saves taking them anew."""

    @cached_property
    def _plain_metric(self) -> Metric:
        return Metric(self.prior)

    @property
    def _metric(self) -> Metric:
        return self._plain_metric.emphasising(self.history.emphasis)

    def restore(self, record: Mapping[str, Any]) -> None:
        """Take up a `History.saved`. Earlier releases saved the whole runs, and no images."""
        self.history = history = History(**record)
        if history.rounds and not history.images:
            metric, rounds = self._metric, history.rounds
            history.origin = metric.compact(history.origin)
            history.take_anew(metric, [metric.compact(one.astype(float)) for one in rounds])
            if metric.is_large:
                history.rounds = [metric.patch_sums(one) for one in rounds]

    def anchors(self, members: Matrix) -> Matrix:
        """Return those of the prior's members."""
        return anchors_from(members, self.prior).astype(self._metric.precision, copy=False)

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
        runs = self._plain_metric.compact(members[some], self.prior.mean)
        round = runs, whitened_residuals(predictions[some], self.observations), weights[some]
        if self._beaten and self._beaten[0] is (history := self.history):
            self.history = replace(history, emphasis=None, **self._beaten[1])
        self._beaten, self._is_tried = None, False
        self.history.add(self._plain_metric, *round, least_rounds=least_rounds)
        if self._plain_metric.is_large:
            self.history.rounds[-1] = self._plain_metric.patch_sums(members[some], self.prior.mean)

    def fit(self, *, curved: bool) -> None:
        """Regress the residuals on the runs."""
        history, curved = self.history, curved and SETTINGS.curved
        self._responses = responses = Responses(history.residuals, self.observations.sides)
        reduced = responses.reduced(history.residuals)
        rival, self._is_tried = None if self._is_tried else self._rival(), True
        # The emphasis comes from earlier rounds, so this one is a fair test of it.
        other = rival and regress(rival, reduced, curved=curved)
        to_beat = SETTINGS.relevance_gain * other.score if other else np.inf
        tuned = regress(history, reduced, curved=curved, to_beat=to_beat)
        if rival and other and to_beat < tuned.score:
            plain = {name: getattr(history, name) for name in ("images", "kernel", "reach")}
            self.history, self._beaten, tuned = rival, (rival, plain), other
        self.history.ridge = tuned.ridge
        self._fit: Fit = tuned.fit()
        self._root = self.history.reach_root(self._plain_metric)

    def _rival(self) -> History | None:
        """Return the same runs under the suggested emphasis."""
        if self.emphasis is None:
            return None
        rival = copy(self.history)
        rival.take_anew(self._plain_metric.emphasising(self.emphasis), rival.rounds)
        return rival

    def release(self) -> None:
        """Free the fit, which may be as large as the runs."""
        del self._responses, self._fit, self._root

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
        informed = Jacobians(
            history, self._fit, self._root, np.eye(errors.shape[1]), runs
        ).informed_count()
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
    ) -> tuple[Matrix, Matrix | None, Matrix | None]:
        """Draw from the posterior under the plane. Return rows, and members' noise and multipliers.

        `own` has the parameters and residuals of the anchors' own runs, which give each one's
        error. Otherwise it is drawn from Ω. `damping` multiplies R.
        """
        history, responses, errors = self.history, self._responses, self._error_covariance()
        runs = np.zeros(len(anchors), np.int64)
        jacobian = Jacobians(
            history, self._fit, self._root, damping * np.eye(len(errors)) + errors, runs
        )
        self.emphasis = suggested_emphasis(history, self._metric, jacobian)
        stream = generator(self._seed, "noise", round)
        anchored = jacobian.of(self._products(anchors))
        noise = evened(stream.standard_normal(anchored.shape), anchored)
        if own is not None:
            products = self._products(own[0], self.prior.mean)
            offsets = responses.reduced(own[1]) - jacobian.of(products)
            mean = offsets.mean(axis=0)
        else:
            products = history.kernel[history.latest] + history.products(history.origin)
            offsets = responses.reduced(history.residuals[history.latest]) - jacobian.of(products)
            mean = np.average(offsets, axis=0, weights=history.weights[history.latest])
            values, vectors = np.linalg.eigh(errors)
            drawn = stream.standard_normal(anchored.shape) * np.sqrt(np.maximum(values, 0))
            offsets = mean + (drawn - drawn.mean(axis=0)) @ vectors.T
        expected = np.broadcast_to(mean, anchored.shape)
        latent = self._latent(jacobian, expected, "members" if are_members else round)
        multipliers = jacobian.solve(latent + noise - offsets - anchored)
        rows = self._displacements(jacobian, multipliers, lambda rows, some: rows + anchors[some])
        if not are_members:
            return rows, None, None
        # The runs to come may vary in further directions, which need their noise too.
        whole = stream.standard_normal((len(anchors), len(self.observations)))
        whole -= whole.mean(axis=0)
        whole += responses.whole(noise - responses.reduced(whole))
        return rows, whole, responses.whole(multipliers)

    def step(
        self, members: Members, shares: Vector, *, is_first: bool, from_anchor: bool, is_noisy: bool
    ) -> tuple[Matrix, Matrix]:
        """Take a share of each member's Gauss–Newton step. Return the rows and multipliers.

        The first step also corrects the members' anchors and noise, in place. A model that
        `is_noisy` has errors that no step can remove, so all of Ω counts.
        """
        history, responses, fit = self.history, self._responses, self._fit
        mean, is_known = self.prior.mean, history.fixes_the_jacobian
        noise = (1 if is_noisy else SETTINGS.error_share) * self._error_covariance()
        noise += np.eye(len(noise))
        # A Jacobian that a member's own run has shaped would draw it toward the others.
        leave_out = is_first and not is_known
        jacobians = Jacobians(
            history, fit, self._root, noise, self._nearest_runs(members), leave_out=leave_out
        )
        self.emphasis = suggested_emphasis(history, self._metric, jacobians)
        if is_first and fit.nearness is not None and (measured := ~responses.is_bound).any():
            shift, data_shift = volume_shift(history, self._metric, fit, noise, measured)
            gain = min(1, SETTINGS.volume_gain) if is_known else SETTINGS.volume_gain
            members.anchors += gain * shift
            members.noise += gain * responses.whole(data_shift)
        before, residuals = map(responses.reduced, (members.multipliers, members.residuals))
        # To move again from the anchor, along an uncertain new Jacobian, would undo the fit so far.
        if from_anchor := from_anchor or is_first or is_known:
            moved = jacobians.of(self._products(members.parameters, mean, members.anchors))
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

        def stepped(shifts: Matrix, some: slice) -> Matrix:
            rows = members.parameters[some] - mean
            if from_anchor:
                shifts += members.anchors[some] - rows
            return rows + shares[some] * shifts

        rows = self._displacements(jacobians, before + change if from_anchor else change, stepped)
        return rows, responses.whole(before + shares * change)

    def _correct_anchors(
        self, members: Members, jacobians: Jacobians, wanted: Matrix
    ) -> Matrix | float:
        """Move them by C ΔGᵀ z̄, for what locations add to G. Return the residuals' change."""
        locations, fit = self.observations.locations, self._fit
        if locations is None or (patches := self._metric.patches) is None:
            return 0.0
        runs = np.vstack(self.history.rounds)
        runs = runs if self._metric.is_large else patches.sums(runs)
        change = correction(
            self.history, runs, patches, locations, self._responses, jacobians.signal, fit.errors
        )
        if change is None:
            return 0.0
        mean = jacobians.solve(wanted).mean(axis=0, keepdims=True)
        shift = self.prior.times_covariance(patches.spread(mean @ change))
        members.anchors += shift
        products = np.repeat(self._products(shift), len(wanted), axis=0)
        return jacobians.of(products) + patches.sums(shift) @ change.T

    def _latent(self, jacobians: Jacobians, expected: Matrix, purpose: str | int) -> Matrix | float:
        if not self.observations.has_bounds:
            return 0.0
        stream = generator(self._seed, "bounds", purpose)
        return latent_values(jacobians, expected, self._responses, stream)

    def _nearest_runs(self, members: Members) -> IntArray:
        """Return the run in the history at which each member takes its Jacobian."""
        history = self.history
        if self._fit.nearness is None:
            return np.zeros(len(members.parameters), np.int64)
        runs: IntArray = history.latest.start + np.arange(len(members.parameters))
        others = np.flatnonzero(~members.are_latest | (runs >= history.latest.stop))
        for some in blocks(len(others), _ROWS):
            rows = self._metric.compact(members.parameters[others[some]], self.prior.mean)
            nearness = 2 * history.products(rows - history.origin) - np.diag(history.kernel)
            runs[others[some]] = nearness.argmax(axis=1)
        return runs

    def _products(self, rows: Matrix, *less: FloatArray) -> Matrix:
        return self.history.products(self._metric.compact(rows, *less))

    def _displacements(
        self, jacobians: Jacobians, multipliers: Matrix, then: Callable[[Matrix, slice], Matrix]
    ) -> Matrix:
        """Return what `then` makes of the rows C Gᵀ z."""
        gradients = self.history.combined(jacobians.transposed(multipliers))
        return self._metric.displacements(gradients, then)
