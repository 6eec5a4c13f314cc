"""A simulator's table `queue`: where its members run, and what each job asks for."""

import math
import re
import shlex
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, ValidationError, field_validator

from etda_core.errors import InvalidInputError
from etda_core.formats.faults import quoted
from etda_core.models.simulators.base import Table, Text
from etda_core.spec.base import Count, refusal
from etda_core.spec.parsing import describe_fault

_SIZE = re.compile(r"(\d{1,15}(?:\.\d{1,9})?) ?(?:([KMGTP])(?:i?B)?|(B))?", re.IGNORECASE)
_SECONDS_IN = {"s": 1, "m": 60, "h": 3600, "d": 86400}
# Slurm's forms, each with the units of its numbers.
_TIMES = {"#": "m", "#:#": "ms", "#:#:#": "hms", "#-#": "dh", "#-#:#": "dhm", "#-#:#:#": "dhms"}
_TIMES |= {f"#{unit}": unit for unit in _SECONDS_IN}
_OPTIONS = ("partition", "account", "memory", "cores", "time", "flags", "max_running")


def _name(text: str) -> str:
    if not text or text.startswith("-") or not text.isprintable():
        raise refusal(f"{quoted(text)} is not a name", "Give it as the scheduler lists it.")
    return text


def _megabytes(text: str) -> int:
    if not (size := _SIZE.fullmatch(text)) or not float(size[1]):
        raise refusal(f"{quoted(text)} is not an amount of memory", "Write it as 500M or 16G.")
    power = "BKMGTP".index((size[2] or size[3] or "M").upper()) - 2
    return math.ceil(float(size[1]) * 1024.0**power)


def _seconds(text: str) -> int:
    units = _TIMES.get(re.sub(r"[0-9]{1,9}", "#", text), "")
    numbers = zip(re.findall(r"[0-9]+", text), units, strict=False)
    if not (seconds := sum(int(number) * _SECONDS_IN[unit] for number, unit in numbers)):
        raise refusal(f"{quoted(text)} is not a time", "Write it as 90m, 12h or 1:30:00.")
    return seconds


Name: TypeAlias = Annotated[str, AfterValidator(_name)]


class Queue(Table):
    system: Literal["local", "slurm", "lsf", "pbs"] = "local"
    partition: Name | None = None
    account: Name | None = None
    memory: str | None = None
    cores: Count = 1
    time: str | None = None
    flags: list[Text] = Field(default_factory=list)
    max_running: Count | None = None
    commands: dict[str, Name] = Field(default_factory=dict)
    """Programs to call in place of the scheduler's own, by the names of those."""

    @field_validator("memory", "time", mode="before")
    @classmethod
    def _readable(cls, given: object, info: Any) -> object:
        if given is not None:
            (_megabytes if info.field_name == "memory" else _seconds)(given := str(given))
        return given

    @property
    def is_cluster(self) -> bool:
        return self.system != "local"

    @property
    def megabytes(self) -> int | None:
        return _megabytes(self.memory) if self.memory else None

    @property
    def seconds(self) -> int | None:
        return _seconds(self.time) if self.time else None

    def at_most(self, jobs: int | None) -> Self:
        most = min(filter(None, (jobs, self.max_running)), default=None)
        return self.model_copy(update={"max_running": most})

    def with_options(self, system: str | None, options: Sequence[str]) -> Self:
        """Apply the command line's NAME=VALUE. Flags add up, and no value unsets an option."""
        table = self.model_dump() | {"system": system or self.system}
        for option in options:
            name, equals, text = option.partition("=")
            name = name.lower().replace("-", "_")
            if name not in _OPTIONS or not equals:
                remedy = (
                    f"Give NAME=VALUE, with one of {', '.join(_OPTIONS)}. "
                    "The scheduler's own go in flags, as in flags=--qos=high."
                )
                raise InvalidInputError("--queue-option", f"{quoted(option)} is not one", remedy)
            if not text:
                table.pop(name, None)
            elif name == "flags":
                table[name] = [*table.get(name, ()), *_words(text)]
            else:
                is_count = name in ("cores", "max_running") and re.fullmatch(r"[0-9]{1,18}", text)
                table[name] = int(text) if is_count else text
        try:
            return self.model_validate(table)
        except ValidationError as error:
            detail = error.errors()[0]
        fault = describe_fault(detail, table)
        remedy = fault.remedy if detail["type"] == "refused" else "Give a whole number, from 1."
        raise InvalidInputError(f"--queue-option {fault.field}", fault.cause, remedy)


def _words(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError:
        cause = f"a quote in {quoted(text)} is not closed"
        raise InvalidInputError("--queue-option flags", cause, "Close it.") from None
