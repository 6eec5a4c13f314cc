"""A forecast checked as a whole: a finished job's members, and the models to run them on."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import NDArray

from etda_core.errors import EtdaError, InvalidInputError
from etda_core.formats.inputs import Inputs
from etda_core.models import build_model
from etda_core.models.base import ModelContext
from etda_core.models.simulators.host import Host
from etda_core.priors.cells import build_cells
from etda_core.priors.factory import build_prior
from etda_core.problem.added_periods import AddedPeriods
from etda_core.problem.checked import Problem
from etda_core.problem.observation_sources import gather
from etda_core.problem.observations import ObservationSet, build_observations, explaining_absence
from etda_core.problem.parameters import Parameters
from etda_core.spec.base import Spec
from etda_core.spec.darcy import Darcy
from etda_core.spec.models import ModelSpec
from etda_core.spec.parsing import parse
from etda_core.spec.request import ForecastRequest, JobRequest, Points
from etda_core.spec.results.document import Summary
from etda_core.spec.results.reports import Notice

_NEEDED_BY_PERIODS = ("storage", "specific_yield", "initial_head", "start_date")


class NoMembersError(EtdaError):
    """A result that has no posterior members to run."""


@dataclass(frozen=True)
class MatchedJob:
    id: str
    request: JobRequest
    """With its defaults filled in."""
    summary: Summary
    arrays: Mapping[str, NDArray[Any]]


class Scenario(Problem):
    """The matched job's parameters, with other points or another model, and nothing to match."""

    def __init__(self, request: ForecastRequest, matched: MatchedJob, inputs: Inputs) -> None:
        """It has no model until `with_model`."""
        own = matched.request
        self.inputs, self.seed = inputs, own.seed or 0
        self.request = own.model_copy(update={"twin": None})
        grid = own.model.own_grid
        self.grid = build_cells(grid, inputs, "model.grid") if grid else None
        priors = {
            name: build_prior(name, one, inputs, self.grid) for name, one in own.prior.items()
        }
        self.parameters = Parameters(priors, own.method.space, own.ensemble_size)
        self.values_per_member = sum(math.prod(prior.shape) for prior in priors.values())
        self.size = matched.summary.ensemble_size
        self.min_members = request.min_members or max(2, math.ceil(self.size / 2))
        if self.min_members > self.size:
            cause = f"is above the posterior's {self.size} members"
            raise InvalidInputError("min_members", cause, "Lower it.")
        if request.observations is None:
            twin = own.twin is not None
            self.observations = build_observations(
                own.observations, inputs, twin=twin, to_match=own.method.updates, model=own.model
            )
        else:
            self.observations = _points(request.observations, inputs)

    @property
    def context(self) -> ModelContext:
        points, parameters = self.observations, self.parameters
        return ModelContext(
            parameters.priors, points.table, len(points), self.inputs, parameters.members
        )

    def with_model(self, model: ModelSpec) -> Self:
        other, grid = copy.copy(self), model.own_grid
        if not model.abilities.runnable:
            cause = "precomputed predictions cannot be run again"
            raise InvalidInputError("model.type", cause, 'Give {"type": "external"}, or a model.')
        before = getattr(self.request.model, "grid", None)
        if before and getattr(model, "grid", before) != before:
            cause = "differs from the grid that the members lie on"
            raise InvalidInputError("model.grid", cause, "Leave it out.")
        other.grid = (self.grid or build_cells(grid, self.inputs, "model.grid")) if grid else None
        other.request = self.request.model_copy(update={"model": model})
        other.abilities = model.abilities
        with explaining_absence(self.observations.table):
            other.model = build_model(model, self.context)
        what = "bytes of estimated memory"
        self.inputs.limits.check("memory_bytes", other.estimated_bytes(), "observations", what)
        return other

    def estimated_bytes(self) -> int:
        """With a baseline beside it. The members themselves stay in their file."""
        chunk = self.chunk_size * (4 * self._output_values + self.values_per_member)
        return 2 * self.model.working_bytes() + 8 * (chunk + 6 * self.size * len(self.observations))


