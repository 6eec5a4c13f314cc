"""What the parts of a simulator's definition share."""

import os
import posixpath
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Annotated, TypeAlias

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, ValidationInfo

from etda_core.errors import EtdaError, FormatError
from etda_core.spec.base import Spec, refusal
from etda_core.support.arrays import FloatArray

Values: TypeAlias = Mapping[str, FloatArray]
OFF_STEP = "the summary has no report step at"
MOST_KEPT = 100_000
"""Of one run's outputs that are not observed."""
NEST = "_etda"
"""The name of the folders between a member's and the top of what lies outside it."""


class MemberFailedError(EtdaError):
    """Why one run gave no predictions. Users read it, so it names no path of the server."""


@dataclass(frozen=True)
class Member:
    """One try of one member."""

    values: Values
    number: int
    """Its position in the ensemble."""
    step: int
    folder: Path
    find_scalars: Callable[[Values, int], dict[str, float]]

    @cached_property
    def scalars(self) -> dict[str, float]:
        return self.find_scalars(self.values, self.number)

    @cached_property
    def scalars_in_lower_case(self) -> dict[str, float]:
        return {name.lower(): value for name, value in self.scalars.items()}

    @property
    def labels(self) -> dict[str, str]:
        return {"<IENS>": str(self.number), "<ITER>": str(self.step), "<RUNPATH>": str(self.folder)}

    def expand(self, text: str) -> str:
        for label, value in self.labels.items():
            text = text.replace(label, value)
        return text

    def own(self, path: str | Path, *, follow: bool = True) -> Path:
        """Return a path that may be written or deleted: no link leads it out of the folder.

        Without `follow`, the path may itself be such a link.
        """
        whole = self.folder / self.expand(str(path))
        if follow or whole.name == "..":
            real = Path(os.path.realpath(whole))
        else:
            real = Path(os.path.realpath(whole.parent), whole.name)
        if not real.is_relative_to(self.folder):
            raise MemberFailedError(f"{whole.name} would be outside the member's folder")
        return real


class Table(BaseModel):
    """A table of the operator's file. Validation takes that file's folder as its context."""

    model_config = Spec.model_config


@contextmanager
def faults_at(field: str) -> Iterator[None]:
    """In a validator, report what is wrong with the file that a field names."""
    try:
        yield
    except FormatError as error:
        raise refusal(f"{error.field}: {error.cause}", error.remedy, at=field) from None


def _no_nul(text: str) -> str:
    if "\0" in text:
        raise refusal("holds a NUL character", "Remove it.")
    return text


def _inside(text: str) -> str:
    path = PurePosixPath(text)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        remedy = "Give a relative path without '..', such as out/heads.txt."
        raise refusal(f"{text!r} is not a path inside the member's folder", remedy)
    if "<RUNPATH>" in text:
        raise refusal(f"{text!r} holds <RUNPATH>", "Leave it out: the path starts there.")
    return str(path)


def _outside(text: str) -> str:
    inner = [part for part in text.split("/") if part != ".."]
    is_plain = text.startswith("../") and posixpath.normpath(text) == text
    if not is_plain or inner[:1] in ([], [NEST]):
        raise refusal(f"{text!r} does not name something outside", "Write it as ../data/mesh.txt.")
    return text


def _expanded(text: str, info: ValidationInfo) -> str:
    return text.replace("{python}", sys.executable).replace("{here}", str(info.context))


def _no_shell_string(command: object) -> object:
    if isinstance(command, str):
        remedy = 'Write it as ["flow", "CASE.DATA"]: no shell reads it.'
        raise refusal("is a string, not a list of arguments", remedy)
    return command


def _expanded_command(command: list[str], info: ValidationInfo) -> list[str]:
    for position, argument in enumerate(command):
        path = Path(_expanded(argument, info))
        if argument.startswith("{here}/") and not path.exists():
            remedy = "Give a path from this file's folder."
            raise refusal(f"{path} does not exist", remedy, at=f"[{position}]")
    return [_expanded(argument, info) for argument in command]


def _expanded_environment(given: dict[str, str], info: ValidationInfo) -> dict[str, str]:
    for name in given:
        if not name.isidentifier():
            raise refusal(f"{name!r} cannot name a variable", "Use letters, digits and _.")
    return {name: _expanded(value, info) for name, value in given.items()}


def _existing(text: str, info: ValidationInfo) -> str:
    path = Path(str(info.context), text)
    if not path.exists():
        raise refusal(f"{path} does not exist", "Give a path from this file's folder.")
    return str(path.resolve() if path.name == ".." else path)


Text: TypeAlias = Annotated[str, AfterValidator(_no_nul)]
MemberPath: TypeAlias = Annotated[Text, AfterValidator(_inside)]
OutsidePath: TypeAlias = Annotated[Text, AfterValidator(_outside)]
SourcePath: TypeAlias = Annotated[Text, AfterValidator(_existing)]
"""One of the operator's own files, made absolute."""
AnyPath: TypeAlias = Annotated[Text, AfterValidator(_expanded)]
"""A path to read: from the member's folder, or absolute."""
Command: TypeAlias = Annotated[
    list[Text],
    Field(min_length=1),
    BeforeValidator(_no_shell_string),
    AfterValidator(_expanded_command),
]
Environment: TypeAlias = Annotated[dict[str, Text], AfterValidator(_expanded_environment)]
