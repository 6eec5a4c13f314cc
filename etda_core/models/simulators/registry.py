"""The operator's TOML file of simulators."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    Field,
    PrivateAttr,
    ValidationError,
    field_validator,
    model_validator,
)

from etda_core.errors import FormatError, InvalidInputError
from etda_core.models.base import ModelContext
from etda_core.models.simulators.base import (
    Command,
    Environment,
    MemberPath,
    OutsidePath,
    SourcePath,
    Table,
)
from etda_core.models.simulators.fingerprint import Fingerprint
from etda_core.models.simulators.inputs import Input
from etda_core.models.simulators.inputs.base import Need
from etda_core.models.simulators.inputs.scalars import Scalar, Scalars
from etda_core.models.simulators.outputs import (
    InstructionOutput,
    NumbersOutput,
    Output,
    SummaryOutput,
)
from etda_core.models.simulators.predictions import PredictionReader
from etda_core.models.simulators.queue import Queue
from etda_core.models.simulators.steps import Step
from etda_core.spec.base import Index, Label, Positive, refusal
from etda_core.spec.parsing import describe_fault

SECRET_PREFIXES = ("ETDA_", "AWS_")
_SEE_DOCS = "See docs/simulators.md for the fields."


class ParameterInfo(BaseModel):
    name: str = Field(description="A prior entry, or a named value in one, that a request needs.")
    size: int | None = Field(description="Its number of values, where that is fixed.")


class OutputInfo(BaseModel):
    type: Literal["summary", "numbers", "named", "modflow6"] = Field(
        description="Matched by the observations' keys and dates; keys and indices; names; or "
        "places or keys, and times or dates."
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
    command: Command = Field(default_factory=list)
    steps: list[Step] = Field(default_factory=list)
    files: list[SourcePath] = Field(default_factory=list)
    files_may_vanish: bool = False
    """Whether `files` is a folder's listing, of which the model may need only some."""
    outside: dict[OutsidePath, SourcePath] = Field(default_factory=dict)
    """What the model finds when it climbs out of its folder: a file's copy, or a folder's link."""
    environment: Environment = Field(default_factory=dict)
    inherit: list[str] = Field(default_factory=list)
    time_limit: Positive = 3600.0
    retries: Index = 1
    overdue_factor: Positive | None = None
    queue: Queue = Queue()
    numbers: list[Index] = Field(default_factory=list)
    """Each member's <IENS>, where that is not its position."""
    first_iteration: Index = 0
    """The <ITER> of the first round."""
    kept_as: MemberPath = "iter-<ITER>/member-<IENS>"
    scalars: dict[Label, Scalar] = Field(default_factory=dict)
    inputs: Annotated[list[Input], Field(min_length=1)]
    outputs: Annotated[list[Output], Field(min_length=1)]
    _folder: Path = PrivateAttr(Path())

    def model_post_init(self, context: object) -> None:
        self._folder = Path(str(context)).resolve()

    def fingerprint(self) -> Fingerprint:
        return Fingerprint.of(
            {}, self.model_dump(), files=self.reads(), sources=(), outputs=(), base=self._folder
        )

    def reads(self) -> list[Path]:
        return [path for given in self.inputs for path in given.reads()]

    @field_validator("inherit")
    @classmethod
    def _no_secrets(cls, names: list[str]) -> list[str]:
        for name in names:
            if name.startswith(SECRET_PREFIXES):
                remedy = "Give the simulator its own value under environment."
                raise refusal(f"{name} belongs to the service and may be a secret", remedy)
        return names

    @field_validator("kept_as")
    @classmethod
    def _own_folders(cls, path: str) -> str:
        if "<IENS>" not in path or "<ITER>" not in path:
            raise refusal("gives several runs one folder", "Put <IENS> and <ITER> in it.")
        return path

    @model_validator(mode="after")
    def _runs_something(self) -> Self:
        if self.command and self.steps:
            raise refusal("command and steps are both given", "Make it a step.", at="command")
        if not self.command and not self.steps:
            raise refusal("is required", "Give a command, or steps.", at="command")
        return self

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        paths: dict[PurePosixPath, str] = {}
        for position, given in enumerate(self.inputs):
            _claim(paths, given.path, f"inputs[{position}]")
        for path in self.outside:  # One inside another would be written through a link.
            if any(str(parent) in self.outside for parent in PurePosixPath(path).parents):
                raise refusal(f"{path!r} lies in another", "Keep the outer one.", at="outside")
        responses: set[str | None] = set()
        for position, output in enumerate(self.outputs):
            at = f"outputs[{position}]"
            if isinstance(output, SummaryOutput):
                if None in responses:
                    raise refusal("is a second summary", "Keep one.", at=at)
                responses.add(None)
                continue
            if output.type == "modflow6":
                if self.outputs[1:] or not any(one.type == "modflow6" for one in self.inputs):
                    remedy = "Give it an input of that type, and no other output."
                    raise refusal("reads only what a modflow6 input has written", remedy, at=at)
                continue
            # Several outputs may read one file, each its own column.
            if not isinstance(output, InstructionOutput):  # PEST may observe an input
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

    def _scalar_needs(self) -> Iterator[tuple[str, str]]:
        """Yield the names of single numbers that a request must have, and what needs each."""
        derived = {name.lower() for name in self.scalars}
        for given in self.inputs:
            yield from (one for one in given.scalar_names() if one[0].lower() not in derived)
        for name, scalar in self.scalars.items():
            if source := scalar.source_for(name):
                yield source, f"its scalar {name!r}"

    def describe(self) -> SimulatorInfo:
        sizes: dict[str, int | None] = {}
        for need in self._needs():
            sizes[need.name] = sizes.get(need.name) or need.size
        sizes |= {name: 1 for name, _ in self._scalar_needs()}
        return SimulatorInfo(
            name=self.name,
            description=self.description,
            parameters=[ParameterInfo(name=name, size=size) for name, size in sizes.items()],
            outputs=[
                OutputInfo(
                    type="named" if out.type == "pest_instructions" else out.type,
                    key=out.response if out.type == "numbers" else None,
                )
                for out in self.outputs
            ],
            time_limit=self.time_limit,
            retries=self.retries,
        )

    def check(self, context: ModelContext) -> None:
        """Refuse a request that no member of this simulator could answer."""
        priors = context.priors
        if 0 < len(self.numbers) < len(context.members):
            cause = f"the simulator {self.name!r} has numbers for {len(self.numbers)} members"
            raise InvalidInputError("ensemble_size", cause, "Ask for no more.")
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
        counts = Counter(name.lower() for name in Scalars(self.scalars, priors).requested)
        exact = {name for name, prior in priors.items() if not prior.shape}
        for name, place in self._scalar_needs():
            if (count := counts[name.lower()]) != 1 and name not in exact:
                found = f"has {count} values called" if count else "has no single value called"
                cause = f"{found} {name!r}, which the simulator {self.name!r} needs ({place})"
                remedy = "Give it once: as a scalar entry, or among another entry's names."
                raise InvalidInputError("prior", cause, remedy)
        PredictionReader(self.outputs, context)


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
    return {name: build_simulator(path, name, table) for name, table in tables.items()}


def build_simulator(path: Path, name: str, table: object) -> Simulator:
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
