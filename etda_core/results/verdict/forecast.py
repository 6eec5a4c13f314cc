"""What a forecast found."""

import numpy as np

from etda_core.errors import required
from etda_core.results.export import Arrays
from etda_core.results.verdict.wording import Remark, counted, rounded, short
from etda_core.spec.results.document import Summary


def forecast_remarks(summary: Summary, arrays: Arrays) -> list[Remark]:
    forecast, points = required(summary.forecast), summary.observations
    changes = f", with a change of {' and '.join(forecast.changed)}" if forecast.changed else ""
    sentences = [
        f"The posterior's {counted(summary.ensemble_size, 'member')} were run for "
        f"{counted(len(points.names), 'point')}{changes}."
    ]
    values, several = arrays["summary.predictions.posterior.quantiles"], len(points.names) > 1
    if forecast.compared and arrays["predictions.change"].any():
        change = arrays["summary.predictions.change.quantiles"]
        at = int(np.argmax(np.abs(change[1]) if change[1].any() else np.ptp(change, axis=0)))
        sentences += [
            f"The {'largest ' * several}change from the baseline, for {short(points.label(at))}, "
            f"is {_range(*change[:, at])}.",
            f"The forecast there is {_range(*values[:, at])}.",
        ]
    else:
        at = int(np.argmax(np.ptp(values, axis=0)))
        sentences += ["No prediction differs from the baseline's."] * forecast.compared
        sentences.append(
            f"The {'least certain ' * several}forecast, for {short(points.label(at))}, is "
            f"{_range(*values[:, at])}."
        )
    readings = arrays.get("summary.predictions.measured.quantiles")
    if forecast.has_model_error and readings is not None:
        sentences.append(
            f"With the model's error, an instrument would read {_range(*readings[:, at])}."
        )
    return [Remark("good", sentence) for sentence in sentences]


def _range(low: float, middle: float, high: float) -> str:
    low_text, middle_text, high_text = (rounded(one, high - low) for one in (low, middle, high))
    return f"{middle_text} (80% range {low_text} to {high_text})"
