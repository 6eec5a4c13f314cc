"""One table of observations from a request's file and its own fields, without the gaps."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from etda_core.analysis.correlations import Correlations, split_covariance
from etda_core.errors import InvalidInputError
from etda_core.formats.contents import (
    KeptRows,
    ObservationOptions,
    ObservationTable,
    Purpose,
    Reading,
    SourceFile,
)
from etda_core.formats.gaps import coded_gaps, taken, without_rows
from etda_core.formats.inputs import Inputs, blamed_on
from etda_core.spec.base import Array, FileRef, NumberOrArray
from etda_core.spec.observations import ObservationsSpec
from etda_core.support.arrays import FloatArray, Matrix

_ROLES = {
    **{f"{role}s": {role} for role in ("value", "name", "kind", "key", "date", "time", "layer")},
    **{name: {"std"} for name in ("std", "covariance", "relative_std")},
    "locations": {"x", "y", "z"},
    "relations": {"relation"},
    "indices": {"index"},
    "assimilate": {"assimilate"},
}
"""The roles of the columns that each field of a request replaces."""


def invalid(field: str, cause: str, remedy: str) -> InvalidInputError:
    return InvalidInputError(f"observations.{field}", cause, remedy)


def gather(
    spec: ObservationsSpec,
    inputs: Inputs,
    *,
    twin: bool,
    needs_values: bool = True,
    purpose: Purpose = "any",
) -> tuple[ObservationTable, Correlations | None, int]:
    """Return the table, the errors' correlations if any, and the number of observations."""
    options = ObservationOptions.asked_by(
        spec,
        no_data=spec.no_data,
        day_first=spec.day_first,
        start_date=spec.start_date,
        report_dates=spec.report_dates,
        needs_values=needs_values and not twin and spec.values is None,
        places=_places(spec, inputs),
        purpose=purpose,
    )
    table = _merged(spec, _from_file(spec, inputs, options), inputs, options)
    covariance = None
    if spec.covariance is not None:
        covariance = inputs.array(spec.covariance, "observations.covariance")
        covariance = _kept_block(covariance, table.reading.kept)
    count = _count(table, covariance)
    inputs.limits.check("observations", count, "observations", "observations")
    gaps: dict[int, str] = {}
    if table.values is not None and not twin:
        gaps = _gaps(spec, table, table.values)
        table = without_rows(table, gaps, count)
    correlations = None
    if covariance is not None:
        if gaps:
            rows = tuple(row for row in range(count) if row not in gaps)
            covariance = _kept_block(covariance, KeptRows(rows, count))
        std, correlations = split_covariance(covariance, count - len(gaps), inputs.limits)
        table = replace(table, std=std)
    elif spec.correlations is not None:
        correlations = _correlations(spec.correlations, inputs, table, count - len(gaps))
    return table, correlations, count - len(gaps)


def _gaps(spec: ObservationsSpec, table: ObservationTable, values: FloatArray) -> dict[int, str]:
    gaps = dict.fromkeys(np.flatnonzero(np.isnan(values)).tolist(), "no value")
    gaps |= coded_gaps(values, spec.no_data, table.as_stated().keys, table.kinds)
    if len(gaps) == len(values):
        raise invalid("values", "every value is missing", "Give values, or check no_data.")
    return gaps


def _correlations(
    given: Array, inputs: Inputs, table: ObservationTable, count: int
) -> Correlations | None:
    """Read rows of two positions and a correlation. The positions count gaps too."""
    field, kept = "observations.correlations", table.reading.kept
    pairs, total = inputs.array(given, field), kept.total if kept else count
    if pairs.ndim != 2 or pairs.shape[1] != 3:
        cause = f"has shape {list(pairs.shape)}"
        raise invalid("correlations", cause, "Give [i, j, correlation] for each pair.")
    ends, values = np.sort(pairs[:, :2]), pairs[:, 2]
    is_first = np.zeros(len(pairs), dtype=bool)
    is_first[np.unique(ends @ [total, 1], return_index=True)[1]] = True
    for is_wrong, cause, remedy in (
        (
            (ends[:, 0] < 0) | (ends[:, 1] >= total) | (ends % 1 != 0).any(axis=1),
            f"names an observation that is not among 0 to {total - 1}",
            "Count from 0.",
        ),
        (ends[:, 0] == ends[:, 1], "pairs an observation with itself", "Leave it out."),
        (~is_first, "repeats a pair", "Give each pair once, in either order."),
        (np.abs(values) >= 1, "is not between -1 and 1", "Give a correlation, not a covariance."),
    ):
        if is_wrong.any():
            raise invalid(f"correlations[{is_wrong.argmax()}]", cause, remedy)
    matrix = csr_array((values, tuple(ends.T.astype(np.int64))), shape=(total, total))
    if kept:
        matrix = matrix[list(kept.positions)][:, list(kept.positions)]
    return Correlations.of(matrix + matrix.T, np.ones(count), field, inputs.limits)


