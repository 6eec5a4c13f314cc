"""The properties that a deck has defined so far, and what its boxes and operators do to them."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from etda_core.errors import FormatError
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault, place, quoted
from etda_core.formats.grids import grdecl_syntax as syntax
from etda_core.formats.grids.grdecl_recipes import (
    ARITHMETIC,
    FILLED_FROM_THE_TOP,
    MULTIPLIER,
    Box,
    Imported,
    Recipe,
    Written,
    default_of,
)
from etda_core.spec.remedies import (
    DECIMAL,
    Remedy,
)
from etda_core.support.limits import Limits

Bounds = list[str]
"""A box's first and last cell along x, y and z; empty where they are defaulted."""

WRITE_OUT = "Export the property for every cell, without operators."
_MAX_COPY_DEPTH = 20
_MAX_PASSES = 100
_FREE_WORK = 10**6
_IN_EDIT = " in EDIT"
_NEEDS_SIZE = "needs the grid's size, from DIMENS or the request"


class ContextError(FormatError):
    """A keyword that another file, or the request's grid, could complete."""


class At(NamedTuple):
    source: SourceFile
    line: int | None

    def fault(self, cause: str, remedy: str) -> FormatError:
        return fault(self.source, self.line, cause, remedy)

    def lacking(self, cause: str) -> FormatError:
        remedy = "Read it through the deck that includes it, or export it for every cell."
        return ContextError(place(self.source, self.line), cause, remedy)


