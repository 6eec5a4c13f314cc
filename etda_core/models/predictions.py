"""Lining up a user's predictions with the members and observations they belong to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.formats.contents import KeptRows, LabelledArray, default_names
from etda_core.formats.inputs import Inputs
from etda_core.models.base import ModelOutput
from etda_core.priors.members import MemberId, member_key
from etda_core.spec.base import FileRef, PredictionArray
from etda_core.support.arrays import Matrix


@dataclass(frozen=True)
class PredictionTable:
    """What the rows and columns of a table of predictions have to cover."""

    members: Sequence[MemberId]
    count: int
    names: Sequence[str] | None
    """Of the `count` observations, if the user named them."""
    where: str
    """The field to name in errors."""
    others: Sequence[MemberId] | None = None
    """Ids that may appear though not asked for; None lets any."""
    kept: KeptRows | None = None
    """Where observations were left out as gaps. Predictions may include those, or not."""

    def read(self, predictions: PredictionArray, inputs: Inputs) -> ModelOutput:
        if isinstance(predictions, FileRef):
            return self.match(inputs.labelled(predictions, self.where))
        return self._from_rows(predictions)

    def match(self, table: LabelledArray) -> ModelOutput:
        """Match by name wherever both sides have names, and otherwise by position."""
        values = table.values
        if values.ndim == 1 and self.count == 1:
            values = values[:, None]
        if values.ndim != 2:
            raise self._invalid(f"has shape {list(values.shape)}")
        values = self._columns(values, table.column_names)
        if table.row_names is None:
            self._check_row_count(len(values))
            return ModelOutput(np.array(values))

        rows = {member_key(name): row for row, name in enumerate(table.row_names)}
        if self.others is not None:
            known = set(map(member_key, (*self.members, *self.others)))
            if unknown := [name for name in table.row_names if member_key(name) not in known]:
                remedy = f"Use the members' own ids, which start with {self.members[0]!r}."
                raise InvalidInputError(self.where, f"{unknown[0]!r} is not a member", remedy)
        source = np.array([rows.get(member_key(member), -1) for member in self.members])
        if (source < 0).all():
            cause = f"has none of the members, such as {self.members[0]!r}"
            raise InvalidInputError(self.where, cause, "Use the same ids as the ensemble.")
        predictions = values[source]
        predictions[source < 0] = np.nan
        missing = np.flatnonzero(source < 0).tolist()
        return ModelOutput(predictions, dict.fromkeys(missing, "its row of predictions is missing"))

    def _columns(self, values: Matrix, names: Sequence[str] | None) -> Matrix:
        wanted = self.names
        columns = {name.casefold(): column for column, name in enumerate(names or ())}
        defaults = default_names(self.count, self.kept)
        if wanted is None and all(name in columns for name in defaults):
            wanted = defaults
        if names is None or wanted is None:
            return values[:, self._positions(values.shape[1], f"has {values.shape[1]} columns")]
        if absent := [name for name in wanted if name.casefold() not in columns]:
            cause = f"has no column for the observation {absent[0]!r} ({len(absent)} are absent)"
            raise InvalidInputError(self.where, cause, "Name the columns as the observations.")
        return values[:, [columns[name.casefold()] for name in wanted]]

    def _positions(self, width: int, found: str) -> slice | list[int]:
        if width == self.count:
            return slice(None)
        if self.kept is None or not self.kept.is_total(width):
            raise self._invalid(found)
        return list(self.kept.positions)

    def _from_rows(self, rows: list[Any]) -> ModelOutput:
        self._check_row_count(len(rows))
        count = max((len(row) for row in rows if row is not None), default=self.count)
        positions = self._positions(count, f"has rows of length {count}")
        predictions = np.full((len(rows), count), np.nan)
        failures = {}
        for index, row in enumerate(rows):
            if row is None:
                failures[index] = "its predictions are missing (null)"
            elif len(row) < count:
                failures[index] = f"its row is too short: {len(row)} of {count} predictions"
            else:
                predictions[index] = np.array(row, dtype=np.float64)
        return ModelOutput(predictions[:, positions], failures)

    def _check_row_count(self, count: int) -> None:
        if count != len(self.members):
            raise self._invalid(f"has {count} rows")

    def _invalid(self, found: str) -> InvalidInputError:
        wanted = f"{len(self.members)} members and {self.count} observations"
        if self.kept is not None:
            wanted += f" ({self.kept.total - self.kept.footnotes} with the gaps)"
        remedy = "Give a row for each member, null if it failed, and a column for each observation."
        return InvalidInputError(self.where, f"{found}, but there are {wanted}", remedy)