def _from_file(
    spec: ObservationsSpec, inputs: Inputs, options: ObservationOptions
) -> ObservationTable:
    if spec.file is None:
        return ObservationTable()
    from etda_core.formats.reading import read_observations

    source = inputs.source(spec.file, "observations.file", spec.sheet)
    side_files = inputs.side_files(spec.side_files, "observations")
    columns = {str(role): header for role, header in (spec.columns or {}).items()}
    with blamed_on("observations.file"):
        table = read_observations(
            source, columns=columns, side_files=side_files, limits=inputs.limits, options=options
        )
        # Whatever else is then amiss follows from this.
        if options.needs_values and table.values is None and "values" in table.reading.obstacles:
            raise table.reading.obstacles["values"]
    return table


def _merged(
    spec: ObservationsSpec, table: ObservationTable, inputs: Inputs, options: ObservationOptions
) -> ObservationTable:
    """Put the request's own fields over the file's. They may count its gaps, or leave them out."""
    given: dict[str, Any] = {}
    for name in ("names", "relations", "kinds", "keys", "dates", "indices", "layers", "series"):
        if (items := getattr(spec, name)) is not None:
            given[name] = tuple(items)
    if spec.assimilate is not None:
        given["assimilate"] = np.array(spec.assimilate, dtype=bool)
    if spec.values is not None:
        given["values"] = _shaped(
            "values", inputs.labelled(spec.values, "observations.values").values
        )
    if (located := _site_locations(spec, table, inputs, options)) is not None:
        table = table.placed_by(located)
    optional = table.reading.optional
    for name in ("std", "times", "locations") if located is None else ("std", "times"):
        if (array := getattr(spec, name)) is not None:
            read = _locations if name == "locations" else Inputs.array
            given[name] = _shaped(name, read(inputs, array, f"observations.{name}"))
    if kept := table.reading.kept:
        for name, column in given.items():
            if getattr(column, "ndim", 1) and kept.is_total(len(column)):
                given[name] = taken(column, kept.positions)
    return replace(table, **given, reading=_overridden(table, spec, optional.difference(given)))


def _locations(inputs: Inputs, given: NumberOrArray, where: str) -> FloatArray:
    """A file may have a row of NaN, for an observation without a location."""
    points = inputs.labelled(given, where).values
    if points.ndim == 2 and (np.isfinite(points).all(axis=1) | np.isnan(points).all(axis=1)).all():
        return points
    return inputs.array(given, where)


def _overridden(
    table: ObservationTable, spec: ObservationsSpec, optional: frozenset[str]
) -> Reading:
    """Count a column as unused where the request gives its field."""
    reading = table.reading
    roles = {
        role for name, roles in _ROLES.items() if getattr(spec, name) is not None for role in roles
    }
    return replace(
        reading,
        optional=optional,
        used={header: role for header, role in reading.used.items() if role not in roles},
        unused=(*reading.unused, *(name for name, role in reading.used.items() if role in roles)),
    )


def _places(spec: ObservationsSpec, inputs: Inputs) -> SourceFile | None:
    given = spec.locations
    if not isinstance(given, FileRef) or given.key is not None:
        return None
    return inputs.source(given.file, "observations.locations.file", given.sheet)


def _site_locations(
    spec: ObservationsSpec, table: ObservationTable, inputs: Inputs, options: ObservationOptions
) -> ObservationTable | None:
    sites = table.sites or table.names or (spec.file is None and spec.keys)
    if options.places is None or not sites:
        return None
    from etda_core.formats.reading import read_site_locations

    of_series = table.sites is not None and table.keys == table.sites
    with blamed_on("observations.locations"):
        return read_site_locations(
            options.places, sites, inputs.limits, options, of_series=of_series
        )


def _kept_block(covariance: Matrix, kept: KeptRows | None) -> Matrix:
    square = covariance.ndim == 2 and covariance.shape[0] == covariance.shape[1]
    if kept and square and kept.is_total(len(covariance)):
        return covariance[np.ix_(kept.positions, kept.positions)]
    return covariance


def _shaped(name: str, array: FloatArray) -> FloatArray:
    if name == "locations":
        if array.ndim != 2 or array.shape[1] not in (2, 3):
            cause = f"has shape {list(array.shape)}"
            raise invalid(name, cause, "Give [x, y] or [x, y, z] for each observation.")
        return array
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim > 1 or (array.ndim == 0 and name != "std"):
        raise invalid(name, f"has shape {list(array.shape)}", "Give a flat list of numbers.")
    return array


def _count(table: ObservationTable, covariance: Matrix | None) -> int:
    lengths = {
        name: len(column)
        for name, column in (table.columns | {"covariance": covariance}).items()
        if column is not None and getattr(column, "ndim", 1) > 0
    }
    if "lines" in lengths:
        lengths = {"lines": lengths["lines"]} | lengths
    first, count = next(iter(lengths.items()), ("", 1))
    for name, length in lengths.items():
        if length != count:
            others = (
                f"the file has {count} observations"
                if first == "lines"
                else f"observations.{first} has length {count}"
            )
            cause = f"has length {length}, but {others}"
            raise invalid(name, cause, "Give one entry for each observation.")
    if not count:
        raise invalid(first, "is empty", "Give at least one observation.")
    return count
