"""Single numbers by name: the request's own, and those that a simulator derives from them."""

import math
from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from etda_core.models.simulators.base import MemberFailedError, Table, Values
from etda_core.priors.base import Prior
from etda_core.priors.scalar import ScalarPrior
from etda_core.spec.base import Label, Seed, refusal
from etda_core.spec.priors.scalars import ScalarSpec


class Scalar(Table):
    """Its value is `factor` times its origin, within its bounds. The model gets that, scaled."""

    source: Label | None = None
    """The request's name for the origin. By default, the scalar's own."""
    value: float | None = None
    by_member: Annotated[list[float], Field(min_length=1)] | None = None
    """A value for each member's number, which is never updated."""
    drawn: Annotated[ScalarSpec, Field(discriminator="type")] | None = None
    """Drawn once for each member, and never updated."""
    seed: Seed = 0
    factor: float = 1.0
    low: float | None = None
    high: float | None = None
    scale: float = 1.0
    offset: float = 0.0

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (
            sum(one is not None for one in (self.source, self.value, self.by_member, self.drawn))
            > 1
        ):
            raise refusal("has several origins", "Give one of source, value, by_member and drawn.")
        return self

    def source_for(self, name: str) -> str | None:
        """Return the name that a request must have."""
        is_own = self.value is not None or self.by_member or self.drawn
        return None if is_own else self.source or name


class Scalars:
    """Names are those of scalar priors, of the values in other priors, and of the `derived`."""

    def __init__(self, derived: Mapping[str, Scalar], priors: Mapping[str, Prior]) -> None:
        self._derived = derived
        self._names = {
            entry: prior.names or [entry]
            for entry, prior in priors.items()
            if prior.names or math.prod(prior.shape) == 1
        }
        self.requested = [name for names in self._names.values() for name in names]

    def values(self, priors: Values, member: int) -> dict[str, float]:
        """Return one member's values before scale and offset."""
        own: dict[str, float] = {}
        for entry, names in self._names.items():
            own.update(zip(names, priors[entry].ravel().tolist(), strict=True))
        if not self._derived:
            return own
        any_case = {name.lower(): value for name, value in own.items()}
        values = dict(own)
        for name, scalar in self._derived.items():
            if (source := scalar.source_for(name)) is not None:
                value = own.get(source, any_case[source.lower()])
            elif scalar.drawn is not None:
                prior = ScalarPrior(name, scalar.drawn)
                score = prior.draw("standard", scalar.seed, np.array([member]))
                value = prior.physical("standard", score).item()
            elif scalar.by_member:
                if member >= len(scalar.by_member):
                    raise MemberFailedError(f"the scalar {name} has no value for member {member}")
                value = scalar.by_member[member]
            else:
                value = scalar.value or 0.0
            value *= scalar.factor
            value = value if scalar.low is None else max(value, scalar.low)
            values[name] = value if scalar.high is None else min(value, scalar.high)
        return values

    def for_model(self, priors: Values, member: int) -> dict[str, float]:
        values = self.values(priors, member)
        for name, scalar in self._derived.items():
            values[name] = values[name] * scalar.scale + scalar.offset
        return values
