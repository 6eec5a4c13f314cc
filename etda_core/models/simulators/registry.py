"""The operator's TOML file of simulators."""

import re
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from etda_core.errors import FormatError, InvalidInputError
from etda_core.models.base import ModelContext
from etda_core.models.simulators.base import SourcePath, Table, Text
from etda_core.models.simulators.inputs import Input, Need
from etda_core.models.simulators.outputs import NumbersOutput, Output, SummaryOutput
from etda_core.models.simulators.predictions import PredictionReader
from etda_core.spec.base import Index, Positive, refusal
from etda_core.spec.parsing import describe_fault

_SECRET_PREFIXES = ("ETDA_", "AWS_")
_SEE_DOCS = "See docs/simulators.md for the fields."


class ParameterInfo(BaseModel):
    name: str = Field(description="A prior entry that a request must have.")
    size: int | None = Field(description="Its number of values, where that is fixed.")


class OutputInfo(BaseModel):
    type: Literal["summary", "numbers", "named"] = Field(
        description="Matched by the observations' keys and dates; keys and indices; or names."
    )
    key: str | None = Field(description="What observations.keys calls a file of numbers.")


class SimulatorInfo(BaseModel):
    """What users may know of a simulator."""

    name: str
    description: str
    parameters: list[ParameterInfo]
    outputs: list[OutputInfo]
    time_limit: float = Field(description="Seconds for one try of one member.")
    retries: int


class Simulator(Table):
    name: str
    description: str = ""
    command: Annotated[list[Text], Field(min_length=1)]
    files: list[SourcePath] = Field(default_factory=list)
    environment: dict[str, Text] = Field(default_factory=dict)
    inherit: list[str] = Field(default_factory=list)
    time_limit: Positive = 3600.0
    retries: Index = 1
    inputs: Annotated[list[Input], Field(min_length=1)]
    outputs: Annotated[list[Output], Field(min_length=1)]

    @field_validator("command", mode="before")
    @classmethod
    def _no_shell_string(cls, command: object) -> object:
        if isinstance(command, str):
            remedy = 'Write it as ["flow", "CASE.DATA"]: no shell reads it.'
            raise refusal("is a string, not a list of arguments", remedy)
        return command

    @field_validator("command")
    @classmethod
    def _expanded_command(cls, command: list[str], info: ValidationInfo) -> list[str]:
        for position, argument in enumerate(command):
            path = Path(_expand(argument, info))
            if argument.startswith("{here}/") and not path.exists():
                remedy = "Give a path from this file's folder."
                raise refusal(f"{path} does not exist", remedy, at=f"[{position}]")
        return [_expand(argument, info) for argument in command]

    @field_validator("environment")
    @classmethod
    def _expanded_environment(cls, given: dict[str, str], info: ValidationInfo) -> dict[str, str]:
        for name in given:
            if not name.isidentifier():
                raise refusal(f"{name!r} cannot name a variable", "Use letters, digits and _.")
        return {name: _expand(value, info) for name, value in given.items()}

    @field_validator("inherit")
    @classmethod
    def _no_secrets(cls, names: list[str]) -> list[str]:
        for name in names:
            if name.startswith(_SECRET_PREFIXES):
                remedy = "Give the simulator its own value under environment."
                raise refusal(f"{name} belongs to the service and may be a secret", remedy)
        return names

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        paths: dict[PurePosixPath, str] = {}
        for position, given in enumerate(self.inputs):
            _claim(paths, given.path, f"inputs[{position}]")
        responses: set[str | None] = set()
        for position, output in enumerate(self.outputs):
            at = f"outputs[{position}]"
            if isinstance(output, SummaryOutput):
                if None in responses:
                    raise refusal("is a second summary", "Keep one.", at=at)
                responses.add(None)
                continue
            # Several outputs may read one file, each its own column.
            _claim(dict(paths), output.path, at)
            if isinstance(output, NumbersOutput):
                if output.response.casefold() in responses:
                    cause = f"{output.response!r} is another output's key"
                    raise refusal(cause, "Give each its own key.", at=at)
                responses.add(output.response.casefold())
        return self

    def _needs(self) -> Iterator[Need]:
        for given in self.inputs:
            yield from given.needs()

    def describe(self) -> SimulatorInfo:
        sizes: dict[str, int | None] = {}
        for need in self._needs():
            sizes[need.name] = sizes.get(need.name) or need.size
        return SimulatorInfo(
            name=self.name,
            description=self.description,
            parameters=[ParameterInfo(name=name, size=size) for name, size in sizes.items()],
            outputs=[
                OutputInfo(type=out.type, key=out.response if out.type == "numbers" else None)
                for out in self.outputs
            ],
            time_limit=self.time_limit,
            retries=self.retries,
        )

    def check(self, context: ModelContext) -> None:
        """Refuse a request that no member of this simulator could answer."""
        priors = context.priors
        for need in self._needs():
            where = f"prior.{need.name}"
            if need.name not in priors:
                names = ", ".join(parameter.name for parameter in self.describe().parameters[:20])
                cause = f"is absent, but the simulator {self.name!r} needs it"
                raise InvalidInputError(where, cause, f"Give a prior for each of {names}.")
            shape = priors[need.name].shape
            if wanted := need.misfit(shape):
                found = f"has shape {list(shape)}" if shape else "is one number"
                cause = f"{found}, but the simulator {self.name!r} takes {wanted}"
                raise InvalidInputError(where, cause, "Change the prior's grid or values.")
        PredictionReader(self.outputs, context)


