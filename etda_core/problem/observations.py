"""All of a request's observations, checked: those to assimilate and those held out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, get_args

import numpy as np

from etda_core.analysis.correlations import Correlations
from etda_core.analysis.model_error.series import Series
from etda_core.analysis.observations import Observations, bound_sides
from etda_core.errors import InvalidInputError
from etda_core.formats.contents import ObservationTable, Purpose, default_names
from etda_core.formats.faults import listed
from etda_core.formats.inputs import Inputs, blamed_on
from etda_core.problem.instants import simultaneous_readings
from etda_core.problem.observation_sources import gather, invalid
from etda_core.problem.series import days_or_times, labels_of, series_of
from etda_core.spec.models import ModelSpec
from etda_core.spec.observations import Kind, ObservationsSpec
from etda_core.spec.results.reports import Notice
from etda_core.spec.results.warnings import Code
from etda_core.support.arrays import BoolArray, Vector
from etda_core.support.streams import generator

KINDS = get_args(Kind)
# Beyond these, squares leave the range of a float.
LARGEST_VALUE = 1e100
SMALLEST_ERROR = 1e-100
NO_ERROR = 1e-30
"""A list has no gaps, so this stands for the error that a forecast does not have."""
_MOST_SKIPPED = 20
_PURPOSES: dict[str, Purpose] = {"darcy": "heads", "simulator": "simulator"}


@dataclass(frozen=True)
class ObservationSet:
    spec: ObservationsSpec
    table: ObservationTable
    values: Vector
    """In a twin, placeholders until `simulated`."""
    std: Vector
    """NaN for a held-out observation whose error is not given."""
    correlations: Correlations | None
    assimilate: BoolArray
    notices: tuple[Notice, ...] = ()
    """What the result should say about how they were read."""
    has_values: bool = True
    """Otherwise `values` are placeholders, and nothing is assimilated."""
    is_placeholder: BoolArray | bool = False
    """Of each value: a point that is only predicted, such as PEST's of weight 0."""

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def names(self) -> Sequence[str]:
        return self.table.names or default_names(len(self), self.table.reading.kept)

    @cached_property
    def sides(self) -> Vector:
        """1 for an upper bound, −1 for a lower one, and 0 for a measured value."""
        return bound_sides(self.table.relations, len(self))

    @cached_property
    def series(self) -> Series:
        table, count = self.table, len(self)
        labels, times = labels_of(table, count), days_or_times(table, count)
        return series_of(labels, times, are_given=table.series is not None)

    @cached_property
    def assimilated(self) -> Observations:
        return self.select(self.assimilate)

    def select(self, used: BoolArray) -> Observations:
        if not used.any():
            return Observations._none()
        locations, relations = self.table.locations, self.table.relations
        return Observations(
            self.values[used],
            std=self.std[used],
            correlations=self.correlations and self.correlations.subset(used),
            locations=None if locations is None else locations[used],
            relations=None if relations is None else np.array(relations)[used],
        )

    def simulated(self, true_predictions: Vector, seed: int) -> Self:
        """Return the set with a twin's values: the truth's predictions plus noise."""
        noise = generator(seed, "noise").standard_normal(len(self))
        std = self.std
        if self.spec.relative_std is not None:
            std = _relative_std(self.spec, true_predictions)
        if self.correlations:
            noise = self.correlations.coloured(noise)
        return replace(self, values=true_predictions + np.nan_to_num(std) * noise, std=std)


def build_observations(
    spec: ObservationsSpec,
    inputs: Inputs,
    *,
    twin: bool,
    to_match: bool = True,
    model: ModelSpec | None = None,
) -> ObservationSet:
    """Unless they are `to_match`, they may lack values or errors, and are then only predicted."""
    purpose = _PURPOSES.get(model.type if model else "", "any")
    if purpose == "heads" and set(spec.kinds or ()) - {"head"}:
        purpose = "any"
    table, correlations, count = gather(
        spec, inputs, twin=twin, needs_values=to_match, purpose=purpose
    )
    with explaining_absence(table):
        return _checked(spec, table, correlations, count, twin, to_match)


@contextmanager
def explaining_absence(table: ObservationTable) -> Iterator[None]:
    """Where a field is refused for being absent, say why the file's column did not give it."""
    try:
        yield
    except InvalidInputError as error:
        name = error.field.removeprefix("observations.").partition("[")[0]
        related = ("times", "dates") if name in ("times", "dates") else (name,)
        for field in filter(table.reading.obstacles.__contains__, related):
            if getattr(table, name, None) is None:
                with blamed_on("observations.file"):
                    raise table.reading.obstacles[field] from None
        raise


