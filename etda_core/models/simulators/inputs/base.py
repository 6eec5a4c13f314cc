"""What every input offers."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from etda_core.models.simulators.base import Member, MemberPath, Table
from etda_core.models.simulators.inputs.placeholders import Placeholder

Shape: TypeAlias = tuple[int, ...]


@dataclass(frozen=True)
class Need:
    """What an input asks of one prior entry."""

    name: str
    size: int | None = None
    grid: Shape | None = None
    """[nx, ny, nz], which a prior with several axes has to match."""
    element: Placeholder | None = None

    def misfit(self, shape: Shape) -> str | None:
        """Return what the simulator takes instead, if a prior of this shape does not do."""
        size = math.prod(shape)
        if self.size not in (None, size):
            return "one number" if self.size == 1 else f"{self.size} values"
        if self.grid and len(shape) > 1 and _long_axes(shape[::-1]) != _long_axes(self.grid):
            return f"a grid of {' × '.join(map(str, self.grid))} cells, x first"
        if self.element and not self.element.fits(shape, size):
            return str(self.element)
        return None


def _long_axes(shape: Shape) -> list[int]:
    return [length for length in shape if length > 1]


class InputFile(Table):
    path: MemberPath

    def needs(self) -> Iterator[Need]:
        """Yield what it asks of whole prior entries."""
        yield from ()

    def scalar_names(self) -> Iterator[tuple[str, str]]:
        """Yield each single number that it needs by name, and the place that does."""
        yield from ()

    def reads(self) -> list[Path]:
        """Return the files that it is made from, beyond those that its fields name."""
        return []

    def explain(self, folder: Path) -> str | None:
        """Return why the command has failed, if the files that it left say so."""
        return None

    @abstractmethod
    def write(self, target: Path, member: Member) -> None: ...
