"""All of a request's observations, checked: those to assimilate and those held out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, get_args

import numpy as np

from etda_core.analysis.observations import Observations, bound_sides
from etda_core.errors import InvalidInputError
from etda_core.formats.contents import ObservationTable, default_names
from etda_core.formats.inputs import Inputs, blamed_on
from etda_core.spec.observations import Kind, ObservationsSpec
from etda_core.spec.reports import Notice
from etda_core.support.arrays import BoolArray, FloatArray, Matrix, Vector
from etda_core.support.streams import generator

KINDS = get_args(Kind)
# Beyond these, squares leave the range of a float.
LARGEST_VALUE = 1e100
SMALLEST_ERROR = 1e-100


@dataclass(frozen=True)
class ObservationSet:
    spec: ObservationsSpec
    table: ObservationTable
    values: Vector
    """In a twin, placeholders until `simulated`."""
    std: Vector
    """NaN for a held-out observation whose error is not given."""
    covariance: Matrix | None
    assimilate: BoolArray
    notices: tuple[Notice, ...] = ()
    """What the result should say about how they were read."""

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def names(self) -> Sequence[str]:
        return self.table.names or default_names(len(self))

    @cached_property
    def sides(self) -> Vector:
        """1 for an upper bound, −1 for a lower one, and 0 for a measured value."""
        return bound_sides(self.table.relations, len(self))

    @cached_property
    def assimilated(self) -> Observations:
        return self.select(self.assimilate)

    def select(self, used: BoolArray) -> Observations:
        locations, relations = self.table.locations, self.table.relations
        return Observations(
            self.values[used],
            std=self.std[used] if self.covariance is None else None,
            covariance=None if self.covariance is None else self.covariance[np.ix_(used, used)],
            locations=None if locations is None else locations[used],
            relations=None if relations is None else np.array(relations)[used],
        )

    def simulated(self, true_predictions: Vector, seed: int) -> Self:
        """Return the set with a twin's values: the truth's predictions plus noise."""
        noise = generator(seed, "noise").standard_normal(len(self))
        std = self.std
        if self.spec.relative_std is not None:
            std = _relative_std(self.spec, true_predictions)
        if self.covariance is None:
            errors = np.nan_to_num(std) * noise
        else:
            errors = Observations(self.values, covariance=self.covariance).colour(noise)
        return replace(self, values=true_predictions + errors, std=std)


def build_observations(spec: ObservationsSpec, inputs: Inputs, *, twin: bool) -> ObservationSet:
    table = _merged(spec, inputs)
    covariance = None
    if spec.covariance is not None:
        covariance = inputs.array(spec.covariance, "observations.covariance")
    count = _count(table, covariance)
    inputs.limits.check("observations", count, "observations", "observations")
    _check_labels(table)
    if table.values is None and not twin:
        remedy = 'Give them, name their column as {"columns": {"value": ...}}, or ask for a twin.'
        raise _invalid("values", "there are no observed values", remedy)
    values = np.ones(count) if table.values is None or twin else table.values
    if np.abs(values).max() > LARGEST_VALUE:
        raise _invalid("values", f"holds a value beyond ±{LARGEST_VALUE:g}", "Change the units.")
    assimilate = np.ones(count, dtype=bool) if table.assimilate is None else table.assimilate
    if not assimilate.any():
        remedy = "Mark at least one as true, or give it a weight above zero."
        raise _invalid("assimilate", "no observation is left to assimilate", remedy)

    if covariance is not None:
        std = Observations(values, covariance=covariance).std
    elif spec.relative_std is not None:
        std = _relative_std(spec, values)
    elif spec.std is not None:
        std = Observations(values, std=table.std).std
    elif table.std is not None and not np.isnan(table.std[assimilate]).any():
        std = table.std
    else:
        raise _invalid("std", "the file gives no errors", "Give std, or name their column.")
    if ((std < SMALLEST_ERROR) | (std > LARGEST_VALUE)).any():
        cause = f"holds an error outside {SMALLEST_ERROR:g} to {LARGEST_VALUE:g}"
        raise _invalid("std", cause, "Change the units.")
    return ObservationSet(spec, table, values, std, covariance, assimilate)


def _invalid(field: str, cause: str, remedy: str) -> InvalidInputError:
    return InvalidInputError(f"observations.{field}", cause, remedy)


def _merged(spec: ObservationsSpec, inputs: Inputs) -> ObservationTable:
    """Return the file's table, if any, with the request's own fields put over it."""
    table = ObservationTable()
    if spec.file is not None:
        from etda_core.formats.reading import read_observations

        source = inputs.source(spec.file, "observations.file")
        side_files = {
            name: inputs.source(file, f"observations.side_files.{name}")
            for name, file in (spec.side_files or {}).items()
        }
        columns = {str(role): header for role, header in (spec.columns or {}).items()}
        with blamed_on("observations.file"):
            table = read_observations(
                source, columns=columns, side_files=side_files, limits=inputs.limits
            )
    given: dict[str, Any] = {}
    for name in ("values", "std", "locations", "times"):
        if (array := getattr(spec, name)) is not None:
            given[name] = _shaped(name, inputs.array(array, f"observations.{name}"))
    for name in ("names", "relations", "kinds", "keys", "dates", "indices", "layers"):
        if (items := getattr(spec, name)) is not None:
            given[name] = tuple(items)
    if spec.assimilate is not None:
        given["assimilate"] = np.array(spec.assimilate, dtype=bool)
    reading = replace(table.reading, optional=table.reading.optional.difference(given))
    return replace(table, **given, reading=reading)


def _shaped(name: str, array: FloatArray) -> FloatArray:
    if name == "locations":
        if array.ndim != 2 or array.shape[1] not in (2, 3):
            cause = f"has shape {list(array.shape)}"
            raise _invalid(name, cause, "Give [x, y] or [x, y, z] for each observation.")
        return array
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim > 1 or (array.ndim == 0 and name != "std"):
        raise _invalid(name, f"has shape {list(array.shape)}", "Give a flat list of numbers.")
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
            raise _invalid(name, cause, "Give one entry for each observation.")
    if not count:
        raise _invalid(first, "is empty", "Give at least one observation.")
    return count


def _check_labels(table: ObservationTable) -> None:
    counts = Counter(name.casefold() for name in table.names or ())
    for name in table.names or ():
        if counts[name.casefold()] > 1:
            cause = f"{name!r} is a duplicate: it names more than one observation (ignoring case)"
            raise _invalid("names", cause, "Give each observation its own name.")
    for index, kind in enumerate(table.kinds or ()):
        if kind not in KINDS:
            raise _invalid(
                f"kinds[{index}]", f"{kind!r} is unknown", f"Give one of {', '.join(KINDS)}."
            )


def _relative_std(spec: ObservationsSpec, values: Vector) -> Vector:
    with np.errstate(over="ignore"):
        std: Vector = np.maximum((spec.relative_std or 0.0) * np.abs(values), spec.min_std or 0.0)
    if (std == 0).any():
        cause = f"observation {int(np.argmin(std))} is 0, so its relative error is zero"
        raise _invalid("min_std", cause, "Give min_std.")
    return std
