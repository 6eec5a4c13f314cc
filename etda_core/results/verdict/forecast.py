"""What a forecast found."""

import numpy as np

from etda_core.errors import required
from etda_core.results.export import Arrays
from etda_core.results.verdict.wording import Remark, counted, rounded, short
from etda_core.spec.results.document import ObservationReport, Summary


def forecast_remarks(summary: Summary, arrays: Arrays) -> list[Remark]:
    forecast, points = required(summary.forecast), summary.observations
    changes = f", with a change of {' and '.join(forecast.changed)}" if forecast.changed else ""
    sentences = [
        f"The posterior's {counted(summary.ensemble_size, 'member')} were run for "
        f"{counted(len(points.names), 'point')}{changes}."
    ]
    low, middle, high = arrays["summary.predictions.posterior.quantiles"]
    at, which = int(np.argmax(high - low)), "The least certain forecast"
    if forecast.compared:
        least, usual, most = arrays["summary.predictions.change.quantiles"]
        if arrays["predictions.change"].any():
            at = int(np.argmax(np.abs(usual) if usual.any() else most - least))
            which = "The forecast there"
            change = _range(least[at], usual[at], most[at])
            largest = "largest " * (len(usual) > 1)
            place = _place(points, at)
            sentences.append(f"The {largest}change from the baseline, at {place}, is {change}.")
        else:
            sentences.append("No prediction differs from the baseline's.")
    if which != "The forecast there":
        which = f"{which if len(low) > 1 else 'The forecast'}, at {_place(points, at)},"
    sentences.append(f"{which} is {_range(low[at], middle[at], high[at])}.")
    return [Remark("good", sentence) for sentence in sentences]


def _place(points: ObservationReport, at: int) -> str:
    """Prefer what the user wrote to a name such as obs_3."""
    name = points.names[at]
    if not name.startswith("obs_"):
        return short(name)
    location = points.locations and points.locations[at]
    where = next(filter(None, (one and one[at] for one in (points.keys, points.sites))), None)
    where = where or (f"({', '.join(f'{one:.8g}' for one in location)})" if location else name)
    if points.dates and points.dates[at]:
        return f"{short(where)} on {points.dates[at]}"
    time = points.times[at] if points.times else None
    return short(where) + ("" if time is None else f" and time {time:g}")


def _range(low: float, middle: float, high: float) -> str:
    low_text, middle_text, high_text = (rounded(one, high - low) for one in (low, middle, high))
    return f"{middle_text} (80% range {low_text} to {high_text})"
