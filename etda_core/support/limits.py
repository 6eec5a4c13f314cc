"""Bounds on what one request, or one key, may ask for, each set by the variable ETDA_MAX_<NAME>."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

from etda_core.errors import InvalidInputError, LimitError

MIB = 2**20
GIB = 2**30


@dataclass(frozen=True)
class Limits:
    body_bytes: int = 64 * MIB
    upload_bytes: int = 8 * GIB
    json_depth: int = 32
    json_lists: int = 2_100_000
    unpacked_bytes: int = 8 * GIB
    xlsx_bytes: int = 256 * MIB
    grdecl_values: int = 100_000_000
    cells: int = 4_000_000
    steps: int = 100_000
    members: int = 2_000_000
    observations: int = 1_000_000
    memory_bytes: int = 16 * GIB
    run_seconds: int = 7 * 24 * 3600
    queue_length: int = 10_000
    study_jobs: int = 20_000
    key_queue_length: int | None = None
    key_stored_bytes: int | None = None

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> Self:
        values = {}
        for limit in fields(cls):
            if text := environment.get(_variable(limit.name), "").strip():
                values[limit.name] = math.ceil(positive_number(_variable(limit.name), text))
        return cls(**values)

    @classmethod
    def variables(cls) -> list[str]:
        return [_variable(limit.name) for limit in fields(cls)]

    def check(self, name: str, amount: float, field: str, what: str) -> None:
        """Refuse `amount` of `what` (a plural noun, such as "cells") if it is over the limit."""
        allowed = getattr(self, name)
        if amount > allowed:
            raise LimitError(
                field,
                f"{int(amount):,} {what} is over the limit of {allowed:,} ({_variable(name)})",
                "Ask for less, or have the operator raise the limit.",
            )


def _variable(name: str) -> str:
    return f"ETDA_MAX_{name.upper()}"


def positive_number(variable: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise InvalidInputError(variable, f"{text!r} is not a positive number", "Write 1e9 or 500.")
    return number
