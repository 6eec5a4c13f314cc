"""A PEST template file as an input."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, Self

from pydantic import PrivateAttr, model_validator

from etda_core.formats.contents import SourceFile
from etda_core.formats.pest.templates import Template
from etda_core.models.simulators.base import Member, SourcePath, faults_at
from etda_core.models.simulators.inputs.base import InputFile


class PestTemplateInput(InputFile):
    type: Literal["pest_template"]
    template: SourcePath
    point: bool = True
    exponent: bool = True
    zeros: bool = False
    _parsed: Template = PrivateAttr()

    @model_validator(mode="after")
    def _parse(self) -> Self:
        path = Path(self.template)
        with faults_at("template"):
            self._parsed = Template.read(SourceFile(path, path.name))
        return self

    def scalar_names(self) -> Iterator[tuple[str, str]]:
        template = self._parsed
        return ((one.name, f"{template.source.name}, line {one.line}") for one in template.spaces)

    def write(self, target: Path, member: Member) -> None:
        style = {"point": self.point, "exponent": self.exponent, "zeros": self.zeros}
        target.write_bytes(self._parsed.fill(member.scalars_in_lower_case, **style))
