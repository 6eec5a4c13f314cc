"""The input that writes a member's deck."""

import math
from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from etda_core.formats.contents import SourceFile
from etda_core.models.simulators.base import MemberFailedError
from etda_core.models.simulators.programs.base import Factors, WholeModel, fitted, parameter_of
from etda_core.models.simulators.programs.deck.faults import Faults
from etda_core.models.simulators.programs.deck.files import DeckFiles, encoded
from etda_core.models.simulators.programs.deck.keywords import Keyword, Keywords
from etda_core.models.simulators.programs.deck.messages import first_error
from etda_core.models.simulators.programs.deck.properties import Properties
from etda_core.spec.base import Label

VECTOR = r"F[A-Z0-9_]{1,7}|[WG][A-Z0-9_]{1,7}(:[^'/:\n]+)?|R[A-Z0-9_]{1,7}:[0-9]+|" + (
    r"(B[A-Z0-9_]{1,7}|C[A-Z0-9_]{1,7}:[^'/:\n]+):[0-9]+,[0-9]+,[0-9]+"
)
"""The field's, a well's or group's (or all of them), a region's, a block's or a connection's."""
_MULTIPLIED_BY = {
    "PERMX": ("permeability",),
    "PERMY": ("permeability",),
    "PERMZ": ("permeability", "vertical_ratio"),
    "PORO": ("porosity",),
}


class DeckInput(WholeModel):
    type: Literal["deck"]
    faults: list[Label] = Field(default_factory=list)
    """Whose multipliers the entry for faults holds, in its order."""
    vectors: list[Annotated[str, Field(pattern=f"^({VECTOR})$")]] = Field(default_factory=list)
    """To add to the summary."""
    by_cell: list[Literal["PERMX", "PERMY", "PERMZ", "PORO"]] = Field(default_factory=list)
    """The properties that only the simulator reads rightly, so that it has to multiply them."""
    encoding: str | None = None

    @cached_property
    def _keywords(self) -> Keywords:
        path = Path(self.model)
        keywords = Keywords(SourceFile(path, path.name, self.encoding))
        if keywords.faults:
            raise keywords.faults[0]
        return keywords

    @cached_property
    def _parts(self) -> tuple[DeckFiles, Properties, Faults]:
        return DeckFiles(self._keywords), Properties(self._keywords), Faults(self._keywords)

    def reads(self) -> list[Path]:
        return self._keywords.files

    def explain(self, folder: Path) -> str | None:
        return first_error(folder / self.path)

    def write_model(self, target: Path, factors: Factors, *, for_run: bool) -> None:
        keywords, (files, properties, faults) = self._keywords, self._parts
        of_faults = self._of_faults(factors)
        changes: dict[Keyword, bytes] = faults.changed(of_faults) if of_faults else {}
        added = [b"\n-- Multiplied by etda\nENDBOX\n\n", faults.added(of_faults)]
        for name in properties.given:
            if own := [one for one in _MULTIPLIED_BY[name] if one in factors]:
                product = math.prod(fitted(factors, one, keywords.shape) for one in own)
                by_cell = name in self.by_cell
                added.append(properties.multiplied(name, np.asarray(product), by_cell=by_cell))
        after_grid = keywords.section("EDIT", "PROPS")
        changes[after_grid] = b"".join(added) + f"{after_grid.name}\n".encode()
        heading = "" if keywords.named("SUMMARY") else "SUMMARY\n"
        summary = f"{heading}\n-- Added by etda\n{_summary(self.vectors)}\nSCHEDULE\n"
        changes[keywords.section("SCHEDULE")] = encoded(summary)
        if for_run:  # Nobody reads a member's restart files.
            changes |= dict.fromkeys(keywords.named("RPTRST"), b"")
        files.write(target, changes)

    def _of_faults(self, factors: Factors) -> dict[str, float]:
        if "faults" not in factors:
            return {}
        if len(values := factors["faults"].ravel().tolist()) != len(self.faults):
            cause = f"has {len(values)} values, but the simulator names {len(self.faults)} faults"
            raise MemberFailedError(f"{parameter_of('faults')} {cause}")
        return dict(zip(self.faults, values, strict=True))


def _summary(vectors: list[str]) -> str:
    """Return the SUMMARY keywords for keys such as FOPT, WOPR, WBHP:P1 and BPR:3,4,1."""
    owners: dict[str, list[list[str]]] = defaultdict(list)
    for vector in vectors:
        name, *parts = vector.split(":")
        owners[name].append(parts)
    lines = []
    for name, own in owners.items():
        lines.append(name)
        if name[0] in "BC":
            wells = ("".join(f"'{one}' " for one in parts[:-1]) for parts in own)
            cells = (parts[-1].replace(",", " ") for parts in own)
            lines += [f" {well}{cell} /" for well, cell in zip(wells, cells, strict=True)]
        elif name[0] != "F" and all(own):
            lines += [f" {one}" if name[0] == "R" else f" '{one}'" for (one,) in own]
        lines += ["/"] * (name[0] != "F")
    return "".join(f"{line}\n" for line in lines)
