"""What was learnt of the model's error, and what an instrument would read."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etda_core.analysis.model_error.series import ModelError, Series
from etda_core.analysis.statistics import describe
from etda_core.problem.series import UNNAMED, days_or_times, labels_of, series_of
from etda_core.results.findings import Findings
from etda_core.spec.results.document import ObservationReport, SeriesError, Summary
from etda_core.support.arrays import Matrix, Vector
from etda_core.support.streams import generator

_LARGEST = 1e100


def series_errors(findings: Findings) -> dict[str, SeriesError] | None:
    if findings.learnt is None or (error := findings.learnt.error) is None:
        return None
    observations, rows = findings.observations, np.flatnonzero(findings.used)
    rows = np.delete(rows, findings.learnt.wild)
    rows = rows[observations.sides[rows] == 0]
    series, values = observations.series.select(rows), observations.values[rows]
    counts, stated = np.maximum(series.counts, 1), series.medians(observations.std[rows])
    scatter = series.sums((values - (series.sums(values) / counts)[series.index]) ** 2)
    missed = None
    if findings.posterior_predictions is not None:
        gaps = np.clip(findings.posterior_predictions.mean[rows] - values, -_LARGEST, _LARGEST)
        missed = np.sqrt(series.sums(gaps**2) / counts)
    is_timed = (series.sums(np.isnan(series.times) * 1.0) == 0) & (error.short > 0)
    return {
        label: SeriesError(
            kind=series.kinds[at],
            count=series.counts[at],
            stated=stated[at],
            size=error.size[at],
            correlation_time=error.short_time[at] if is_timed[at] else None,
            rmse=None if missed is None else missed[at],
            data_std=np.sqrt(scatter[at] / counts[at]),
            parts=[part[at] for part in error],
        )
        for at, label in enumerate(series.labels)
        if series.counts[at]
    }


def matters(error: SeriesError) -> bool:
    """Whether it adds over a tenth to the stated error."""
    return error.size > 0.5 * error.stated


def wild_rows(findings: Findings) -> list[int]:
    return np.flatnonzero(findings.used)[findings.learnt.wild].tolist() if findings.learnt else []


def measured_arrays(
    matched: Summary,
    fitted: Matrix | None,
    weights: Vector,
    forecast: tuple[ObservationReport, Matrix] | None = None,
) -> dict[str, NDArray[Any]]:
    """Return the arrays of `predictions.measured`, for a match or for a `forecast` of it.

    `fitted` are the members' predictions of the match's observations, and a forecast comes as its
    points and predictions. A point with no stated error gets that of its series or its kind.
    """
    report, errors = matched.observations, matched.diagnostics.model_error
    points, predictions = forecast or (report, fitted)
    if predictions is None or not report.values:
        return {}
    count, std = len(report.names), np.array(report.std, dtype=float)
    is_own = points is report or points == _as_points(report)
    stream = generator(matched.provenance.seed, "measured", int(forecast is not None))
    own = slice(None) if is_own else slice(count, None)
    noise, found = std, predictions
    if errors or not is_own or np.isnan(std).any():
        series = _joined(report, None if is_own else points)
        noise = _with_usual(
            np.pad(std, (0, len(series.index) - count), constant_values=np.nan),
            series,
            are_heads=bool(report.locations) and all(report.locations or ()),
        )
    if errors:
        from etda_core.analysis.model_error.readings import model_errors

        wild = set(matched.diagnostics.wild_readings)
        seen = np.zeros(len(series.index), dtype=bool)
        seen[:count] = (np.array(report.status) == "assimilated") & [
            name not in wild for name in report.names
        ]
        seen[:count] &= (np.array(report.relations or "=") == "=") & (fitted is not None)
        known = seen[:count]
        residuals = (
            np.array(report.values)[known]
            - (np.zeros((len(predictions), count)) if fitted is None else fitted)[:, known]
        )
        found = (
            found
            + model_errors(residuals, std[known], seen, series, _error_of(series, errors), stream)[
                :, own
            ]
        )
    found = found + noise[own] * stream.standard_normal(found.shape)
    estimate = describe(found, weights if np.ptp(weights) > 0 else None)
    path = "summary.predictions.measured"
    parts = {"mean": estimate.mean, "std": estimate.std, "quantiles": estimate.quantiles}
    return {"predictions.measured": found} | {
        f"{path}.{key}": np.asarray(one) for key, one in parts.items()
    }


def _as_points(report: ObservationReport) -> ObservationReport:
    bare: dict[str, Any] = {
        "values": [],
        "std": [],
        "status": [],
        "flags": {},
        "relations": None,
        "has_value": None,
    }
    return report.model_copy(update=bare)


def _joined(report: ObservationReport, points: ObservationReport | None) -> Series:
    labels, times = labels_of(report, len(report.names)), days_or_times(report, len(report.names))
    if points is not None:
        later = days_or_times(points, len(points.names))
        same_clock = any(points.dates or ()) == any(report.dates or ())
        labels += labels_of(points, len(points.names))
        times = np.concatenate([times, later if same_clock else later * np.nan])
    return series_of(labels, times, are_given=report.series is not None)


def _with_usual(std: Vector, series: Series, *, are_heads: bool) -> Vector:
    """Fill in the errors that are not stated. Points with a location and no kind are heads."""
    usual = series.medians(std)
    for kind in series.of_each_kind():
        if np.isfinite(known := usual[kind]).any():
            usual[kind] = np.where(np.isnan(known), np.nanmedian(known), known)
    if not are_heads:  # Nothing says that their units agree.
        usual[np.array(series.labels) == UNNAMED] = np.nan
    return np.asarray(np.nan_to_num(np.where(np.isnan(std), usual[series.index], std)))


def _error_of(series: Series, errors: Mapping[str, SeriesError]) -> ModelError:
    """A series that was not matched gets the median of its kind's."""
    usual = {
        kind: np.median([one.parts for one in errors.values() if one.kind == kind], axis=0)
        for kind in {one.kind for one in errors.values()}
    }
    parts = [
        errors[label].parts if label in errors else usual.get(kind, [0, 0, 1, 0, 1])
        for label, kind in zip(series.labels, series.kinds, strict=True)
    ]
    return ModelError(*np.array(parts, dtype=float).T)
