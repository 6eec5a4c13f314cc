"""A deck's property as the steps that make it, so that only the one wanted is ever computed."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from etda_core.formats.grids import grdecl_syntax as syntax
from etda_core.formats.text.decoding import TextFile
from etda_core.support.arrays import FloatArray, Vector

ARITHMETIC = {
    "MULTIPLY": np.multiply,
    "ADD": np.add,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}
MULTIPLIER = re.compile(r"MULT([XYZ]-?|PV)")
_ONE_BY_DEFAULT = re.compile(rf"{MULTIPLIER.pattern}|NTG|(ACT|SAT|PVT|EQL|FIP|IMB|END|MULT)NUM")
FILLED_FROM_THE_TOP = frozenset({"PERMX", "PERMY", "PERMZ"})
_BATCH_WORDS = 2**15


class Box(NamedTuple):
    """Cells of a grid. Both fields are by layer, row and column."""

    grid: tuple[int, ...]
    cells: tuple[slice, ...]

    @property
    def size(self) -> int:
        return math.prod(part.stop - part.start for part in self.cells)


class Written(NamedTuple):
    """The values after a keyword."""

    text: TextFile
    line: int
    size: int
    after_keyword: bool
    """Whether they start on the keyword's own line."""
    layer_size: int | None = None
    """Set if cells left without a value take that of the top layer."""

    def values(self) -> Vector:
        values, done = np.empty(self.size), 0
        for words in self._batches():
            done = syntax.expand(words, values, done)
        return values

    def _batches(self) -> Iterator[list[str]]:
        words: list[str] = []
        with closing(syntax.lines(self.text, self.line + (not self.after_keyword))) as lines:
            first = [next(lines).without_keyword()] if self.after_keyword else []
            for line in chain(first, lines):
                words += line.words
                if line.closed or len(words) > _BATCH_WORDS:
                    yield words
                    words = []
                if line.closed:
                    return


class Imported(NamedTuple):
    """As `Written`, from a binary file."""

    values: Callable[[], Vector]
    size: int
    layer_size: int | None = None


@dataclass(frozen=True, eq=False)
class Recipe:
    """The last step, and through `before` all the others."""

    size: int
    operator: str
    """One of ARITHMETIC, or EQUALS."""
    operand: "float | Written | Imported | Recipe"
    box: Box | None = None
    before: "Recipe | None" = None
    work: int = 0
    """The cells that all steps touch."""
    depth: int = 0
    """Of copies within copies."""

    @classmethod
    def blank(cls, keyword: str, size: int) -> Self:
        return cls(size, "EQUALS", default_of(keyword))

    def then(
        self, operator: str, operand: "float | Written | Imported | Recipe", box: Box | None
    ) -> "Recipe":
        work, depth = self.work + (box.size if box else self.size), self.depth
        if isinstance(operand, Recipe):
            work, depth = work + operand.size + operand.work, max(depth, operand.depth + 1)
        return Recipe(self.size, operator, operand, box, self, work, depth)

    def values(self) -> Vector:
        steps = [self]
        while steps[-1].before is not None:
            steps.append(steps[-1].before)
        values = np.empty(self.size)
        with np.errstate(all="ignore"):
            for step in reversed(steps):
                step._apply(values)
        return values

    def _apply(self, values: Vector) -> None:
        target, operand = self._within(values), self.operand
        if isinstance(operand, Written | Imported):
            written = operand.values().reshape(target.shape)
            np.copyto(target, written, where=~np.isnan(written))
            if operand.layer_size:
                layers = values.reshape(-1, operand.layer_size)
                np.copyto(layers[1:], layers[0], where=np.isnan(layers[1:]))
            return
        other = self._within(operand.values()) if isinstance(operand, Recipe) else operand
        if self.operator == "EQUALS":
            target[...] = other
        else:
            ARITHMETIC[self.operator](target, other, out=target)

    def _within(self, values: Vector) -> FloatArray:
        return values if self.box is None else values.reshape(self.box.grid)[self.box.cells]


def default_of(keyword: str) -> float:
    return 1.0 if _ONE_BY_DEFAULT.fullmatch(keyword) else math.nan
