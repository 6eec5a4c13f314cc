"""Asking for a draft, and the answer."""

from typing import Annotated, Any

from pydantic import BaseModel, Field

from etda_core.spec.base import FileRef, Label
from etda_core.spec.observations import Role, TableOptions
from etda_core.spec.remedies import Part


class DraftRequest(TableOptions):
    file: Annotated[str, Field(min_length=1, max_length=4096, description="A table of wells.")]
    columns: dict[Role, Label] | None = Field(
        None, description="The header for a role, such as x, y, value or name. Default: told."
    )
    locations: FileRef | None = Field(None, description="A table that places the wells by name.")
    transmissivity: Annotated[float, Field(ge=1e-30, le=1e30)] | None = Field(
        None, description="A typical value, which gives rates their unit. Default: relative, 1."
    )


class Draft(BaseModel):
    doubts: list[str] = Field(
        default_factory=list, description="What was guessed, and would change the answer."
    )
    doubt_parts: list[list[Part]] = Field(
        default_factory=list, description="Each doubt as its text and the options that settle it."
    )
    request: dict[str, Any] = Field(description="A job request that runs as it is.")
    notes: list[str] = Field(description="What was assumed or left out.")
    columns: dict[str, str] = Field(description="The header that was read for each role.")