class Forecast:
    def __init__(self, request: ForecastRequest, matched: MatchedJob, inputs: Inputs) -> None:
        if matched.summary.shapes.keys() - {
            key.removeprefix("posterior.") for key in matched.arrays
        }:
            raise NoMembersError("This job kept no members to run. Repeat it with fewer members.")
        self.request, self.matched = request, matched
        self._unmodelled = Scenario(request, matched, inputs)
        self._own = matched.request.model.model_dump(exclude_none=True)
        old, new = matched.request.model, _replaced(self._own, request.model)
        added = None
        if isinstance(old, Darcy) and isinstance(new, Darcy):
            added = AddedPeriods(old, new, inputs.limits)
            if request.observations is None:
                self._unmodelled.observations = added.carry_on(self._unmodelled.observations)
        self.scenario = self._unmodelled.with_model(new)
        self.notices: list[Notice] = list(added.notices(self.scenario.context)) if added else []
        self.baseline: Scenario | None = None
        """None if there is none to run."""
        self.known_baseline: NDArray[Any] | None = None
        """The matched job's own predictions, where they serve."""
        self.obstacle: str | None = None
        """Why a comparison that was wanted cannot be had."""
        self._compared_with = old
        if request.baseline is not None:
            self._take_baseline(request.baseline)
        elif request.compare:
            self._find_baseline()

    @property
    def changed(self) -> list[str]:
        new, old = self.scenario.request.model, self._compared_with
        if new.type != old.type:
            return ["model"]
        names = [name for name, value in new if value != getattr(old, name)]
        return ["simulator" if name == "name" else name for name in names]

    def prepare_on(self, host: Host) -> None:
        """Refuse what the user asked for and this machine cannot run."""
        host.prepare(self.scenario.model)
        try:
            if self.baseline:
                host.prepare(self.baseline.model)
        except InvalidInputError as error:
            if self.request.baseline is not None:
                raise _of_baseline(error) from None
            self.baseline, self.obstacle = None, f"{error.field}: {error.cause}"

    def _take_baseline(self, changes: Mapping[str, Any]) -> None:
        try:
            self._compared_with = _replaced(self._own, changes)
            self.baseline = self._unmodelled.with_model(self._compared_with)
        except InvalidInputError as error:
            raise _of_baseline(error) from None
        if self.baseline.abilities.runs != self.scenario.abilities.runs:
            cause = "does not run in the same way as the forecast's model"
            raise InvalidInputError("baseline.type", cause, "Give both the same type.")

    def _find_baseline(self) -> None:
        new = self.scenario.request.model
        same_type, is_external = new.type == self._compared_with.type, new.type == "external"
        # Only the client knows whether an external model has changed.
        if not self.changed and not is_external:
            return
        # A built-in model is run again, since the maps of single members were not kept.
        same_points = self.request.observations is None and (
            list(self.scenario.observations.names) == self.matched.summary.observations.names
        )
        if same_points and not (same_type and new.abilities.built_in):
            self.known_baseline = self.matched.arrays.get("predictions.posterior")
        if self.known_baseline is not None or is_external or not same_type:
            return
        try:
            carried = _replaced(_carried_on(self._own, new.model_dump(exclude_none=True)), {})
            if carried != new:
                self.baseline = self._unmodelled.with_model(carried)
                self._compared_with = carried
        except InvalidInputError as error:
            self.obstacle = f"{error.field}: {error.cause}"


class _Holder(Spec):
    model: ModelSpec


def _replaced(model: Mapping[str, Any], changes: Mapping[str, Any]) -> ModelSpec:
    """A model of another type takes nothing over."""
    kept = model if changes.get("type", model["type"]) == model["type"] else {}
    merged = {name: value for name, value in {**kept, **changes}.items() if value is not None}
    # Null removes only a field that exists. A misspelt one is left for the schema to refuse.
    parsed = parse(_Holder, {"model": merged}).model
    unknown = {name: None for name in changes if name not in type(parsed).model_fields}
    return parse(_Holder, {"model": merged | unknown}).model if unknown else parsed


def _carried_on(matched: Mapping[str, Any], forecast: Mapping[str, Any]) -> dict[str, Any]:
    """Return the matched model over the forecast's periods, with its last values held."""
    before, periods = matched.get("periods") or [], forecast.get("periods") or []
    if not periods or periods == before:
        return dict(matched)
    same_start = all(a.get("end") == b.get("end") for a, b in zip(before, periods, strict=False))

    def held(part: Any) -> Any:
        if isinstance(part, list) and part and isinstance(part[0], dict):
            return list(map(held, part))
        if not isinstance(part, dict):
            return part
        if (values := part.get("by_period")) is None:
            return {name: held(value) for name, value in part.items()}
        if not same_start:
            cause = "do not begin with the matched model's, whose values go by period"
            raise InvalidInputError("model.periods", cause)
        return {"by_period": (values + values[-1:] * len(periods))[: len(periods)]}

    needed = {name: forecast[name] for name in _NEEDED_BY_PERIODS if name in forecast}
    return needed | dict(held(dict(matched))) | {"periods": periods}


def _of_baseline(error: InvalidInputError) -> InvalidInputError:
    if error.field.partition(".")[0] == "model":
        field = "baseline" + error.field.removeprefix("model")
        return InvalidInputError(field, error.cause, error.remedy)
    return InvalidInputError(error.field, f"for the baseline, {error.cause}", error.remedy)


def _points(points: Points, inputs: Inputs) -> ObservationSet:
    """Read them as a twin's, which needs no values, and whatever a file says of their use."""
    count = gather(points, inputs, twin=True)[2]
    every = points.model_copy(update={"assimilate": [True] * count})
    return build_observations(every, inputs, twin=True)
