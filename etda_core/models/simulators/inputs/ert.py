"""The files that ERT puts in a run's folder. As there, a scalar has six digits except in JSON."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

from etda_core.formats.contents import SourceFile
from etda_core.formats.ert.config.substitutions import substitute
from etda_core.formats.grids.grdecl_writer import write_grdecl
from etda_core.formats.rasters.irap import Surface
from etda_core.models.simulators.base import Member, MemberFailedError, SourcePath, faults_at
from etda_core.models.simulators.inputs.base import InputFile, Need
from etda_core.spec.base import Count, Label, Name, refusal
from etda_core.support.arrays import FloatArray

DESIGN_GROUP = "DESIGN_MATRIX"
FIELD_SUFFIXES = (".grdecl", ".bgrdecl", ".roff", ".roff_binary", ".roff_ascii")
TRANSFORMS: dict[str, Callable[[FloatArray], FloatArray]] = {
    "none": lambda values: values,
    "ln": np.log,
    "log": np.log,
    "ln0": lambda values: np.log(values + 1e-6),
    "log10": np.log10,
    "exp": np.exp,
    "exp0": lambda values: np.exp(values) - 1e-6,
    "pow10": lambda values: 10.0**values,
    "trunc_pow10": lambda values: np.maximum(10.0**values, 1e-3),
}


Given: TypeAlias = dict[Label, list[int | float | str]]
"""For each name, a value for each member's number, which is written as it is."""


def _own(given: Given, member: Member) -> dict[str, int | float | str]:
    """Return the member's scalars, and the values that it is `given`."""
    if lacking := [name for name, values in given.items() if member.number >= len(values)]:
        raise MemberFailedError(f"{lacking[0]} has no value for member {member.number}")
    return member.scalars | {name: values[member.number] for name, values in given.items()}


def _text(value: float | str) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


class ErtTemplateInput(InputFile):
    """Text in which <name> stands for a scalar or one of `defines`. Any other stays as it is."""

    type: Literal["ert_template"]
    template: SourcePath
    defines: dict[str, str] = Field(default_factory=dict)
    by_member: Given = Field(default_factory=dict)

    def write(self, target: Path, member: Member) -> None:
        template = Path(self.template)
        try:
            text = template.read_bytes().decode("utf-8-sig", errors="surrogateescape")
        except OSError as error:
            raise MemberFailedError(f"{template.name} cannot be read: {error.strerror}") from None
        numbers = {
            f"<{name}>": _text(value) for name, value in _own(self.by_member, member).items()
        }
        filled = substitute(text, self.defines | member.labels | numbers, template.name)
        target.write_bytes(filled.encode(errors="surrogateescape"))


class ErtParametersInput(InputFile):
    """parameters.json if the path ends in .json, and else parameters.txt."""

    type: Literal["ert_parameters"]
    groups: dict[Label, list[Label]]
    logarithms: list[Label] = Field(default_factory=list)
    """The scalars whose base-10 logarithm the text has too."""
    by_group: bool = False
    """Whether the JSON has older ERT's entries too: {"GROUP": {"A": 1}, "GROUP:A": 1}."""
    by_member: Given = Field(default_factory=dict)

    def scalar_names(self) -> Iterator[tuple[str, str]]:
        names = (name for names in self.groups.values() for name in names)
        return ((name, self.path) for name in names if name not in self.by_member)

    def write(self, target: Path, member: Member) -> None:
        own = _own(self.by_member, member)
        rows = [
            (group, name, own[name] if name in own else member.scalars_in_lower_case[name.lower()])
            for group, names in self.groups.items()
            for name in names
        ]
        if target.suffix == ".json":
            document: dict[str, Any] = {name: {"value": value} for _, name, value in rows}
            for group, name, value in rows if self.by_group else ():
                document.setdefault(group, {})[name] = document[f"{group}:{name}"] = value
            target.write_text(json.dumps(document, indent=0))
            return
        wanted = set(self.logarithms)
        rows += [
            (f"LOG10_{group}", name, math.log10(value))
            for group, name, value in rows
            if name in wanted and not isinstance(value, str) and value > 0
        ]
        lines = (
            f"{'' if group == DESIGN_GROUP else f'{group}:'}{name} {_text(value)}\n"
            for group, name, value in rows
        )
        target.write_text("".join(lines), encoding="utf-8")


class ErtFieldInput(InputFile):
    """A grid property, transformed and then limited, in the format that the path's suffix names."""

    type: Literal["ert_field"]
    keyword: Label
    parameter: Name
    grid: Annotated[list[Count], Field(min_length=3, max_length=3)]
    transform: str = "none"
    low: float | None = None
    high: float | None = None

    @field_validator("transform")
    @classmethod
    def _known_transform(cls, name: str) -> str:
        if name not in TRANSFORMS:
            raise refusal(f"{name!r} is unknown", f"Give one of {', '.join(TRANSFORMS)}.")
        return name

    @field_validator("path")
    @classmethod
    def _known_format(cls, path: str) -> str:
        if Path(path).suffix.lower() not in FIELD_SUFFIXES:
            raise refusal(f"{path!r} names no format", f"End it in {', '.join(FIELD_SUFFIXES)}.")
        return path

    def needs(self) -> Iterator[Need]:
        yield Need(self.parameter, math.prod(self.grid), tuple(self.grid))

    def for_model(self, values: FloatArray) -> FloatArray:
        low = -np.inf if self.low is None else self.low
        high = np.inf if self.high is None else self.high
        with np.errstate(all="ignore"):
            return np.asarray(np.clip(TRANSFORMS[self.transform](values), low, high))

    def write(self, target: Path, member: Member) -> None:
        from etda_core.formats.grids.eclipse import write_binary_grdecl
        from etda_core.formats.grids.roff import write_roff

        cells = self.for_model(member.values[self.parameter]).reshape(self.grid[::-1])
        if not (np.abs(cells) <= np.finfo(np.float32).max).all():
            cause = f"{self.transform}({self.parameter}) is too large or not a number in some cell"
            raise MemberFailedError(cause)
        suffix = target.suffix.lower()
        with target.open("wb") as stream:
            if suffix.startswith(".roff"):
                write_roff(stream, {self.keyword: cells}, binary=suffix != ".roff_ascii")
            elif suffix == ".bgrdecl":
                write_binary_grdecl(stream, {self.keyword: cells})
            else:
                write_grdecl(stream, {self.keyword: cells})


class ErtSurfaceInput(InputFile):
    """An IRAP surface, with the nodes and in the form of `base`."""

    type: Literal["ert_surface"]
    parameter: Name
    base: SourcePath
    _base: Surface = PrivateAttr()

    @model_validator(mode="after")
    def _parse(self) -> Self:
        with faults_at("base"):
            self._base = Surface.read(SourceFile(Path(self.base), Path(self.base).name))
        return self

    def needs(self) -> Iterator[Need]:
        yield Need(self.parameter, self._base.values.size, self._base.values.shape[::-1])

    def write(self, target: Path, member: Member) -> None:
        values = member.values[self.parameter].reshape(self._base.values.shape)
        with target.open("wb") as stream:
            replace(self._base, values=values).write(stream)
