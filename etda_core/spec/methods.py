"""Methods and their options."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from etda_core.spec.base import Count, Index, Positive, Spec

Space: TypeAlias = Literal["analysis", "local", "standard"]
Transport: TypeAlias = Literal["exact", "sinkhorn"]


class MethodOptions(Spec):
    @property
    def space(self) -> Space:
        """The coordinates that the method works in; see `priors.base.Prior`."""
        return "analysis"

    @property
    def is_one_step(self) -> bool:
        """Whether the prior's predictions are all that the method needs."""
        return True

    @property
    def needs_locations(self) -> bool:
        return False


class ImportanceSampling(MethodOptions):
    type: Literal["importance_sampling"]


class Etkf(MethodOptions):
    type: Literal["etkf"]


class Etpf(MethodOptions):
    type: Literal["etpf"]
    transport: Transport = "exact"
    second_order: bool = False


class LocalOptions(MethodOptions):
    radius: Positive = Field(description="The taper reaches zero at twice this distance.")

    @property
    def space(self) -> Space:
        return "local"

    @property
    def needs_locations(self) -> bool:
        return True


class Letkf(LocalOptions):
    type: Literal["letkf"]


class Letpf(LocalOptions):
    type: Literal["letpf"]


class DistanceLocalization(Spec):
    type: Literal["distance"]
    radius: Positive = Field(description="The taper reaches zero at twice this distance.")


class AdaptiveLocalization(Spec):
    type: Literal["adaptive"]


class Esmda(MethodOptions):
    type: Literal["esmda"]
    steps: Count | list[Positive] | Literal["adaptive"] = 4
    localization: (
        Annotated[DistanceLocalization | AdaptiveLocalization, Field(discriminator="type")] | None
    ) = None

    @property
    def space(self) -> Space:
        return "analysis" if self.localization is None else "local"

    @property
    def is_one_step(self) -> bool:
        return self.steps in (1, [1.0])

    @property
    def needs_locations(self) -> bool:
        return isinstance(self.localization, DistanceLocalization)


class TemperedEtpf(MethodOptions):
    type: Literal["tempered_etpf"]
    ess_fraction: Annotated[float, Field(gt=0, lt=1)] = 0.5
    moves: Index = 20
    kalman_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    transport: Transport = "exact"
    second_order: bool = True

    @property
    def space(self) -> Space:
        return "standard" if self.moves else "analysis"

    @property
    def is_one_step(self) -> bool:
        return False


class Mcmc(MethodOptions):
    type: Literal["mcmc"]
    steps: Count = 2000
    burn_in: Index | None = None

    @property
    def space(self) -> Space:
        return "standard"

    @property
    def is_one_step(self) -> bool:
        return False


MethodSpec: TypeAlias = Annotated[
    ImportanceSampling | Etkf | Etpf | Letkf | Letpf | Esmda | TemperedEtpf | Mcmc,
    Field(discriminator="type"),
]
