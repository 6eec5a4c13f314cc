"""The tidy table: statistics over repeats, the best radii, and CSV."""

import csv
import io
from collections.abc import Iterator, Sequence

import numpy as np

from etda_core.spec.study import BestRadius, Row, Setting, StudyResult, StudyRun

RADIUS_CRITERIA = ("error_norm", "validation_rmse")
"""The first of these that a study has chooses its radii."""
_QUANTILES = {"min": 0.0, "q25": 0.25, "median": 0.5, "q75": 0.75, "max": 1.0}


def rows(setting: Setting, runs: Sequence[StudyRun]) -> Iterator[Row]:
    """Yield a row for each measure of one setting's repeats. Quartiles are interpolated."""
    samples: dict[tuple[str | None, str], list[float]] = {}
    for run in runs:
        for parameter, measures in [(None, run.measures), *run.by_parameter.items()]:
            for measure, value in measures.items():
                samples.setdefault((parameter, measure), []).append(value)
    for (parameter, measure), values in samples.items():
        quantiles = np.quantile(values, list(_QUANTILES.values())).tolist()
        yield Row(
            **dict(setting),
            measure=measure,
            parameter=parameter,
            count=len(values),
            mean=float(np.mean(values)),
            **dict(zip(_QUANTILES, quantiles, strict=True)),
        )


def best_radii(table: Sequence[Row]) -> list[BestRadius]:
    """Return the radius of least mean error for each method, truncation and size.

    A radius with failed repeats loses to one without: its mean leaves out its worst cases.
    """
    measured = {row.measure for row in table}
    criterion = next((name for name in RADIUS_CRITERIA if name in measured), None)
    rivals: dict[tuple[str, int | None, int], list[Row]] = {}
    for row in table:
        if row.measure == criterion and row.radius is not None:
            rivals.setdefault((row.method, row.keep_modes, row.ensemble_size), []).append(row)
    winners = (min(some, key=lambda row: (-row.count, row.mean)) for some in rivals.values())
    return [BestRadius(**dict(row), criterion=row.measure) for row in winners]


def write_csv(result: StudyResult) -> str:
    """Return the table, with an empty cell for null.

    A spreadsheet finds no formula in it: the only text from users is the prior's names, which
    start with a letter and hold no separator.
    """
    stream = io.StringIO()
    writer = csv.DictWriter(stream, list(Row.model_fields))
    writer.writeheader()
    writer.writerows(map(dict, result.table))
    return stream.getvalue()
