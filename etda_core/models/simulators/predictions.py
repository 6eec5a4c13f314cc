"""Which output holds each observation, and the predictions read that way."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from etda_core.errors import FormatError, InvalidInputError, required
from etda_core.formats.ert.points import RFT_PREFIX
from etda_core.models.base import ModelContext
from etda_core.models.simulators.base import MOST_KEPT, Member, MemberFailedError
from etda_core.models.simulators.outputs import (
    InstructionOutput,
    NamedOutput,
    NumbersOutput,
    Output,
    SummaryOutput,
)
from etda_core.models.simulators.text import name_key
from etda_core.support.arrays import Vector

AnyOutput = TypeVar("AnyOutput", bound=Output)


class PredictionReader:
    """Building one refuses observations that lack what the outputs are matched by."""

    def __init__(
        self, outputs: Sequence[Output], context: ModelContext, *, interpolate: bool = False
    ) -> None:
        self._interpolate, self._outputs = interpolate, outputs
        table, unset = context.observations.as_stated(), (None,) * context.observation_count
        self._table, self._names = table, context.names
        self._has_names = table.names is not None
        self._keys = table.keys or unset
        self._dates = table.dates or unset
        self._indices = table.indices or unset
        self._summary = next((out for out in outputs if isinstance(out, SummaryOutput)), None)
        self._named = [out for out in outputs if isinstance(out, NamedOutput | InstructionOutput)]
        self._numbers = {
            out.response.casefold(): out for out in outputs if isinstance(out, NumbersOutput)
        }
        self._rows: dict[Output, list[int]] = defaultdict(list)
        self._gauges = None
        if outputs[0].type == "modflow6":  # It is then the only one.
            self._gauges = outputs[0].gauges(context.observations, context.observation_count)
            return
        for row in range(context.observation_count):
            self._rows[self._output_for(row)].append(row)
        for output, rows in self._rows.items():
            if isinstance(output, NumbersOutput):
                self._check_indices(rows)
            elif isinstance(output, SummaryOutput):
                self._check_dates(rows)
                self._check_depths(rows)
            else:
                self._check_instructed(rows)

    def _output_for(self, row: int) -> Output:
        """Return the observation's output; the first named output stands for them all."""
        key, date = self._keys[row], self._dates[row]
        if key and key.casefold() in self._numbers:
            return self._numbers[key.casefold()]
        if key and date and self._summary:
            return self._summary
        if self._named and self._has_names:
            return self._named[0]
        if not key and len(self._numbers) == 1 and not (date and self._summary):
            return next(iter(self._numbers.values()))
        raise self._unmatched(row)

    def _unmatched(self, row: int) -> InvalidInputError:
        key, name = self._keys[row], self._names[row]
        ways = ["a key such as WOPR:P1 and a date"] if self._summary else []
        if self._numbers:
            ways.append(f"a key out of {', '.join(o.response for o in self._numbers.values())}")
        if self._named:
            ways.append("the name that the simulator writes")
        remedy = f"Give each observation {', or '.join(ways)}."
        if not self._summary and not self._numbers:
            field, cause = "names", "the simulator's values are matched by name"
        elif not key:
            field, cause = "keys", f"{name!r} has no key"
        elif self._summary:
            field, cause = "dates", f"{name!r} has the key {key!r} but no date"
        else:
            field, cause = "keys", f"the simulator has no output {key!r}"
        return InvalidInputError(f"observations.{field}", cause, remedy)

    def _check_indices(self, rows: list[int]) -> None:
        without = [row for row in rows if self._indices[row] is None]
        if 0 < len(without) < len(rows):
            cause = f"{self._names[without[0]]!r} has no index, but others of its output have one"
            raise InvalidInputError("observations.indices", cause, "Give all of them one.")

    def _check_dates(self, rows: list[int]) -> None:
        for date in dict.fromkeys(str(self._dates[row]) for row in rows):
            if datetime.fromisoformat(date).tzinfo is not None:
                cause = f"{date!r} has a time zone, and a simulator's dates have none"
                raise InvalidInputError("observations.dates", cause, "Leave it out.")

    def _check_depths(self, rows: list[int]) -> None:
        for row in filter(self._is_well_test, rows):
            if self._table.depths is None or np.isnan(self._table.depths[row]):
                remedy = "Give it in an ERT file, as an RFT_OBSERVATION."
                raise InvalidInputError(
                    "observations.keys", f"{self._keys[row]!r} has no depth", remedy
                )

    def _check_instructed(self, rows: list[int]) -> None:
        """Instruction files, unlike other named outputs, say beforehand what they will give."""
        files = [out for out in self._named if isinstance(out, InstructionOutput)]
        if len(files) < len(self._named):
            return
        known = {name_key(name) for out in files for name in out.names}
        for row in rows:
            if self._name_keys[row] not in known:
                cause = f"no instruction file of the simulator reads {self._names[row]!r}"
                raise InvalidInputError("observations.names", cause, "Use the files' names.")

    @cached_property
    def _name_keys(self) -> list[str]:
        return list(map(name_key, self._names))

    def prepare(self, folder: Path) -> None:
        """Tell a model that is about to run what it is to write, if it has to be told."""
        if self._gauges:
            self._gauges.ask(folder)

    def read(self, folder: Path, member: Member | None = None) -> Vector:
        """Return a finite prediction for each observation, or raise an EtdaError with the cause."""
        if self._gauges:
            return self._gauges.read(folder)
        predictions = np.empty(len(self._names))
        for registered, rows in self._rows.items():
            output = output_of(member, registered)
            if isinstance(output, SummaryOutput):
                for some in self._vectors_and_tests(rows):
                    predictions[some] = self._read_summary(folder, output, some)
            elif isinstance(output, NumbersOutput):
                indices = [index for row in rows if (index := self._indices[row]) is not None]
                predictions[rows] = output.read(folder, indices or None, len(rows))
            else:
                predictions[rows] = self._read_named(folder, member, rows)
        if len(bad := np.flatnonzero(~np.isfinite(predictions))):
            label = self._table.label(int(bad[0]))
            raise MemberFailedError(f"the prediction of {label!r} is NaN or infinite")
        return predictions

    def unobserved(
        self, folder: Path, member: Member, note: Callable[[str], None]
    ) -> dict[str, float]:
        """Return what the outputs are asked to keep. No member fails for lack of that."""
        found: dict[str, float] = {}
        for output in self._outputs:
            try:
                found |= output_of(member, output).kept(folder)
            except (MemberFailedError, FormatError) as error:
                note(f"outputs to keep could not be read: {error}")
        return dict(islice(found.items(), MOST_KEPT))

    def _is_well_test(self, row: int) -> bool:
        return str(self._keys[row]).startswith(RFT_PREFIX)

    def _vectors_and_tests(self, rows: list[int]) -> list[list[int]]:
        tests = list(filter(self._is_well_test, rows))
        return [some for some in (sorted(set(rows) - set(tests)), tests) if some]

    def _read_summary(self, folder: Path, output: SummaryOutput, rows: list[int]) -> Vector:
        keys = [str(self._keys[row]) for row in rows]
        dates = [str(self._dates[row]) for row in rows]
        if not self._is_well_test(rows[0]):
            return output.read(folder, keys, dates, interpolate=self._interpolate)
        from etda_core.models.simulators.well_tests import read_rft, zone_layers

        locations, depths = required(self._table.locations), required(self._table.depths)
        points = np.column_stack([locations[rows, :2], depths[rows]])
        zones = [self._table.zones[row] for row in rows] if self._table.zones else []
        layers = (
            zone_layers(zones, folder / output.zone_map) if output.zone_map and any(zones) else None
        )
        return read_rft(folder / output.path, output.path, keys, dates, points, layers)

    def _read_named(self, folder: Path, member: Member | None, rows: list[int]) -> list[float]:
        names, keys = [self._names[row] for row in rows], [self._name_keys[row] for row in rows]
        wanted = dict(zip(keys, names, strict=True))
        found: dict[str, float] = {}
        for output in self._named:
            for key, value in output_of(member, output).read(folder, wanted):
                if key in found and not np.array_equal(found[key], value, equal_nan=True):
                    raise MemberFailedError(f"{output.path} has a second value for {wanted[key]!r}")
                found[key] = value
        if absent := [name for key, name in wanted.items() if key not in found]:
            paths = " or ".join(output.path for output in self._named)
            count = f"{len(absent)} of {len(names)} are absent"
            raise MemberFailedError(f"there is no value for {absent[0]!r} in {paths} ({count})")
        return [found[key] for key in keys]


def output_of(member: Member | None, output: AnyOutput) -> AnyOutput:
    """Return the output with the member's number and step in its path."""
    paths = {
        one: path for one in ("path", "active", "zone_map") if (path := getattr(output, one, ""))
    }
    if member is None or "<" not in "".join(paths.values()):
        return output
    own = {name: member.expand(path) for name, path in paths.items()}
    return cast(AnyOutput, output.model_copy(update=own))
