"""The periods' steps, and the position of each observation among them."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.formats.text.zones import clock_named
from etda_core.models.base import ModelContext
from etda_core.spec.darcy import Darcy
from etda_core.spec.darcy.periods import Period
from etda_core.support.arrays import IntArray, Vector
from etda_core.support.limits import Limits

_ROUNDING = 1e-12
"""Times and steps' lengths that differ by this share count as equal."""


class Moments(NamedTuple):
    """When the observations are made."""

    steps: IntArray
    """Counted through all periods, in which a steady period is one step."""
    shares: Vector
    """How much of that step has passed."""


class Timeline:
    def __init__(self, spec: Darcy, limits: Limits) -> None:
        periods = spec.periods or [Period(steady=True)]
        counts = [period.steps for period in periods]
        limits.check("steps", sum(counts), "model.periods", "time steps")
        self._start_date = spec.start_date
        self.firsts: IntArray = np.cumsum([0, *counts])
        """Each period's first step, and then the count of all."""
        self.rates: Vector = np.zeros(sum(counts))
        """One over each step's length; 0 for a steady period."""
        self._times: Vector = np.zeros(sum(counts) + 1)
        for index, period in enumerate(periods):
            self._add(period, int(self.firsts[index]), f"model.periods[{index}]")
        self.ends: Vector = self._times[self.firsts[1:]]

    def is_steady(self, period: int) -> bool:
        return bool(self.rates[self.firsts[period]] == 0)

    def moments(self, context: ModelContext) -> Moments:
        """Time 0 is after the first steady periods, and any other time before the later ones."""
        times, end = self.observed_times(context), self.ends[-1]
        if (outside := (times < 0) | (times > end * (1 + _ROUNDING))).any():
            row, table = int(outside.argmax()), context.observations
            is_dated = table.times is None or np.isnan(table.times[row])
            cause = f"{table.cite(row)} needs time {times[row]:.10g}, but the model "
            cause += f"runs from 0 to {end:.10g}" if end else "is steady"
            if is_dated:
                cause += f" days after {self._start_date}"
            field = f"observations.{'dates' if is_dated else 'times'}[{row}]"
            raise InvalidInputError(field, cause, "Leave it out, or let the periods reach it.")
        steps = np.searchsorted(self._times[1:], times * (1 - _ROUNDING))
        steps[times == 0] = max(int(np.count_nonzero(self.ends == 0)) - 1, 0)
        shares = (times - self._times[steps]) * self.rates[steps]
        return Moments(steps, np.where(self.rates[steps] == 0, 1, np.minimum(shares, 1)))

    def _add(self, period: Period, first: int, where: str) -> None:
        start, steps = self._times[first], slice(first, first + period.steps)
        if period.end is None:
            self._times[first + 1] = start
            return
        end = self._days(period.end, f"{where}.end") if isinstance(period.end, str) else period.end
        if not start < end < 1e30:
            cause = f"{end:.10g} is not between the period's start, {start:.10g}, and 1e30"
            remedy = "Give the time at which it ends, not its length."
            raise InvalidInputError(f"{where}.end", cause, remedy)
        powers = np.arange(period.steps) - (period.steps - 1) * (period.growth > 1)
        lengths = period.growth ** powers.astype(float)
        lengths *= (end - start) / lengths.sum()
        times = np.r_[start, start + np.cumsum(lengths)[:-1], end]
        if (lengths < np.maximum(_ROUNDING * times[1:], 1e-30)).any():
            cause = f"its shortest step, {lengths.min():.3g}, is too short to compute with"
            raise InvalidInputError(where, cause, "Give fewer steps, or a growth nearer to 1.")
        self._times[first : steps.stop + 1], self.rates[steps] = times, 1 / lengths
        # Steps that differ only by rounding then share a factorisation.
        if first and period.growth == 1 and abs(self.rates[first - 1] * lengths[0] - 1) < _ROUNDING:
            self.rates[steps] = self.rates[first - 1]

    def observed_times(self, context: ModelContext) -> Vector:
        is_transient = self.ends[-1] > 0
        table = context.observations if is_transient else context.observations.as_stated()
        count = context.observation_count
        times = np.full(count, np.nan) if table.times is None else np.array(table.times)
        if not is_transient:
            return np.nan_to_num(times)
        times[np.asarray(context.kinds) == "log_permeability"] = 0
        for row in np.flatnonzero(np.isnan(times)).tolist():
            if not table.dates or (date := table.dates[row]) is None:
                cause = f"the model runs through time, and {table.cite(row)} has no time"
                remedy = "Give times, or dates and the model's start_date."
                raise InvalidInputError("observations.times", cause, remedy)
            times[row] = self._days(date, f"observations.dates[{row}]", table.reading.time_zone)
        return times

    def _days(self, date: str, where: str, zone: str | None = None) -> float:
        if self._start_date is None:
            cause = f"is needed to turn the date {date} into a time"
            raise InvalidInputError("model.start_date", cause, "Give the date of time 0.")
        start, then = map(datetime.fromisoformat, (self._start_date, date))
        if start.tzinfo and zone:
            then = then.replace(tzinfo=then.tzinfo or clock_named(zone))
        if (start.tzinfo is None) != (then.tzinfo is None):
            cause = f"only one of {date} and the start_date {self._start_date} has a time zone"
            raise InvalidInputError(where, cause, "Give both one, or neither.")
        return (then - start) / timedelta(days=1)
