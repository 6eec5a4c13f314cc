"""What a method reports while it runs."""

from pydantic import BaseModel, Field


class Notice(BaseModel):
    """A warning: something that should change how far the result is trusted."""

    code: str
    message: str


class Stage(BaseModel):
    """One step of a method."""

    temperature: float = Field(description="The share of the likelihood taken in so far.")
    misfit: float | None = Field(None, description="Of the last predictions seen in the stage.")
    effective_sample_size: float | None = None
    acceptance: float | None = None
    step_size: float | None = None
