"""The iterated posterior linearisation smoother. Its steps are in `analysis.linearisation`."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from etda_core.analysis.linearisation.bounds import latent_values
from etda_core.analysis.linearisation.draws import anchors_from, evened
from etda_core.analysis.linearisation.nearby import mending
from etda_core.analysis.linearisation.record import Metric, Record, runs_worth_keeping
from etda_core.analysis.linearisation.regression import Fit, error_covariance, regress, wild_parts
from etda_core.analysis.linearisation.relevance import suggested_emphasis
from etda_core.analysis.linearisation.responses import Responses
from etda_core.analysis.linearisation.slopes import Slopes
from etda_core.analysis.linearisation.volume import volume_shift
from etda_core.errors import required
from etda_core.methods.base import Method, MethodContext, Offer
from etda_core.spec.methods.kalman import Ipls
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.streams import generator

_FIRST_FITTING_STEP = 0.8
_ERROR_SHARE = 0.3
"""Of the regression's errors, once each member's own residual holds most of them."""
_SHIFT_GAIN = 1.5
"""With few runs the ridge flattens the surface, and only the first step takes the shift."""
_WELL_FITTING = 0.3
"""The share of a round that counts in full."""
_LARGEST_RESIDUAL = 1e30
_STRIDE = 2.0
"""In the prior's standard deviations."""
_CLEARLY_BETTER = 1.2


