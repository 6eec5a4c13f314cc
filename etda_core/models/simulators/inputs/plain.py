"""GRDECL, text with placeholders, and JSON."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from etda_core.formats.grids.grdecl_writer import write_grdecl
from etda_core.models.simulators.base import Member, MemberFailedError, SourcePath
from etda_core.models.simulators.inputs.base import InputFile, Need
from etda_core.models.simulators.inputs.placeholders import Placeholder, parse_template
from etda_core.spec.base import Count, Name, refusal


class GrdeclInput(InputFile):
    type: Literal["grdecl"]
    keyword: str
    parameter: Name
    transform: Literal["none", "exp"] = "none"
    size: Count | None = None
    grid: Annotated[list[Count], Field(min_length=2, max_length=3)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*-?", self.keyword) or len(self.keyword) > 8:
            remedy = "Give up to eight characters, such as PERMX."
            raise refusal(f"{self.keyword!r} is not a keyword", remedy, at="keyword")
        if self.size and self.grid:
            raise refusal("size and grid are both given", "Give one of them.", at="grid")
        return self

    def needs(self) -> Iterator[Need]:
        if self.grid:
            yield Need(self.parameter, math.prod(self.grid), tuple(self.grid))
        else:
            yield Need(self.parameter, self.size)

    def write(self, target: Path, member: Member) -> None:
        cells = member.values[self.parameter].ravel()
        if self.transform == "exp":
            with np.errstate(over="ignore"):
                cells = np.exp(cells)
            if np.isinf(cells).any():
                raise MemberFailedError(f"exp({self.parameter}) overflows: is it a logarithm?")
        with target.open("wb") as stream:
            write_grdecl(stream, {self.keyword: cells})


class TemplateInput(InputFile):
    type: Literal["template"]
    template: SourcePath
    _parts: list[bytes | Placeholder] = PrivateAttr()

    @model_validator(mode="after")
    def _parsed(self) -> Self:
        try:
            self._parts = parse_template(Path(self.template).read_bytes())
        except OSError as error:
            cause = f"{self.template} cannot be read: {error.strerror}"
            raise refusal(cause, "Name a text file.", at="template") from None
        except ValueError as error:
            remedy = "Write {{name}}, {{name[3]}} or {{name:12.4e}}, and do not save as UTF-16."
            raise refusal(f"{self.template} {error}", remedy, at="template") from None
        return self

    def needs(self) -> Iterator[Need]:
        for part in self._parts:
            if isinstance(part, Placeholder):
                yield Need(part.name, element=part) if part.index else Need(part.name, 1)

    def write(self, target: Path, member: Member) -> None:
        values = member.values
        filled = (part if isinstance(part, bytes) else part.fill(values) for part in self._parts)
        target.write_bytes(b"".join(filled))


class JsonInput(InputFile):
    """Every prior entry; `parameters` are those that a request must have."""

    type: Literal["json"]
    parameters: list[Name] = Field(default_factory=list)

    def needs(self) -> Iterator[Need]:
        return map(Need, self.parameters)

    def write(self, target: Path, member: Member) -> None:
        lists = {name: array.tolist() for name, array in member.values.items()}
        target.write_text(json.dumps(lists))
