"""One table of observations from a request's file and its own fields, without the gaps."""

from dataclasses import replace
from typing import Any

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.formats.contents import KeptRows, ObservationOptions, ObservationTable, Reading
from etda_core.formats.gaps import coded_gaps, taken, without_rows
from etda_core.formats.inputs import Inputs, blamed_on
from etda_core.spec.base import FileRef, NumberOrArray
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
    spec: ObservationsSpec, inputs: Inputs, *, twin: bool, needs_values: bool = True
) -> tuple[ObservationTable, Matrix | None, int]:
    """Return the table, the covariance if one is given, and the number of observations."""
    table = _merged(spec, _from_file(spec, inputs, needs_values and not twin), inputs)
    covariance = None
    if spec.covariance is not None:
        covariance = inputs.array(spec.covariance, "observations.covariance")
        covariance = _kept_block(covariance, table.reading.kept)
    count = _count(table, covariance)
    inputs.limits.check("observations", count, "observations", "observations")
    if table.values is None or twin:
        return table, covariance, count
    gaps = dict.fromkeys(np.flatnonzero(np.isnan(table.values)).tolist(), "no value")
    gaps |= coded_gaps(table.values, spec.no_data, table.as_stated().keys, table.kinds)
    if len(gaps) == count:
        raise invalid("values", "every value is missing", "Give values, or check no_data.")
    if gaps:
        rows = tuple(row for row in range(count) if row not in gaps)
        covariance = None if covariance is None else _kept_block(covariance, KeptRows(rows, count))
    return without_rows(table, gaps, count), covariance, count - len(gaps)


def _from_file(spec: ObservationsSpec, inputs: Inputs, needs_values: bool) -> ObservationTable:
    if spec.file is None:
        return ObservationTable()
    from etda_core.formats.reading import read_observations

    source = inputs.source(spec.file, "observations.file")
    side_files = inputs.side_files(spec.side_files, "observations")
    columns = {str(role): header for role, header in (spec.columns or {}).items()}
    options = ObservationOptions(
        no_data=spec.no_data,
        day_first=spec.day_first,
        start_date=spec.start_date,
        report_dates=spec.report_dates,
        needs_values=needs_values and spec.values is None,
    )
    with blamed_on("observations.file"):
        return read_observations(
            source, columns=columns, side_files=side_files, limits=inputs.limits, options=options
        )


def _merged(spec: ObservationsSpec, table: ObservationTable, inputs: Inputs) -> ObservationTable:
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
    optional = table.reading.optional
    if (located := _site_locations(spec, table, inputs)) is not None:
        if table.layers is None and located.layers is not None:
            table, optional = replace(table, layers=located.layers), optional | {"layers"}
        table = replace(table, locations=located.locations)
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


def _site_locations(
    spec: ObservationsSpec, table: ObservationTable, inputs: Inputs
) -> ObservationTable | None:
    sites = table.sites or table.names or (spec.file is None and spec.keys)
    if not isinstance(spec.locations, FileRef) or spec.locations.key is not None or not sites:
        return None
    from etda_core.formats.reading import read_site_locations

    of_series = table.sites is not None and table.keys == table.sites
    source = inputs.source(spec.locations.file, "observations.locations.file")
    with blamed_on("observations.locations"):
        return read_site_locations(source, sites, inputs.limits, of_series=of_series)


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
    first, count = next(iter(lengths.items()), ("", 1))
    for name, length in lengths.items():
        if length != count:
            cause = f"has length {length}, but observations.{first} has length {count}"
            raise invalid(name, cause, "Give one entry for each observation.")
    if not count:
        raise invalid(first, "is empty", "Give at least one observation.")
    return count
