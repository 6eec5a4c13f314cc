"""A stretch of time over which the stresses stay as they are."""

from datetime import datetime, timedelta
from typing import Self

from pydantic import Field, model_validator

from etda_core.spec.base import Count, Positive, Spec, refusal
from etda_core.spec.observations import Date


class Period(Spec):
    """It runs from the previous one's end to its own, or is steady and takes no time."""

    end: Positive | Date | None = Field(None, description="A time, or with start_date a date.")
    steps: Count = 1
    growth: Positive = Field(1.0, description="Each step's length over the previous one's.")
    steady: bool = False

    @model_validator(mode="after")
    def _steady_or_timed(self) -> Self:
        if self.steady and (self.end, self.steps, self.growth) != (None, 1, 1.0):
            raise refusal("a steady period takes no time", "Leave out end, steps and growth.")
        if not self.steady and self.end is None:
            raise refusal("is required", 'Give the time, or "steady": true.', at="end")
        return self


def date_at(start_date: str | None, time: float) -> str | None:
    """Return the date of a time in days, to the second before it; None if it has none."""
    if start_date is None:
        return None
    try:
        date = datetime.fromisoformat(start_date) + timedelta(days=time)
    except OverflowError:
        return None
    return date.isoformat(timespec="seconds").removesuffix("T00:00:00")
