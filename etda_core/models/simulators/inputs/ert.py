"""The files that ERT puts in a run's folder. Like ERT, they have six digits, except in JSON."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from pydantic import Field

from etda_core.formats.ert.config.substitutions import substitute
from etda_core.models.simulators.base import Member, MemberFailedError, SourcePath
from etda_core.models.simulators.inputs.base import InputFile
from etda_core.spec.base import Label


class ErtTemplateInput(InputFile):
    """Text in which <name> stands for a scalar or one of `defines`. Any other stays as it is."""

    type: Literal["ert_template"]
    template: SourcePath
    defines: dict[str, str] = Field(default_factory=dict)

    def write(self, target: Path, member: Member) -> None:
        template = Path(self.template)
        try:
            text = template.read_bytes().decode("utf-8-sig", errors="surrogateescape")
        except OSError as error:
            raise MemberFailedError(f"{template.name} cannot be read: {error.strerror}") from None
        numbers = {f"<{name}>": f"{value:g}" for name, value in member.scalars.items()}
        filled = substitute(text, self.defines | member.labels | numbers, template.name)
        target.write_bytes(filled.encode(errors="surrogateescape"))


class ErtParametersInput(InputFile):
    """parameters.json if the path ends in .json, and else parameters.txt."""

    type: Literal["ert_parameters"]
    groups: dict[Label, list[Label]]
    logarithms: list[Label] = Field(default_factory=list)
    """The scalars whose base-10 logarithm the text has too."""

    def scalar_names(self) -> Iterator[tuple[str, str]]:
        return ((name, self.path) for names in self.groups.values() for name in names)

    def write(self, target: Path, member: Member) -> None:
        rows = [
            (group, name, member.scalars.get(name, member.scalars_in_lower_case[name.lower()]))
            for group, names in self.groups.items()
            for name in names
        ]
        if target.suffix == ".json":
            document = {name: {"value": value} for _, name, value in rows}
            target.write_text(json.dumps(document, indent=0))
            return
        wanted = set(self.logarithms)
        rows += [
            (f"LOG10_{group}", name, math.log10(value))
            for group, name, value in rows
            if name in wanted and value > 0
        ]
        lines = (f"{group}:{name} {value:g}\n" for group, name, value in rows)
        target.write_text("".join(lines), encoding="utf-8")
