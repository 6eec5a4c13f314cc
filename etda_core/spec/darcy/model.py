"""The Darcy model, S ∂p/∂t − ∇·(k∇p) = f."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from etda_core.spec.abilities import Abilities, ModelOptions
from etda_core.spec.base import Positive, Spec, refusal
from etda_core.spec.darcy.periods import Period
from etda_core.spec.darcy.quantities import Quantity
from etda_core.spec.darcy.stresses import Boundary, Exchange, FixedHead, Well
from etda_core.spec.grid import Grid, Strata
from etda_core.spec.observations import Date

NAMED_SOURCES = ("cosine", "sine")
BATCHED_CELLS = 1024 * 1024
"""Larger grids go to the library solver, which takes only a plain sheet."""


class CellPermeability(Spec):
    """Permeability, or its natural logarithm, for all cells or for each."""

    type: Literal["log", "linear"]
    values: Quantity


class LayeredPermeability(Spec):
    """Two layers and a vertical fault: the paper's a, b, c, k₁ and k₂."""

    type: Literal["layered"]
    left: Quantity
    right: Quantity
    throw: Quantity
    lower: Quantity
    upper: Quantity


class Darcy(ModelOptions):
    type: Literal["darcy"]
    grid: Grid
    permeability: Annotated[CellPermeability | LayeredPermeability, Field(discriminator="type")]
    anisotropy: Quantity = Field(1.0, description="k_y / k_x.")
    source: Quantity = Field(0.0, description='Per unit area; or "cosine" or "sine".')
    boundary: Boundary = Boundary()
    wells: list[Well] = Field([])
    kernel_width: Positive | None = Field(
        None, description="The σ of the paper's observation functional; default: interpolation."
    )
    top: Quantity | None = Field(None, description="With it, permeability is a conductivity.")
    bottom: Quantity | None = Field(None, description="Of each layer.")
    vertical_anisotropy: Quantity = Field(1.0, description="k_z / k_x.")
    water_table: bool = Field(False, description="Whether the top layer is unconfined.")
    storage: Quantity | None = Field(None, description="Storativity; with top, specific storage.")
    specific_yield: Quantity | None = None
    initial_head: Quantity | None = Field(None, description="Default: the first, steady period's.")
    periods: list[Period] | None = Field(None, min_length=1, description="Default: one, steady.")
    start_date: Date | None = Field(None, description="Of time 0. The unit of time is then a day.")
    fixed_head: FixedHead | None = None
    exchanges: list[Exchange] = Field([])

    @model_validator(mode="after")
    def _has_thickness(self) -> Self:
        if (self.top is None) != (self.bottom is None):
            absent = "top" if self.top is None else "bottom"
            raise refusal("top and bottom go together", "Give both.", at=absent)
        if self.top is None and len(self.grid.size) < 3:
            if self.water_table:
                raise refusal("a water table needs it", "Give top and bottom.", at="top")
            if (self.grid.nz or 1) > 1:
                raise refusal("layers need a thickness", "Give top and bottom.", at="grid.nz")
        if self.permeability.type == "layered" and (self.grid.nz or 1) > 1:
            remedy = "Give values for each layer, or zones."
            raise refusal("layered is for one vertical section", remedy, at="permeability.type")
        return self

    @model_validator(mode="after")
    def _can_store(self) -> Self:
        if self.specific_yield is not None and not self.water_table:
            remedy = 'Add "water_table": true, or give storage.'
            raise refusal("has no effect without a water table", remedy, at="specific_yield")
        if not self.is_transient:
            return self
        if self.initial_head is None and self.periods and not self.periods[0].steady:
            remedy = 'Give it, or start with {"steady": true}.'
            raise refusal(
                "is needed, since the first period is not steady", remedy, at="initial_head"
            )
        needed = ["specific_yield"] * self.water_table
        needed += ["storage"] * (not self.water_table or (self.grid.nz or 1) > 1)
        for name in needed:
            if getattr(self, name) is None:
                raise refusal("is needed for a period that is not steady", "Add it.", at=name)
        return self

    @property
    def is_transient(self) -> bool:
        return not all(period.steady for period in self.periods or ())

    @property
    def has_switches(self) -> bool:
        """Whether an exchange stops following the head once that falls below some level."""
        return any(exchange.type != "general_head" for exchange in self.exchanges)

    @property
    def is_sheet(self) -> bool:
        """Whether it is one steady, confined layer of equal cells, with only sides and wells."""
        grid = self.grid
        extras = (grid.nz, grid.dx, grid.dy, self.top, self.periods, self.fixed_head)
        radii = (well.radius for well in self.wells)
        plain = all(extra is None for extra in (*extras, self.storage, self.initial_head, *radii))
        return plain and not self.exchanges and self.vertical_anisotropy == 1.0

    @property
    def own_grid(self) -> Grid:
        if self.grid.nz is None:
            return self.grid
        surfaces = [] if self.top is None else [self.top, self.bottom]
        return Strata.model_construct(**dict(self.grid), surfaces=surfaces)

    @property
    def abilities(self) -> Abilities:
        reasons = {
            "the darcy model has them only in steady flow": self.is_transient,
            "a water table makes the darcy model nonlinear": self.water_table,
            "rivers and drains make the darcy model nonlinear": self.has_switches,
            "the layered permeability is not differentiable": self.permeability.type == "layered",
            f"the darcy model has them for at most {BATCHED_CELLS:,} cells": (
                self.grid.nx * self.grid.ny > BATCHED_CELLS
            ),
        }
        lacking = next((reason for reason, holds in reasons.items() if holds), None)
        # Typical counts of iterations, from nothing and from the previous step.
        cold, warm = (8, 4) if self.water_table else (3, 2) if self.has_switches else (1, 1)
        periods = self.periods or [Period(steady=True)]
        solves = sum(cold if period.steady else warm * period.steps for period in periods)
        return Abilities("here", lacking, solves)
