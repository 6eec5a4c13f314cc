"""A result as one HTML file that needs nothing else."""

import base64
import math
from collections.abc import Iterator, Sequence
from importlib.resources import files
from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element, tostring

import numpy as np

from etda_core.errors import required
from etda_core.plots.catalogue import PlotInfo, available_plots
from etda_core.plots.render import render_plot
from etda_core.problem.series import days_or_times
from etda_core.results.export import Arrays
from etda_core.results.forecast_table import forecast_columns, unobserved_columns
from etda_core.results.unobserved import last_of_each, unobserved_points
from etda_core.results.verdict import with_verdict
from etda_core.results.verdict.wording import rounded
from etda_core.spec.results.document import Change, Summary

_MOST_ROWS = 100
_MOST_MAPS = 4
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SIDES = ("prior", "posterior")
_LEVELS = {"good": "Passed the checks", "caution": "Use with care", "poor": "Do not rely on this"}
_BOUNDS = {"<": "upper bound", ">": "lower bound"}

_Row = Sequence[str | float | None]


class _Figures(str):
    """A number that is already written out."""

    __slots__ = ()


def render_report(summary: Summary, arrays: Arrays) -> str:
    """Return the verdict, warnings, pictures and tables. Long tables are cut, and say so."""
    summary = with_verdict(summary, arrays)
    title = summary.name or ("Forecast" if summary.forecast else "History-matching result")
    head = _tag(
        "head",
        _tag("meta", charset="utf-8"),
        _tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        Element("meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        _tag("title", title),
        _tag("style", files(__package__).joinpath("report.css").read_text(encoding="utf-8")),
    )
    versions = ", ".join(f"{name} {one}" for name, one in summary.provenance.versions.items())
    body = _tag(
        "body",
        _tag("header", _tag("p", "etda report"), _tag("h1", title), *_opening(summary)),
        _tag("main", *_sections(summary, arrays)),
        _tag("footer", f"Seed {summary.provenance.seed} · {versions}"),
    )
    page = _tag("html", head, body, lang="en")
    return "<!doctype html>\n" + tostring(page, encoding="unicode", method="html")


def _tag(tag: str, /, *content: str | Element, **attributes: str) -> Element:
    """Build an element. Strings become its text, which is escaped when it is written."""
    element = Element(tag, attributes)
    for part in content:
        if isinstance(part, Element):
            element.append(part)
        elif len(element):
            element[-1].tail = part
        else:
            element.text = part
    return element


def _opening(summary: Summary) -> Iterator[Element]:
    verdict, found = required(summary.verdict), summary.diagnostics
    section = _tag("section", _tag("p", _tag("strong", _LEVELS[verdict.level]), verdict.text))
    section.set("class", verdict.level)
    if verdict.advice:
        section.append(_tag("ol", *(_tag("li", one.message) for one in verdict.advice)))
    yield section
    facts = {"Method": summary.method, "Members": _number(summary.ensemble_size)}
    if summary.effective_sample_size_applies:
        facts["Effective sample size"] = _number(found.effective_sample_size)
    facts["Points" if summary.forecast else "Observations"] = _number(
        len(summary.observations.names)
    )
    named = {"Unit": summary.observations.unit, "Time zone": summary.observations.time_zone}
    facts |= {label: text for label, text in named.items() if text}
    facts["Model runs"] = _number(found.model_runs)
    if found.runs_reused:
        facts["Runs reused"] = _number(found.runs_reused)
    yield _tag("dl", *(_tag("div", _tag("dt", key), _tag("dd", facts[key])) for key in facts))
    if summary.method_reason:
        yield _tag("aside", summary.method_reason)
    if summary.forecast:
        yield _tag(
            "aside", f"The members are the posterior of {summary.forecast.job or 'a match'}."
        )


def _sections(summary: Summary, arrays: Arrays) -> Iterator[Element]:
    yield _tag("h2", "Warnings")
    notices = [_tag("li", _tag("code", one.code), one.message) for one in summary.warnings]
    yield _tag("ul", *notices) if notices else _tag("p", "None of the checks raised a warning.")
    if not summary.forecast:
        yield from _table("Diagnostics", ("Measure", "Prior", "Posterior"), _diagnostics(summary))
    yield _tag("h2", "Pictures")
    yield from _pictures(summary, arrays)
    yield from (_forecast_table if summary.forecast else _match_tables)(summary, arrays)
    if further := unobserved_columns(arrays):
        shown = [name for name in further if name not in ("key", "date", "mean", "std")]
        last = last_of_each(unobserved_points(arrays))
        rows = ([further[name][row] for name in shown] for row in last)
        headings = [name.replace("_", " ").capitalize() for name in shown]
        yield from _table("Further outputs, each at its last date", headings, rows)
    failures = ((str(one.member), one.step, one.cause) for one in summary.failed_members)
    yield from _table("Failed members", ("Member", "Step", "Cause"), failures)
    yield from _table("Timings", ("Stage", "Seconds"), iter(summary.timings.items()))


def _match_tables(summary: Summary, arrays: Arrays) -> Iterator[Element]:
    moments = ("Prior mean", "Prior std", "Posterior mean", "Posterior std")
    truth = ["Truth"] * any(key.startswith("truth.") for key in arrays)
    yield from _table("Parameters", ("Name", *moments, *truth), _parameters(summary, arrays))
    errors = summary.diagnostics.model_error or {}
    learnt = (
        (name, one.count, one.stated, one.size, one.correlation_time, one.rmse, one.data_std)
        for name, one in errors.items()
    )
    columns = (
        "Series",
        "Readings",
        "Stated error",
        "Model's error",
        "Correlation time" + ", days" * any(summary.observations.dates or ()),
        "RMSE",
        "Data's std",
    )
    yield from _table("The model's error", columns, learnt)
    if not summary.observations.values:
        yield from _forecast_table(summary, arrays)
        return
    headings = ("Name", "Status", "Observed", "Error", *moments)
    yield from _table("Observations", headings, _observations(summary, arrays))


def _forecast_table(summary: Summary, arrays: Arrays) -> Iterator[Element]:
    points, found = summary.observations, dict[str, Any](forecast_columns(summary, arrays))
    if len(rows := np.arange(len(points.names))) > _MOST_ROWS:  # The future must not be cut off.
        rows = np.argsort(-days_or_times(points, len(rows)), kind="stable")[: _MOST_ROWS + 1]
    found = {name: [column[row] for row in rows] for name, column in found.items()}
    found["name"] = list(map(points.label, rows.tolist()))
    for side in [name.removesuffix("p50") for name in found if name.endswith("p50")]:
        spreads = np.subtract(found[f"{side}p90"], found[f"{side}p10"]).tolist()
        for name in (f"{side}p{share}" for share in (10, 50, 90)):
            found[name] = map(_beside, found[name], spreads)
    columns = {
        name.replace("_", " ").capitalize(): column
        for name, column in found.items()
        if not name.endswith(("mean", "std", "baseline_p10", "baseline_p90"))
    }
    yield from _table("Points", list(columns), zip(*columns.values(), strict=False))


def _table(title: str, headings: Sequence[str], rows: Iterator[_Row]) -> Iterator[Element]:
    if not (shown := list(islice(rows, _MOST_ROWS))):
        return

    def line(tag: str, values: _Row) -> Element:
        cells = (
            Element(tag, {"class": "number"} if _is_number(first) else {}) for first in shown[0]
        )
        row = _tag("tr", *cells)
        for cell, value in zip(row, values, strict=True):
            cell.text = value if isinstance(value, str) else _number(value)
        return row

    body = _tag("tbody", *(line("td", row) for row in shown))
    yield _tag("h2", title)
    yield _tag("div", _tag("table", _tag("thead", line("th", headings)), body))
    if next(rows, None) is not None:
        yield _tag("p", f"These are the first {_MOST_ROWS}. The result itself has them all.")


def _is_number(cell: str | float | None) -> bool:
    return isinstance(cell, _Figures) or not isinstance(cell, str)


def _beside(value: float | None, spread: float | None) -> _Figures | float | None:
    """Give a value the digits that its spread calls for: 374.82 with an error of 0.02."""
    if value is None or not (spread and 1e-9 * abs(value) < spread < abs(value) / 100):
        return value
    return _Figures(rounded(value, spread))


def _number(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def _diagnostics(summary: Summary) -> Iterator[_Row]:
    found = summary.diagnostics
    changes: dict[str, Change | None] = {
        "Misfit" + ", by the stated errors" * bool(found.model_error): found.misfit,
        "Variance, summed": found.variance,
        "RMSE against the truth": found.rmse,
        "Error norm": found.error_norm,
        "Relative error": found.relative_error,
        "Spread-to-error ratio": found.spread_error_ratio,
    }
    if found.validation is not None:
        changes["Held-out RMSE"] = found.validation.rmse
        changes["Held-out share inside the 90% interval"] = found.validation.coverage_90
    yield from ((label, one.prior, one.posterior) for label, one in changes.items() if one)
    yield from ((label, None, value) for label, value in found.method_measures.items())


def _pictures(summary: Summary, arrays: Arrays) -> Iterator[Element]:
    for plot in available_plots(summary, arrays):
        for name, layer in _choices(plot, summary, arrays):
            picture = render_plot(
                plot.name, summary, arrays, format="png", parameter=name, layer=layer
            )
            source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
            alt = plot.title + f" of {name}" * bool(name)
            yield _tag("img", src=source, alt=alt if layer is None else f"{alt}, layer {layer + 1}")
        if plot.name == "maps" and (count := len(summary.geometry.parameters)) > _MOST_MAPS:
            yield _tag("p", f"These are the first {_MOST_MAPS} of {count} fields.")


def _choices(
    plot: PlotInfo, summary: Summary, arrays: Arrays
) -> list[tuple[str | None, int | None]]:
    """Return each picture's parameter and layer. A mesh has every layer that takes part."""
    if plot.name != "maps":
        return [(name, None) for name in (plot.parameters if plot.name == "section" else [None])]
    on_grids = list(summary.geometry.parameters)[:_MOST_MAPS]
    return [
        *((name, None) for name in on_grids),
        *(
            (name, layer)
            for name in summary.shapes
            if name in summary.geometry.meshes
            for layer, active in enumerate(arrays[f"active.{name}"])
            if active.any()
        ),
    ]


def _parameters(summary: Summary, arrays: Arrays) -> Iterator[_Row]:
    """Yield a row for each scalar and each named value, and one of averages for other arrays."""
    for name, shape in summary.shapes.items():
        path = f"summary.parameters.{name}"
        keys = [f"{path}.{side}.{moment}" for side in _SIDES for moment in ("mean", "std")]
        columns = [np.ravel(arrays[key]) for key in (*keys, f"truth.{name}") if key in arrays]
        if labels := summary.parameter_names.get(name, None if shape else [name]):
            yield from map(_with_digits, zip(labels, *columns, strict=True))
            continue
        active = np.ravel(arrays.get(f"active.{name}", np.ones(len(columns[0]), bool)))
        label = f"{name} (average over {int(active.sum()):,} values)"
        yield label, *(float(column.mean(where=active)) for column in columns)


def _observations(summary: Summary, arrays: Arrays) -> Iterator[_Row]:
    report = summary.observations
    absent = [None] * len(report.names)
    predicted = [
        arrays.get(f"summary.predictions.{side}.{moment}", absent)
        for side in _SIDES
        for moment in ("mean", "std")
    ]
    bounds = [_BOUNDS.get(one) for one in report.relations or ["="] * len(absent)]
    flags = report.flags | dict.fromkeys(summary.diagnostics.wild_readings, "wild")
    notes = (
        ", ".join(filter(None, (status, bound, flags.get(name)))).replace("_", " ")
        for name, status, bound in zip(report.names, report.status, bounds, strict=True)
    )
    has_value = report.has_value or [True] * len(absent)
    values = (one if has else None for one, has in zip(report.values, has_value, strict=True))
    rows = zip(
        map(report.label, range(len(absent))), notes, values, report.std, *predicted, strict=True
    )
    return ((name, *_with_digits(rest)) for name, *rest in rows)


def _with_digits(row: Sequence[Any]) -> _Row:
    """After its label, the row has pairs of a value and its spread, and perhaps a last value."""
    cells = list(row)
    for at in range(1, len(row), 2):
        cells[at] = _beside(row[at], row[at + 1] if at + 1 < len(row) else row[at - 1])
    return cells
