"""Metropolis–Hastings moves of every member at once, for tempering and for MCMC."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from etda_core.analysis.sampling import pcn
from etda_core.analysis.sampling.mixture import MEMBERS_PER_DIMENSION, Mixture, fit_mixture
from etda_core.analysis.weights import log_likelihood, offsets_and_innovation
from etda_core.methods.base import Method, MethodContext, Offer
from etda_core.support.arrays import BoolArray, Matrix
from etda_core.support.streams import generator

_TARGET_ACCEPTANCE = 0.3
_SMALLEST_STEP = 1e-8
_MOST_DIRECTIONS = 64


class Chains(Method):
    """A method whose members are chains. While they move, `ensemble` holds their proposals.

    The proposal's shape changes only in `_fit_proposal`, so the moves between two fits leave
    prior × likelihoodᵗ invariant.
    """

    state: ClassVar[tuple[str, ...]] = (
        "move_count",
        "step_size",
        "axes",
        "duals",
        "shares",
        "centres",
        "roots",
        "response_axes",
        "jacobian_moments",
        "jacobian_energy",
        "jacobian_samples",
    )
    member_state: ClassVar[tuple[str, ...]] = ("states", "predictions")

    def __init__(self, context: MethodContext, ensemble: Matrix) -> None:
        super().__init__(context, ensemble)
        self.states: Matrix | None = None
        """Where the chains are, while proposals are out."""
        self.predictions = np.empty((len(ensemble), 0))
        """Of the chains' states."""
        self.move_count = 0
        self.step_size = 0.5
        self.axes = np.empty((ensemble.shape[1], 0))
        self.duals: Matrix | None = None
        self.shares, self.centres, self.roots = np.ones(1), np.empty((1, 0)), np.empty((1, 0, 0))
        self.response_axes = np.empty((0, 0))
        self.jacobian_moments: Matrix | None = None
        self.jacobian_energy = 0.0
        self.jacobian_samples = 0

    @property
    def offer(self) -> Offer:
        return "members" if self.states is None else "proposals"

    def chain_states(self) -> Matrix | None:
        return self.ensemble if self.states is None else self.states

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Earlier releases saved what is known of the Jacobian under other names."""
        super().restore({key.replace("slope_", "jacobian_"): one for key, one in snapshot.items()})

    def _fit_proposal(self, temperature: float) -> None:
        """Shape the proposal to the chains, from what their moves since the last fit showed."""
        members, size = self.ensemble.shape
        most = min(_MOST_DIRECTIONS, members // MEMBERS_PER_DIMENSION)
        if size <= most:
            self.axes = np.eye(size)
        elif self.jacobian_moments is not None:
            self.axes, self.duals = pcn.informed_directions(
                self._reference,
                self.jacobian_moments,
                energy=self.jacobian_energy,
                samples=self.jacobian_samples,
                temperature=temperature,
            )
        mixture = fit_mixture(self._reference.along_axes(self.ensemble))
        self.shares, self.centres, self.roots = mixture.shares, mixture.centres, mixture.roots
        self.jacobian_moments, self.jacobian_energy, self.jacobian_samples = None, 0.0, 0
        if 0 < most < size:
            responses = self._responses(self.predictions)
            self.response_axes = pcn.leading_responses(responses, most)
            self.jacobian_moments = np.zeros(
                (size, self.axes.shape[1] + self.response_axes.shape[1])
            )

    def _propose(self) -> None:
        self.states = self.ensemble
        self.ensemble = self._reference.propose(
            self.states, self.step_size, seed=self.context.seed, move=self.move_count
        )

    def _accept(self, predictions: Matrix, temperature: float, *, tune: bool) -> float:
        """Settle the proposals, leave the chains in `ensemble`, and return the share accepted."""
        states, proposals = self.states, self.ensemble
        if states is None:
            raise RuntimeError("No proposals are out.")
        ran = np.asarray(np.isfinite(predictions).all(axis=1))
        predictions = np.where(ran[:, None], predictions, self.predictions)
        observations, reference = self.observations, self._reference
        log_ratio = temperature * (
            log_likelihood(predictions, observations)
            - log_likelihood(self.predictions, observations)
        ) + (reference.log_prior_ratio(proposals) - reference.log_prior_ratio(states))
        stream = generator(self.context.seed, "acceptance", self.move_count)
        accepted = ran & (log_ratio > -stream.standard_exponential(len(states)))
        acceptance = float(accepted.mean())
        if tune:
            self._learn_jacobian(proposals, states, predictions, ran)
            self._tune_step(acceptance, len(states))
        self.ensemble = np.where(accepted[:, None], proposals, states)
        self.predictions = np.where(accepted[:, None], predictions, self.predictions)
        self.states = None
        self.move_count += 1
        return acceptance

    @property
    def _reference(self) -> pcn.Reference:
        mixture = Mixture(self.shares, self.centres, self.roots)
        return pcn.Reference(self.axes, mixture, self.context.scores, self.duals)

    def _responses(self, predictions: Matrix) -> Matrix:
        """Return the whitened predictions, less a point within their range."""
        observations = self.observations
        return observations.whiten(offsets_and_innovation(predictions, observations)[0])

    def _learn_jacobian(
        self, proposals: Matrix, states: Matrix, predictions: Matrix, ran: BoolArray
    ) -> None:
        if self.jacobian_moments is None:
            return
        steps = proposals - states
        steps[~ran] = 0
        after, before = np.split(self._responses(np.vstack([predictions, self.predictions])), 2)
        changes = pcn.tamed((after - before) @ self.response_axes)
        effects = np.hstack([self._reference.along_axes(steps), changes])
        self.jacobian_moments = self.jacobian_moments + steps.T @ effects
        self.jacobian_energy += len(steps) * self.step_size**2
        self.jacobian_samples += len(steps)

    def _tune_step(self, acceptance: float, chains: int) -> None:
        # Few chains give a noisy rate, and so a gentler correction.
        gain = 2 * chains / (chains + 20)
        step_size = self.step_size * math.exp(gain * (acceptance - _TARGET_ACCEPTANCE))
        self.step_size = min(max(step_size, _SMALLEST_STEP), 1.0)
