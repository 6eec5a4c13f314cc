"""What a forecast found."""

import numpy as np

from etda_core.errors import required
from etda_core.problem.series import rows_by_quantity
from etda_core.results.export import Arrays
from etda_core.results.verdict.wording import Remark, counted, rounded, short
from etda_core.spec.results.document import ForecastReport, Summary

_LEVELS = ("head", "drawdown")
_MOST_QUANTITIES = 3


def forecast_remarks(summary: Summary, arrays: Arrays) -> list[Remark]:
    forecast, points = required(summary.forecast), summary.observations
    changed = " and ".join(filter(None, (", ".join(forecast.changed[:-1]), *forecast.changed[-1:])))
    changes = f", with a change of {changed}" * bool(changed)
    sentences = [
        f"The posterior's {counted(summary.ensemble_size, 'member')} were run for "
        f"{counted(len(points.names), 'point')}{changes}."
    ]
    values = arrays["summary.predictions.posterior.quantiles"]
    differs = forecast.compared and arrays["predictions.change"].any()
    sentences += ["No prediction differs from the baseline's."] * (
        forecast.compared and not differs
    )
    # Units differ, so a point is ranked only against those of its own quantity. Heads come first.
    groups = sorted(rows_by_quantity(points).items(), key=lambda one: one[0] not in _LEVELS)
    if differs:
        groups = [one for one in groups if arrays["predictions.change"][:, one[1]].any()]
    for quantity, rows in groups[:_MOST_QUANTITIES]:
        if differs:
            change = arrays["summary.predictions.change.quantiles"]
            own = change[:, rows]
            at = rows[int(np.argmax(np.abs(own[1]) if own[1].any() else np.ptp(own, axis=0)))]
            subject = "largest " * (len(rows) > 1) + "change"
            subject += f" in {short(quantity)}" * bool(quantity) + " from the baseline"
        else:
            at = rows[int(np.argmax(np.ptp(values[:, rows], axis=0)))]
            subject = "least certain " * (len(rows) > 1) + "forecast"
            subject += f" of {short(quantity)}" * bool(quantity)
        found = (change if differs else values)[:, at]
        sentences.append(f"The {subject}, for {short(points.label(at))}, is {_range(*found)}.")
        if quantity == groups[0][0]:
            sentences += [f"The forecast there is {_range(*values[:, at])}."] * bool(differs)
            sentences += _as_read(forecast, arrays, at)
    return [Remark("good", sentence) for sentence in sentences]


def _as_read(forecast: ForecastReport, arrays: Arrays, at: int) -> list[str]:
    readings = arrays.get("summary.predictions.measured.quantiles")
    if not forecast.has_model_error or readings is None:
        return []
    return [f"With the model's error, an instrument would read {_range(*readings[:, at])}."]


def _range(low: float, middle: float, high: float) -> str:
    low_text, middle_text, high_text = (rounded(one, high - low) for one in (low, middle, high))
    return f"{middle_text} (80% range {low_text} to {high_text})"
