"""The files that carry one member's parameters to a simulator: etda's own forms in `plain`, and
those of PEST and ERT. `scalars` gives the single numbers that the last two know by name.
"""

from typing import Annotated, TypeAlias

from pydantic import Field

from etda_core.models.simulators.inputs.ert import (
    ErtFieldInput,
    ErtParametersInput,
    ErtSurfaceInput,
    ErtTemplateInput,
)
from etda_core.models.simulators.inputs.pest import PestTemplateInput
from etda_core.models.simulators.inputs.plain import GrdeclInput, JsonInput, TemplateInput
from etda_core.models.simulators.programs.deck.member import DeckInput
from etda_core.models.simulators.programs.modflow.definition import ModflowInput

Input: TypeAlias = Annotated[
    GrdeclInput
    | TemplateInput
    | JsonInput
    | PestTemplateInput
    | ErtTemplateInput
    | ErtParametersInput
    | ErtFieldInput
    | ErtSurfaceInput
    | ModflowInput
    | DeckInput,
    Field(discriminator="type"),
]