def _expand(text: str, info: ValidationInfo) -> str:
    return text.replace("{python}", sys.executable).replace("{here}", str(info.context))


def _claim(taken: dict[PurePosixPath, str], text: str, at: str) -> None:
    path = PurePosixPath(text)
    for other, owner in taken.items():
        if path.is_relative_to(other) or other.is_relative_to(path):
            cause = f"{text!r} clashes with the path of {owner}"
            raise refusal(cause, "Give each its own file.", at=f"{at}.path")
    taken[path] = at


def load_simulators(path: Path | None) -> dict[str, Simulator]:
    """Read and check the file. Programs are not looked for: only workers need to have them."""
    if path is None:
        return {}
    try:
        document = tomllib.loads(path.read_bytes().decode("utf-8-sig"))
    except OSError as error:
        cause = f"cannot be read: {error.strerror}"
        raise FormatError(str(path), cause, "Set ETDA_SIMULATORS to a TOML file.") from None
    except ValueError as error:
        raise FormatError(str(path), f"is not TOML in UTF-8: {error}", "Correct it.") from None
    tables = document.pop("simulators", {})
    if document or not isinstance(tables, dict):
        where = f"{path}: {next(iter(document), 'simulators')}"
        raise FormatError(where, "is out of place", "Put each under [simulators.<name>].")
    return {name: _simulator(path, name, table) for name, table in tables.items()}


def _simulator(path: Path, name: str, table: object) -> Simulator:
    where = f"{path}: simulators.{name}"
    if not isinstance(table, dict):
        raise FormatError(where, "is not a table", "Put it under [simulators.<name>].")
    if "name" in table or not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", name, re.ASCII):
        remedy = "Name it only in [simulators.<name>], with letters, digits, '_', '.' and '-'."
        raise FormatError(where, "is not validly named", remedy)
    try:
        return Simulator.model_validate(table | {"name": name}, context=path.absolute().parent)
    except ValidationError as error:
        # A misspelt field is both unknown and missing, and the first says more.
        detail = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
    fault = describe_fault(detail, table)
    remedy = fault.remedy if detail["type"] in {"refused", "union_tag_invalid"} else _SEE_DOCS
    cause = fault.cause.replace("a JSON object", "a table")
    raise FormatError(f"{where}.{fault.field}", cause, remedy)
