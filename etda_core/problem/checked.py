"""A request checked as a whole, so that what is wrong with it never becomes a job that fails."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from etda_core.analysis.correlations import BYTES_PER_ENTRY
from etda_core.analysis.linearisation.memory import regression_bytes
from etda_core.errors import InvalidInputError, required
from etda_core.formats.inputs import Inputs
from etda_core.models import build_model
from etda_core.models.base import Model, ModelContext
from etda_core.models.simulators.model import SimulatorModel
from etda_core.priors.base import Prior
from etda_core.priors.cells import Cells, build_cells, holds
from etda_core.priors.factory import build_prior
from etda_core.problem.choice import choose
from etda_core.problem.earlier import (
    EarlierJob,
    EarlierRuns,
    Signature,
    base_members,
    point_keys,
    signature_of,
)
from etda_core.problem.observations import build_observations, explaining_absence
from etda_core.problem.parameters import Parameters
from etda_core.problem.suitability import check_suitability, check_without_runs
from etda_core.spec.methods.auto import Auto
from etda_core.spec.methods.kalman import Ipls
from etda_core.spec.request import JobRequest
from etda_core.support.arrays import FloatArray
from etda_core.support.streams import generator

STREAM_ABOVE_VALUES = 30_000_000
"""Importance sampling keeps moments only when members × (values + observations) is above this."""
STREAMED_MODES = 10
_MANY_MEMBERS = 10_000
_BATCH_VALUES = 2**24
_CHUNKS_PER_BATCH = 8


class Problem:
    earlier: EarlierRuns | None = None

    def __init__(
        self, request: JobRequest, inputs: Inputs, earlier: EarlierJob | None = None
    ) -> None:
        self.earlier = EarlierRuns(earlier, base_members(request)) if earlier else None
        if self.earlier:  # With its seed and size, the prior's members need not be run again.
            same = {"seed": self.earlier.seed, "ensemble_size": self.earlier.size}
            request = request.model_copy(
                update={key: one for key, one in same.items() if getattr(request, key) is None}
            )
        elif request.reuse is not None:
            remedy = "Give etda run --reuse FOLDER, or assimilate(request, reuse=result)."
            raise InvalidInputError("reuse", "names a job, which only a service has", remedy)
        request = request.seeded()
        self.inputs = inputs
        self.abilities = request.model.abilities
        self.seed = request.seed or 0
        self.grid: Cells | None = None
        if (grid := request.model.own_grid) is not None:
            self.grid = build_cells(grid, inputs, "model.grid")
        priors = {
            name: build_prior(name, spec, inputs, self.grid) for name, spec in request.prior.items()
        }
        self.observations = build_observations(
            request.observations,
            inputs,
            twin=request.twin is not None,
            to_match=request.method.updates,
            model=request.model,
        )
        if self.earlier:
            try:
                self.earlier.match(self.observations, built_in=self.abilities.built_in)
            except InvalidInputError:  # Another model or prior is the graver cause.
                self.earlier.check(signature_of(request, inputs, {}), request_only=True)
                raise
        if isinstance(request.method, Auto):
            request = self._chosen(request, request.method, priors)
        self.parameters = Parameters(priors, request.method.space, request.ensemble_size)
        self.size = len(self.parameters.members)
        inputs.limits.check("members", self.size, "ensemble_size", "members")
        self.min_members = request.min_members or max(2, math.ceil(self.size / 2))
        self.request = request.model_copy(update={"ensemble_size": self.size})
        self.values_per_member = sum(math.prod(prior.shape) for prior in priors.values())
        with explaining_absence(self.observations.table):
            check_suitability(request, self.parameters, self.observations)
        self.model = Model()
        self._check_memory()  # first without the model, which is not free to build on a huge grid
        table, members = self.observations.table, self.parameters.members
        context = ModelContext(priors, table, len(self.observations), inputs, members)
        with explaining_absence(table):
            self.model = build_model(request.model, context)
        self._check_memory()
        self._given_truth = self._read_truth()
        self._check_options()

    def _chosen(self, request: JobRequest, auto: Auto, priors: Mapping[str, Prior]) -> JobRequest:
        members = Parameters(priors, "gaussian", request.ensemble_size).members
        if not self.abilities.runnable:
            check_without_runs(request, priors)
            members = Parameters(priors, "analysis", request.ensemble_size).members
        table, count = self.observations.table, len(self.observations)
        context = ModelContext(priors, table, count, self.inputs, members)
        with explaining_absence(table):
            known = self.earlier.of_the_prior(self.seed, len(members)) if self.earlier else None
            reused = None if known is None else len(known.positions)
            method, size = choose(request, auto, context, self.observations, self.grid, reused)
        return request.model_copy(update={"method": method, "ensemble_size": size})

    @property
    def streams(self) -> bool:
        return (
            self.request.method.only_weights
            and self.request.method.updates
            and not self.earlier
            and self.abilities.built_in
            and not self.parameters.ensembles
            and not self.request.observations.drop_flagged
            and self.size * (self.values_per_member + len(self.observations)) > STREAM_ABOVE_VALUES
        )

    @property
    def keeps_runs(self) -> bool:
        """Whether they go to an archive. Tens of thousands of cheap ones do not."""
        many = self.request.method.moves_chains or self.size >= _MANY_MEMBERS
        return self.abilities.runnable and not (self.abilities.built_in and many)

    def signature(self, simulator: Mapping[str, str] | None = None) -> Signature | None:
        """Return what a job must share to reuse its runs. Refuse an earlier job that differs.

        The digests of a `simulator` are by default those of the prepared model's.
        """
        if not (self.keeps_runs or self.earlier):
            return None
        if simulator is None and isinstance(self.model, SimulatorModel):
            simulator = self.model.simulator.fingerprint().of_the_model()
        signature = signature_of(self.request, self.inputs, simulator or {})
        if self.earlier:
            self.earlier.check(signature)
        return signature

    @cached_property
    def point_keys(self) -> NDArray[np.uint64]:
        return point_keys(self.observations, built_in=self.abilities.built_in)

    @property
    def chunk_size(self) -> int:
        """The members that one call of a built-in model takes."""
        width = max(
            self._output_values,
            self.parameters.size,
            self.values_per_member,
            len(self.observations),
        )
        return 16 * max(1, _BATCH_VALUES // (16 * _CHUNKS_PER_BATCH * width))

    @property
    def _output_values(self) -> int:
        return self.model.cells * self.model.maps

    @property
    def batch_size(self) -> int:
        """The members that are worth sending to another worker."""
        return _CHUNKS_PER_BATCH * self.chunk_size

    def estimated_bytes(self) -> int:
        parameters, count = self.parameters, len(self.observations)
        fixed = sum(prior.working_bytes() for prior in parameters.priors.values())
        fixed += self.model.working_bytes() + 24 * self._output_values * self.chunk_size
        if correlations := self.observations.correlations:
            fixed += BYTES_PER_ENTRY * correlations.entries
        # Coordinates, and physical values before and after where they differ from those.
        transformed = [prior for prior in parameters.priors.values() if prior.is_transformed]
        width = parameters.size + 2 * sum(math.prod(prior.shape) for prior in transformed)
        if self.streams:
            width += self.request.method.prediction_rows(1) * count
            kept = 4 + len(transformed) + len(parameters.fields) * self.streamed_modes
            return fixed + 8 * (2 * self.size * kept + 2 * self.chunk_size * width)
        fixed += 8 * self.request.method.prediction_rows(self.size) * count
        method = self.request.method.working_bytes(self.size, parameters.size)
        if isinstance(self.request.method, Ipls):
            method += self._regression_bytes(self.request.method.rounds)
        return fixed + 8 * self.size * width + method

    def _regression_bytes(self, rounds: int) -> int:
        observations, parameters = self.observations, self.parameters
        bounds = int(np.count_nonzero(observations.sides[observations.assimilate]))
        measured = int(np.count_nonzero(observations.assimilate)) - bounds
        rounds += len(self.earlier.paths) if self.earlier else 0
        grids = [cells.count for cells in parameters.grids.values()]
        # A sample's covariance keeps the scores of all its members.
        sample = sum(8 * one.count * one.size("gaussian") for one in parameters.ensembles.values())
        return sample + regression_bytes(
            self.size, rounds, parameters.size, grids, measured, bounds
        )

    @property
    def streamed_modes(self) -> int:
        return max(STREAMED_MODES, self.request.keep_modes or 0)

    def truth(self) -> dict[str, FloatArray]:
        """Return a twin's true values as an ensemble of one."""
        twin = required(self.request.twin)
        # Its own seed, or a twin that shares the job's would find its truth among the members.
        seed = int(generator(twin.seed or 0, "truth").integers(2**63))
        first = np.zeros(1, dtype=np.int64)
        return {
            name: self._given_truth[name][None]
            if name in self._given_truth
            else prior.physical("standard", prior.draw("standard", seed, first))
            for name, prior in self.parameters.priors.items()
        }

    def _check_memory(self) -> None:
        what = "bytes of estimated memory"
        self.inputs.limits.check("memory_bytes", self.estimated_bytes(), "ensemble_size", what)

    def _read_truth(self) -> dict[str, FloatArray]:
        if self.request.twin is None:
            return {}
        priors, truth = self.parameters.priors, {}
        for name, given in self.request.twin.truth.items():
            where = f"twin.truth.{name}"
            if name not in priors:
                remedy = f"Use one of {', '.join(list(priors)[:10])}."
                raise InvalidInputError(where, f"{name!r} is not in the prior", remedy)
            cells, shape = self.parameters.grids.get(name), priors[name].shape
            values = self.inputs.array(given, where, cells.frame if cells else None)
            if values.ndim and not holds(values.shape, shape):
                cause = f"has shape {list(values.shape)}, but the prior's is {list(shape)}"
                raise InvalidInputError(where, cause, "Give one member's value.")
            low, high = priors[name].support
            truth[name] = values.reshape(shape) if values.ndim else np.full(shape, values)
            used = (
                truth[name] if cells is None or cells.active is None else truth[name][cells.active]
            )
            if used.min() < low or used.max() > high:
                cause = f"is outside the prior's bounds, {low:g} to {high:g}"
                raise InvalidInputError(where, cause, "Move the truth or widen the prior.")
        if absent := [name for name in self.parameters.ensembles if name not in truth]:
            cause = "a truth cannot be drawn from an ensemble prior"
            raise InvalidInputError(f"twin.truth.{absent[0]}", cause, "Give its true value.")
        return truth

    def _check_options(self) -> None:
        request, fields = self.request, self.parameters.fields
        if self.min_members > self.size:
            cause = f"is above the ensemble's {self.size} members"
            raise InvalidInputError("min_members", cause, "Lower it.")
        if request.keep_modes is not None:
            most = min((field.max_modes for field in fields.values()), default=0)
            if request.keep_modes > most:
                cause = (
                    f"is above the {most} modes on offer" if fields else "needs a gaussian_field"
                )
                raise InvalidInputError("keep_modes", cause, "Lower it or leave it out.")
