"""Naming observations for a person, in warnings, refusals, tables and pictures."""

import math
import os
import re
from collections.abc import Sequence
from typing import Any

_DEFAULT_NAME = re.compile(r"(obs(_\d+)?)?")


class Named:
    """For a table of observations and a result's report of them, which have the same columns."""

    def at(self, field: str, row: int) -> Any:
        column = getattr(self, field)
        return None if column is None or not len(column) else column[row]

    def name_at(self, row: int) -> str:
        """Return the name by which programs know an observation."""
        return str(self.at("names", row))

    def place(self, rows: Sequence[int]) -> str:
        """Name the well or key that these rows share, by what the user wrote if at all possible."""
        site, key, point = (self.at(field, rows[0]) for field in ("sites", "keys", "locations"))
        if site or key:
            return " ".join(dict.fromkeys(filter(None, (site, key))))
        name = self.name_at(rows[0])
        if len(rows) > 1:
            name = name_stem(os.path.commonprefix(list(map(self.name_at, rows))))  # noqa: RUF071
        if _DEFAULT_NAME.fullmatch(name) and point is not None and not math.isnan(point[0]):
            return f"({', '.join(f'{one:.8g}' for one in point if not math.isnan(one))})"
        return "Observations" if name in ("", "obs") else name

    def label(self, row: int) -> str:
        """Name one observation: by its site or key and its date or time, as "P1 on 2021-03-31".

        One that lacks either goes by its given name, or else by what is known of it.
        """
        name, when, layer = self.name_at(row), self._when(row), self.at("layers", row)
        has_place = self.at("sites", row) or self.at("keys", row)
        if not (has_place and when) and not _DEFAULT_NAME.fullmatch(name):
            return name
        if self.at("keys", row) and not (when or self.at("sites", row)):
            return f"{self.place([row])} ({name})"  # a response may be a long list of numbers
        return self.place([row]) + f" in layer {layer}" * bool(layer) + when

    def _when(self, row: int) -> str:
        if date := self.at("dates", row):
            return f" on {date.removesuffix('T00:00:00').replace('T', ' ')}"
        time = self.at("times", row)
        return "" if time is None or math.isnan(time) else f" at time {time:.10g}"


def name_stem(name: str) -> str:
    """Return the well of a name such as P1_3, or ""."""
    found = re.match(r"(.+)[_@ :]", name)
    return found[1] if found else ""