class Properties:
    """A fault is kept with the keyword that it spoils, so that the others can still be read."""

    def __init__(self, limits: Limits, shape: tuple[int, ...] | None) -> None:
        self._limits = limits
        self.shape = shape
        self.section = ""
        self.arrays: dict[str, Recipe | FormatError] = {}

    def get(self, keyword: str) -> Recipe | FormatError | None:
        return self.arrays.get(self._slot(keyword))

    def define(
        self,
        keyword: str,
        written: Written | Imported,
        at: At,
        bounds: Bounds | None,
        *,
        doubtful: bool = False,
    ) -> None:
        """`doubtful` values have commas that may be decimal marks."""
        size = written.size
        with self._spoiling(keyword, at):
            box = self._box(keyword, at, bounds)
            if doubtful and size != (box.size if box else self._cell_count):
                cause = f"a comma among the values of {keyword} may part them or mark decimals"
                raise at.fault(cause, Remedy("Say which with ", DECIMAL))
            if box and size != box.size:
                cause = f"{keyword} has {size} values, but its BOX has {box.size} cells"
                raise at.fault(cause, "Give one for each, or add ENDBOX.")
            before = (
                self._on_whole_grid(keyword, at, self.get(keyword)) if box else self.get(keyword)
            )
            if not isinstance(before, Recipe) or not (box or before.size == size):
                before = Recipe.blank(keyword, size)
            # A porosity that is defaulted, rather than outside the box, makes its cell inactive.
            is_filled = keyword in FILLED_FROM_THE_TOP or (keyword == "PORO" and box)
            if self.shape and is_filled and before.size == self._cell_count:
                written = written._replace(layer_size=math.prod(self.shape[1:]))
            self._store(keyword, at, before.then("EQUALS", written, box))

    def operate(
        self, operator: str, target: str, operand: str, bounds: Bounds | None, at: At
    ) -> None:
        with self._spoiling(target, at):
            if operator not in (*ARITHMETIC, "EQUALS", "COPY"):
                raise at.fault(f"{operator} of {target} is not supported", WRITE_OUT)
            box = self._box(target, at, bounds)
            if operator == "COPY":
                self._store(target, at, self._copied(operand, target, box, at))
            elif (number := syntax.number(operand)) is None:
                cause = f"{operator} of {target} has {quoted(operand)} for a number"
                raise at.fault(cause, "Give a number.")
            else:
                self._store(
                    target, at, self._before(operator, target, box, at).then(operator, number, box)
                )

    def fail(self, keyword: str, at: At, error: FormatError) -> None:
        if not isinstance(self.get(keyword), FormatError):
            self._store(keyword, at, error)

    def check_size(self, keyword: str, at: At, size: int) -> None:
        self._limits.check("grdecl_values", size, place(*at), f"values of {keyword}")

    def multiply_edits(self, at: At) -> list[str]:
        """Join each multiplier of EDIT with that of GRID, and return those that were in both."""
        joined = []
        for slot in [name for name in self.arrays if name.endswith(_IN_EDIT)]:
            keyword, edit = slot.removesuffix(_IN_EDIT), self.arrays.pop(slot)
            grid = self.arrays.get(keyword)
            if isinstance(grid, Recipe) and isinstance(edit, Recipe):
                joined.append(keyword)
                unequal = at.fault(f"{slot} has another size", WRITE_OUT)
                edit = grid.then("MULTIPLY", edit, None) if grid.size == edit.size else unequal
            self.arrays[keyword] = grid if isinstance(grid, FormatError) else edit
        return joined

    def _copied(self, origin: str, target: str, box: Box | None, at: At) -> Recipe:
        values = self.get(origin) or self.arrays.get(origin)
        if isinstance(values, FormatError):
            raise values
        if values is None or (box and values.size != self._cell_count):
            raise at.lacking(f"{target} is a COPY of {origin}, whose values are not given")
        return self._before("COPY", target, box, at).then("EQUALS", values, box) if box else values

    def _before(self, operator: str, target: str, box: Box | None, at: At) -> Recipe:
        """Return the values that an operator starts from."""
        before = self.get(target)
        if operator in ARITHMETIC and before is None and math.isnan(default_of(target)):
            raise at.lacking(f"{operator} of {target} needs the values before it")
        if operator == "EQUALS" and not box and self._cell_count:
            before = None
        return (
            before
            if isinstance(before, Recipe) and not box
            else self._on_whole_grid(target, at, before)
        )

    def _on_whole_grid(self, keyword: str, at: At, values: Recipe | FormatError | None) -> Recipe:
        if isinstance(values, FormatError):
            raise values
        if not (count := self._cell_count):
            raise at.lacking(f"{keyword} {_NEEDS_SIZE}")
        self.check_size(keyword, at, count)
        if values and values.size != count:
            cause = f"{keyword} has {values.size} values, but the grid has {count} cells"
            raise at.fault(cause, "Give one for each.")
        return values or Recipe.blank(keyword, count)

    def _box(self, keyword: str, at: At, bounds: Bounds | None) -> Box | None:
        if bounds is None:
            return None
        if not self.shape:
            raise at.lacking(f"a box of {keyword} {_NEEDS_SIZE}")
        cells = []
        for length, first, last in zip(self.shape[::-1], bounds[::2], bounds[1::2], strict=True):
            whole = re.fullmatch("[0-9]{0,9} [0-9]{0,9}", f"{first} {last}")
            if not whole or not 1 <= int(first or 1) <= int(last or length) <= length:
                box, grid = " ".join(bound or "1*" for bound in bounds), list(self.shape[::-1])
                cause = f"the box {quoted(box)} of {keyword} does not lie in the grid of {grid}"
                raise at.fault(cause, "Count cells from 1, along x, y and z.")
            cells.append(slice(int(first or 1) - 1, int(last or length)))
        return Box(self.shape, tuple(cells[::-1]))

    @property
    def _cell_count(self) -> int | None:
        return math.prod(self.shape) if self.shape else None

    def _slot(self, keyword: str) -> str:
        """A multiplier starts again from 1 in EDIT, and is then multiplied with that of GRID."""
        return keyword + _IN_EDIT * bool(self.section == "EDIT" and MULTIPLIER.fullmatch(keyword))

    @contextmanager
    def _spoiling(self, keyword: str, at: At) -> Iterator[None]:
        try:
            yield
        except FormatError as error:
            self.fail(keyword, at, error.with_traceback(None))

    def _store(self, keyword: str, at: At, outcome: Recipe | FormatError) -> None:
        if isinstance(outcome, Recipe) and (
            outcome.depth > _MAX_COPY_DEPTH
            or outcome.work > _MAX_PASSES * outcome.size + _FREE_WORK
        ):
            outcome = at.fault(f"{keyword} has too many operations", WRITE_OUT)
        if self.section != "RUNSPEC":
            self.arrays[self._slot(keyword)] = outcome