def _checked(
    spec: ObservationsSpec,
    table: ObservationTable,
    correlations: Correlations | None,
    count: int,
    twin: bool,
    to_match: bool,
) -> ObservationSet:
    _check_labels(table)
    if unknown := sorted(set(spec.drop_violations or ()).difference(table.names or ())):
        raise invalid("drop_violations", f"no observation is called {listed(unknown)}", "Name it.")
    has_values = table.values is not None or twin
    if to_match and not has_values:
        remedy = 'Give them, name their column as {"columns": {"value": ...}}, or ask for a twin.'
        if unused := table.reading.unused:
            remedy += f" The columns not used are {listed(unused)}."
        raise invalid("values", "there are no observed values", remedy)
    values = np.ones(count) if table.values is None or twin else table.values
    if np.abs(values).max() > LARGEST_VALUE:
        raise invalid("values", f"holds a value beyond ±{LARGEST_VALUE:g}", "Change the units.")
    assimilate = np.ones(count, dtype=bool) if table.assimilate is None else table.assimilate
    if to_match and not assimilate.any():
        remedy = "Mark at least one as true, or give it a weight above zero."
        raise invalid("assimilate", "no observation is left to assimilate", remedy)

    if correlations:
        correlations.require_definite()
    if spec.relative_std is not None:
        std = _relative_std(spec, values)
    elif spec.std is not None:
        std = Observations(values, std=table.std).std
    elif table.std is not None and not np.isnan(table.std[assimilate]).any():
        std = table.std
    elif to_match:
        raise invalid("std", "the file gives no errors", "Give std, or name their column.")
    else:
        std = np.full(count, np.nan)
    if ((std < SMALLEST_ERROR) | (std > LARGEST_VALUE)).any():
        cause = f"holds an error outside {SMALLEST_ERROR:g} to {LARGEST_VALUE:g}"
        raise invalid("std", cause, "Change the units.")
    is_placeholder = ~assimilate & (std < 2 * NO_ERROR)
    std = np.where(is_placeholder, np.nan, std)
    assimilate = assimilate & ~np.isnan(std) & has_values
    notices = _notices(spec, table, is_measured=table.values is not None and not twin)
    return ObservationSet(
        spec, table, values, std, correlations, assimilate, notices, has_values, is_placeholder
    )


def _notices(
    spec: ObservationsSpec, table: ObservationTable, *, is_measured: bool
) -> tuple[Notice, ...]:
    reading = table.reading
    doubts = " ".join([*(spec.doubts or ()), *reading.doubts])
    notices = [Code.table_in_doubt.notice(doubts)] if doubts else []
    notices += simultaneous_readings(table) if is_measured and reading.used else []
    notices += [Code.read_differently.notice(text) for text in reading.differences]
    if skipped := reading.skipped:
        more = f"; and {len(skipped) - _MOST_SKIPPED:,} more" * (len(skipped) > _MOST_SKIPPED)
        message = f"Left out as gaps: {'; '.join(skipped[:_MOST_SKIPPED])}{more}."
        if any(entry.endswith("code") for entry in skipped):
            message += ' If a code is a real value, set "no_data": [].'
        notices.append(Code.observations_skipped.notice(message))
    return tuple(notices)


def _check_labels(table: ObservationTable) -> None:
    counts = Counter(name.casefold() for name in table.names or ())
    for name in table.names or ():
        if counts[name.casefold()] > 1:
            cause = f"{name!r} is a duplicate: it names more than one observation (ignoring case)"
            raise invalid("names", cause, "Give each observation its own name.")
    for index, kind in enumerate(table.kinds or ()):
        if kind not in KINDS:
            raise invalid(
                f"kinds[{index}]", f"{kind!r} is unknown", f"Give one of {', '.join(KINDS)}."
            )


def _relative_std(spec: ObservationsSpec, values: Vector) -> Vector:
    with np.errstate(over="ignore"):
        std: Vector = np.maximum((spec.relative_std or 0.0) * np.abs(values), spec.min_std or 0.0)
    if (std == 0).any():
        cause = f"observation {int(np.argmin(std))} is 0, so its relative error is zero"
        raise invalid("min_std", cause, "Give min_std.")
    return std