class Smoother(Method):
    """Trials close in on the posterior, and the members then fit the data, each in its own way.

    A member is its anchor, a draw from the prior, moved by C Gᵀ z. Its force z balances its
    residual against its own draw of the errors. Rows are kept less the prior's mean.
    """

    member_state = ("anchors", "noise", "forces")

    def __init__(self, context: MethodContext, ensemble: Matrix, options: Ipls) -> None:
        super().__init__(context, ensemble)
        self._rounds, self._prior = options.rounds, required(context.prior)
        self._first_fitting = max(1, options.rounds - min(max(1, (options.rounds - 1) // 2), 3))
        self.record = Record()
        self.anchors: Matrix | None = None
        self.noise: Matrix | None = None
        self.forces: Matrix | None = None
        self.emphasis: Vector | None = None

    @property
    def offer(self) -> Offer:
        return "trials" if 0 < len(self.stages) < self._first_fitting else "members"

    @property
    def fraction(self) -> float:
        return len(self.stages) / self._rounds

    def tell(self, predictions: Matrix) -> None:
        index, observations = len(self.stages), self.context.observations
        if self.anchors is None:
            self.anchors = anchors_from(self.ensemble, self._prior)
        ran = np.isfinite(predictions).all(axis=1)
        predictions = predictions[ran]
        with np.errstate(over="ignore", invalid="ignore"):
            residuals = np.nan_to_num(observations.whiten(predictions - observations.values))
        np.clip(residuals, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL, out=residuals)
        responses, fit = self._learn(np.flatnonzero(ran), predictions, residuals)
        if index >= self._first_fitting:
            moved = self._fit_members(responses, fit, residuals)
        else:
            moved = self._linearised_posterior(responses, fit, residuals)
        moved += self._prior.mean
        limits = self.context.limits
        self.ensemble = moved if limits is None else np.clip(moved, *limits, out=moved)
        self._record_stage(1.0, predictions)
        if len(self.stages) == self._rounds:
            self.done, self.record = True, Record()
            self.anchors = self.noise = self.forces = self.emphasis = None

    @cached_property
    def _plain_metric(self) -> Metric:
        return Metric(self._prior)

    @property
    def _metric(self) -> Metric:
        return self._plain_metric.emphasising(self.record.emphasis)

    def _learn(
        self, rows: IntArray, predictions: Matrix, residuals: Matrix
    ) -> tuple[Responses, Fit]:
        """Add the round to the record and fit all runs. Wild `residuals` are tamed in place."""
        observations = self.context.observations
        some = slice(runs_worth_keeping(self.ensemble.shape[1]))
        misfits = np.minimum(observations.misfit(predictions) / len(observations), 1e70)
        # The better a run fits, the more it says about the slope where the posterior lies.
        weights = 1 / np.maximum(misfits / 3, max(float(np.quantile(misfits, _WELL_FITTING)), 1.0))
        runs = self.ensemble[rows[some]]
        runs -= self._prior.mean
        curved = len(self.stages) >= self._first_fitting

        def learnt(record: Record, metric: Metric) -> tuple[Record, Responses, Fit]:
            record.add(metric, runs, residuals[some], weights[some], least_rounds=1 + curved)
            responses = Responses(record.residuals, observations.sides)
            fit = regress(record, responses.reduced(record.residuals), curved=curved)
            return record, responses, fit

        record, responses, fit = learnt(copy(self.record), self._plain_metric)
        if self.emphasis is not None:
            # It comes from earlier rounds, so this one is a fair test of it.
            other = learnt(self.record, self._plain_metric.emphasising(self.emphasis))
            if _CLEARLY_BETTER * other[-1].score < fit.score:
                record, responses, fit = other
        self.record = record
        if (wild := wild_parts(fit.errors)).any():
            residuals[some] -= responses.whole(wild)
            record.residuals = np.vstack([record.residuals[: record.latest.start], residuals[some]])
            fit = regress(record, responses.reduced(record.residuals), curved=curved)
        return responses, fit

    def _linearised_posterior(self, responses: Responses, fit: Fit, residuals: Matrix) -> Matrix:
        """Draw from the posterior under one plane, whose errors count as the observations' do."""
        record, index, anchors = self.record, len(self.stages), required(self.anchors)
        count, errors = (
            len(anchors),
            error_covariance(fit.errors, self.record.weights[self.record.latest]),
        )
        slopes = Slopes(record, fit, np.eye(len(errors)) + errors, np.zeros(count, np.int64))
        self.emphasis = suggested_emphasis(record, self._metric, slopes)
        stream = generator(self.context.seed, "noise", index)
        are_members = index + 1 == self._first_fitting
        if not are_members:
            anchors = self._prior.deviations(count, "trials", index)
            anchors -= anchors.mean(axis=0)
        anchored = slopes.of(self._products(anchors))
        noise = evened(stream.standard_normal(anchored.shape), anchored)
        if are_members and index == 0:
            offsets = responses.reduced(residuals)
            offsets = offsets - slopes.of(self._products(self.ensemble - self._prior.mean))
            expected = np.broadcast_to(offsets.mean(axis=0), offsets.shape)
        else:
            latest = responses.reduced(record.residuals[record.latest])
            products = record.kernel[record.latest] + self._products(record.origin)
            offsets = latest - slopes.of(products)
            mean = np.average(offsets, axis=0, weights=record.weights[record.latest])
            expected = np.broadcast_to(mean, anchored.shape)
            values, vectors = np.linalg.eigh(errors)
            drawn = stream.standard_normal(anchored.shape) * np.sqrt(np.maximum(values, 0))
            offsets = mean + (drawn - drawn.mean(axis=0)) @ vectors.T
        latent = self._latent(slopes, expected, responses, "members" if are_members else index)
        forces = slopes.solve(latent + noise - offsets - anchored)
        if are_members:
            # The runs to come may vary in further directions, which need their noise too.
            whole = stream.standard_normal((count, len(self.context.observations)))
            whole -= whole.mean(axis=0)
            self.noise = whole + responses.whole(noise - responses.reduced(whole))
            self.forces = responses.whole(forces)
        else:
            forces -= _overshoot(slopes, forces.mean(axis=0, keepdims=True), index + 1)
        moved = self._displacements(slopes, forces)
        moved += anchors
        return moved

    def _fit_members(self, responses: Responses, fit: Fit, residuals: Matrix) -> Matrix:
        """Take a Gauss–Newton step for each member, from its own residual and its own slope."""
        rows = self.ensemble - self._prior.mean
        is_known = self.record.fixes_the_slope
        noise = _ERROR_SHARE * error_covariance(
            fit.errors, self.record.weights[self.record.latest]
        ) + np.eye(fit.errors.shape[1])
        is_first = len(self.stages) == self._first_fitting
        # A slope that a member's own run has shaped would draw it toward the others.
        slopes = Slopes(
            self.record, fit, noise, self._places(rows), leave_out=is_first and not is_known
        )
        self.emphasis = suggested_emphasis(self.record, self._metric, slopes)
        if is_first and fit.nearness is not None and (measured := responses.sides == 0).any():
            shift, data_shift = volume_shift(self.record, self._metric, fit, noise, measured)
            gain = 1 if is_known else _SHIFT_GAIN
            self.anchors = required(self.anchors) + gain * shift
            self.noise = required(self.noise) + gain * responses.whole(data_shift)
        anchors = required(self.anchors)
        before, residuals = responses.reduced(required(self.forces)), responses.reduced(residuals)
        # To move again from the anchor, along an uncertain new slope, would undo the fit so far.
        from_anchor = is_first or is_known
        moved = (
            slopes.of(self._products(rows - anchors)) if from_anchor else slopes.response(before)
        )
        wanted = responses.reduced(required(self.noise)) - residuals + moved
        if self.context.observations.has_bounds:
            expected = residuals - moved - slopes.of(self._products(anchors))
            wanted += self._latent(slopes, expected, responses, "members")
        if is_first and not is_known:
            wanted -= self._mend_anchors(responses, fit, slopes, wanted)
        change = slopes.solve(wanted) - before
        steps = _step_shares(slopes.lengths(change))[:, None] * (
            _FIRST_FITTING_STEP if is_first else 1
        )
        self.forces = responses.whole(before + steps * change)
        shifts = self._displacements(slopes, before + change if from_anchor else change)
        if from_anchor:
            shifts += required(self.anchors)
            shifts -= rows
        shifts *= steps
        rows += shifts
        return rows

    def _mend_anchors(
        self, responses: Responses, fit: Fit, slopes: Slopes, wanted: Matrix
    ) -> Matrix | float:
        """Move them by C ΔGᵀ z for the mean force z, and return what that does to the residuals."""
        signal, errors = responses.whole(slopes.signal), responses.whole(fit.errors)
        locations = self.context.observations.locations
        if (change := mending(self.record, self._prior, locations, signal, errors)) is None:
            return 0.0
        force = responses.whole(slopes.solve(wanted).mean(axis=0, keepdims=True))
        shift = self._prior.times_covariance(change.transposed(force))
        self.anchors = required(self.anchors) + shift
        products = np.repeat(self._products(shift), len(wanted), axis=0)
        return slopes.of(products) + responses.reduced(change.of(shift))

    def _latent(
        self, slopes: Slopes, expected: Matrix, responses: Responses, purpose: str | int
    ) -> Matrix | float:
        if not self.context.observations.has_bounds:
            return 0.0
        stream = generator(self.context.seed, "bounds", purpose)
        return latent_values(slopes, expected, responses.sides, stream)

    def _places(self, rows: Matrix) -> IntArray:
        """Return each member's place in the latest round, or that of the nearest on record."""
        latest = self.record.latest
        places = np.arange(len(rows))
        if len(rows) > (count := latest.stop - latest.start):
            products = self._products(rows[count:] - self.record.origin)
            nearness = 2 * products - np.diag(self.record.kernel)
            places[count:] = nearness[:, latest].argmax(axis=1)
        return places

    def _products(self, rows: Matrix) -> Matrix:
        return self.record.products(self._metric(rows))

    def _displacements(self, slopes: Slopes, forces: Matrix) -> Matrix:
        return self._metric(self.record.combined(slopes.transposed(forces)), then_covariance=True)

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"record": vars(self.record).copy(), "emphasis": self.emphasis}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        super().restore(snapshot)
        self.record, self.emphasis = Record(**snapshot["record"]), snapshot["emphasis"]


def _overshoot(slopes: Slopes, force: Matrix, rounds: int) -> Matrix:
    """Return the part of the trials' mean force that goes beyond what so many rounds may explore.

    Under a right prior the mean moves by about the root of the number of informed directions. A
    plane that asks for much more is rather extrapolating a steep model.
    """
    informed = np.sum(slopes.signal * slopes.solve(slopes.signal))
    most = rounds * (np.sqrt(informed) + _STRIDE)
    return np.asarray(force * (1 - most / max(slopes.lengths(force)[0], most)))


def _step_shares(lengths: Vector) -> Vector:
    """Shorten the step of a member that sits where the model is flat, and would leap away."""
    most = max(4 * float(np.median(lengths)), 1.0)
    return np.asarray(most / np.maximum(lengths, most))


start = Smoother
