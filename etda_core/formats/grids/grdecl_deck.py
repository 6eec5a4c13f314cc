"""Reading the arrays of a GRDECL file or a whole deck, as OPM does.

One pass learns each keyword's size and what the operators do to it, and keeps no values. A second
reads the one keyword that is wanted.
"""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import closing
from itertools import islice

from etda_core.errors import FormatError
from etda_core.formats.contents import LabelledArray, SourceFile
from etda_core.formats.faults import choose_key, fault, listed, place, quoted
from etda_core.formats.grids import grdecl_syntax as syntax
from etda_core.formats.grids.grdecl_recipes import (
    ARITHMETIC,
    FILLED_FROM_THE_TOP,
    MULTIPLIER,
    Box,
    Recipe,
    Written,
    default_of,
)
from etda_core.formats.grids.grdecl_syntax import Line
from etda_core.formats.side_files import UPLOAD_REMEDY, find_side_file
from etda_core.formats.text.decoding import TextFile
from etda_core.spec.files.uploads import MAX_LISTED_KEYS, FileSummary
from etda_core.support.limits import Limits

_MAX_KEYWORDS = 10_000
_MAX_INCLUDES = 1000
_MAX_DEPTH = 20
_MAX_PASSES = 100
_FREE_WORK = 10**6
_MAX_RECORD_ITEMS = 32
_WRITE_OUT = "Export the property for every cell, without operators."
_IN_EDIT = " in EDIT"


class _ContextError(FormatError):
    """A keyword that another file, or the request's grid, could complete."""


class Deck:
    def __init__(
        self,
        text: TextFile,
        limits: Limits,
        side_files: Mapping[str, SourceFile],
        shape: tuple[int, ...] | None = None,
    ) -> None:
        """`shape` is (nz, ny, nx), for a file that does not give it."""
        self._root, self._limits, self._side_files = text, limits, side_files
        self.shape = shape
        self._arrays: dict[str, Recipe | FormatError] = {}
        self._notes = dict.fromkeys(text.notes)
        self._section = ""
        self._box: list[str] | None = None
        self._open: list[TextFile] = []
        self._aliases: dict[str, str] = {}
        self._includes: list[str] = []
        self._unread: list[tuple[str, str]] = []
        """The name and section of each file that was not given."""
        self._known_since: dict[str, tuple[int, str]] = {}
        """How many files were unread when each keyword appeared, and its section."""
        self._ended = False
        self._scan(text)
        self._multiply_edits()

    @property
    def side_file_names(self) -> list[str]:
        return list(dict.fromkeys(self._includes))

    def describe(self) -> FileSummary:
        sizes = {name: one.size for name, one in self._arrays.items() if isinstance(one, Recipe)}
        faults = [one for one in self._arrays.values() if isinstance(one, FormatError)]
        if not sizes and not self._includes:
            self._require_keywords()
            if own := [one for one in faults if not isinstance(one, _ContextError)]:
                raise own[0]
        shapes = {name: [size] for name, size in islice(sizes.items(), MAX_LISTED_KEYS)}
        return FileSummary(
            format="grdecl",
            keys=list(shapes),
            key_count=len(sizes),
            shapes=shapes,
            shape=list(sizes.values()) if len(self._arrays) == len(sizes) == 1 else None,
            encoding=self._root.encoding_name,
            side_files=self.side_file_names,
            notes=[*self._notes, *map(str, faults[:MAX_LISTED_KEYS])],
        )

    def read(self, key: str | None) -> LabelledArray:
        source, unread = self._root.source, [name for name, _ in self._unread]
        known = {name.casefold() for name in self._arrays}
        if unread and not (key.casefold() in known if key else known):
            cause = f"does not give {key or 'an array'} without {listed(unread)}"
            raise fault(source, None, cause, UPLOAD_REMEDY)
        self._require_keywords()
        keyword = choose_key(source, key, self._arrays, "keyword")
        if isinstance(recipe := self._arrays[keyword], FormatError):
            raise FormatError(*recipe.args)
        since, section = self._known_since[keyword]
        later = [name for name, within in self._unread[since:] if within in (section, "EDIT")]
        doubt = (
            f"{source.name} includes {listed(later)}, which was not read and may change {keyword}"
        )
        return LabelledArray(recipe.values(), doubts=(doubt,) if later else ())

    def has(self, keyword: str) -> bool:
        return keyword in self._arrays

    def _require_keywords(self) -> None:
        if not self._arrays:
            remedy = "Give a keyword such as PERMX, its values and a closing slash."
            raise fault(self._root.source, None, "holds no keyword with values", remedy)

    @property
    def _source(self) -> SourceFile:
        return (self._open[-1] if self._open else self._root).source

    def _scan(self, text: TextFile) -> None:
        self._open.append(text)
        with closing(syntax.lines(text)) as lines:
            previous = None
            line = next(lines, None)
            while line is not None and not self._ended and line.keyword != "ENDINC":
                keyword, following = line.keyword, None
                if keyword in syntax.ENDINGS:
                    self._ended = True
                elif keyword is None:
                    if previous and line.words:
                        cause = f"{previous} has more values after its closing slash"
                        self._refuse(previous, line, cause, "Keep one slash, after the last value.")
                elif keyword in syntax.OPERATORS:
                    self._operator(keyword, line, lines)
                elif keyword in syntax.DIRECTIVES:
                    self._directive(keyword, line, lines)
                else:
                    following = self._keyword(keyword, line, lines)
                previous = keyword if keyword and self._slot(keyword) in self._arrays else None
                line = following or next(lines, None)
        self._open.pop()

    def _directive(self, keyword: str, line: Line, lines: Iterator[Line]) -> None:
        if keyword in syntax.SECTIONS:
            self._section, self._box = keyword, None
        elif keyword == "ENDBOX":
            self._box = None
        elif keyword == "BOX":
            self._box = _bounds(self._record(keyword, _own_items(line), lines))
        elif keyword == "TITLE":
            next(lines, None)
        elif keyword in ("DIMENS", "SPECGRID"):
            sides = self._record(keyword, _own_items(line), lines)[:3]
            if len(sides) == 3 and all(re.fullmatch("[1-9][0-9]{0,8}", side) for side in sides):
                self.shape = tuple(map(int, reversed(sides)))
        elif keyword == "PATHS":
            for _, items in self._records(keyword, line, lines):
                self._aliases[items[0]] = items[-1]
        elif keyword in syntax.INCLUSIONS:
            for name in self._record(keyword, _own_items(line), lines)[:1]:
                self._include(keyword, name, line)
        else:
            end = syntax.SKIPPED_BLOCKS[keyword]
            next((line for line in lines if line.keyword == end), None)

    def _include(self, keyword: str, name: str, line: Line) -> None:
        name = re.sub(
            r"\$(\w+)", lambda alias: self._aliases.get(alias[1], alias[0]), name, count=1
        )
        name = name.encode(errors="replace").decode()
        source = None
        if keyword == "INCLUDE":
            self._includes.append(name)
            source = find_side_file(name, self._includes, self._side_files)
        if len(self._includes) > _MAX_INCLUDES or len(self._open) > _MAX_DEPTH:
            cause = f"{quoted(name)} includes itself, or is one of over {_MAX_INCLUDES:,} files"
            raise fault(self._source, line.number, cause, _WRITE_OUT)
        if source is not None:
            self._scan(TextFile.open(source))
            return
        self._unread.append((name, self._section))
        way = "is followed only to side_files" if keyword == "INCLUDE" else "is not followed"
        self._notes[f"{keyword} {way}: keywords are as the files at hand give them."] = None

    def _keyword(self, keyword: str, first: Line, lines: Iterator[Line]) -> Line | None:
        """Count a keyword's values. Return the line after them if it had to be read."""
        size, commas = 0, set()
        own = first.without_keyword()
        # Other text beside a keyword is a remark.
        beside = syntax.count_values(own.words) is not None or (
            own.closed and syntax.starts_as_number(own.words)
        )
        line = own if beside else next(lines, None)
        while line is not None:
            if (count := syntax.count_values(line.words)) is None:
                break
            size += count
            commas.add(line.commas)
            self._check_size(keyword, line, size)
            if line.closed:
                if size:
                    doubtful = commas - {""} == {"may be decimal"}
                    self._define(keyword, first, size, beside=beside, doubtful=doubtful)
                return None
            line = next(lines, None)

        starts_anew = line is None or (line.number > first.number and line.is_lone_keyword)
        if line is not None and not starts_anew and (size or syntax.starts_as_number(line.words)):
            word = next(word for word in line.words if syntax.count_values([word]) is None)
            cause = f"{quoted(word)} among the values of {keyword} is not a number"
            self._refuse(keyword, line, cause, "Use decimal points, and -- before a comment.")
            while line is not None and not line.closed:
                line = next(lines, None)
            return None
        if size:
            cause = f"the values of {keyword} have no closing slash, so some may be missing"
            self._refuse(keyword, first, cause, "End them with /.")
        return None if line is None or line.number == first.number else line

    def _define(self, keyword: str, line: Line, size: int, *, beside: bool, doubtful: bool) -> None:
        try:
            box = self._cells(keyword, line, self._box)
            expected = box.size if box else self._cell_count
            if doubtful and size != expected:
                cause = f"a comma among the values of {keyword} may part them or mark decimals"
                raise fault(self._source, line.number, cause, "Say which: ?decimal=. or ?decimal=,")
            if box and size != box.size:
                cause = f"{keyword} has {size} values, but its BOX has {box.size} cells"
                raise fault(self._source, line.number, cause, "Give one for each, or add ENDBOX.")
            before = self._arrays.get(self._slot(keyword))
            if box:
                before = self._so_far(keyword, line)
            elif not isinstance(before, Recipe) or before.size != size:
                before = Recipe.blank(keyword, size)
            layer = None
            # A porosity that is defaulted, rather than outside the box, makes its cell inactive.
            is_filled = keyword in FILLED_FROM_THE_TOP or (keyword == "PORO" and box)
            if self.shape and is_filled and before.size == self._cell_count:
                layer = math.prod(self.shape[1:])
            written = Written(self._open[-1], line.number, size, beside, layer)
            self._store(keyword, line, before.then("EQUALS", written, box))
        except FormatError as error:
            self._fail(keyword, line, error)

    def _operator(self, operator: str, line: Line, lines: Iterator[Line]) -> None:
        bounds = self._box
        for start, record in self._records(operator, line, lines):
            items = [item.upper() for item in record]
            names = items[:2] if operator in ("COPY", "COPYREG") else items[:1]
            if len(items) < 2 or not all(map(syntax.KEYWORD.fullmatch, names)):
                cause = f"{quoted(' '.join(items))} is not a record of {operator}"
                raise fault(self._source, start.number, cause, f"Close {operator} with a lone /.")
            # A record without a box takes the box of the record before it.
            bounds = _bounds(items[2:]) or bounds
            try:
                self._store(names[-1], start, self._operated(operator, items, bounds, start))
            except FormatError as error:
                self._fail(names[-1], start, error)

    def _operated(
        self, operator: str, items: list[str], bounds: list[str] | None, line: Line
    ) -> Recipe:
        target = items[1] if operator.startswith("COPY") and operator != "COPYBOX" else items[0]
        if operator not in (*ARITHMETIC, "EQUALS", "COPY"):
            raise fault(
                self._source, line.number, f"{operator} of {target} is not supported", _WRITE_OUT
            )
        box = self._cells(target, line, bounds)
        operand: float | Recipe | FormatError | None
        if operator == "COPY":
            operand = self._arrays.get(self._slot(items[0])) or self._arrays.get(items[0])
            if isinstance(operand, FormatError):
                raise operand
            if operand is None or (box and operand.size != self._cell_count):
                raise self._lacking(
                    line, f"{target} is a COPY of {items[0]}, whose values are not given"
                )
            if not box:
                return operand
        elif (operand := syntax.number(items[1])) is None:
            cause = f"{operator} of {target} has {quoted(items[1])} for a number"
            raise fault(self._source, line.number, cause, "Give a number.")
        before = self._arrays.get(self._slot(target))
        if operator in ARITHMETIC and before is None and math.isnan(default_of(target)):
            raise self._lacking(line, f"{operator} of {target} needs the values before it")
        if operator == "EQUALS" and not box and self._cell_count:
            before = None
        elif isinstance(before, FormatError):
            raise before
        if before is None or box:
            before = self._so_far(target, line, anew=before is None)
        return before.then(operator if operator in ARITHMETIC else "EQUALS", operand, box)

    def _so_far(self, keyword: str, line: Line, *, anew: bool = False) -> Recipe:
        """Return the keyword's values on the whole grid."""
        if not self._cell_count:
            raise self._lacking(
                line, f"{keyword} needs the grid's size, from DIMENS or the request"
            )
        self._check_size(keyword, line, self._cell_count)
        before = None if anew else self._arrays.get(self._slot(keyword))
        if isinstance(before, FormatError):
            raise before
        if before and before.size != self._cell_count:
            cause = f"{keyword} has {before.size} values, but the grid has {self._cell_count} cells"
            raise fault(self._source, line.number, cause, "Give one for each.")
        return before or Recipe.blank(keyword, self._cell_count)

    def _cells(self, keyword: str, line: Line, bounds: list[str] | None) -> Box | None:
        if bounds is None:
            return None
        if not self.shape:
            raise self._lacking(
                line, f"a box of {keyword} needs the grid's size, from DIMENS or the request"
            )
        cells = []
        for length, first, last in zip(self.shape[::-1], bounds[::2], bounds[1::2], strict=True):
            whole = re.fullmatch("[0-9]{0,9} [0-9]{0,9}", f"{first} {last}")
            if not whole or not 1 <= int(first or 1) <= int(last or length) <= length:
                box, grid = " ".join(bound or "1*" for bound in bounds), list(self.shape[::-1])
                cause = f"the box {quoted(box)} of {keyword} does not lie in the grid of {grid}"
                raise fault(
                    self._source, line.number, cause, "Count cells from 1, along x, y and z."
                )
            cells.append(slice(int(first or 1) - 1, int(last or length)))
        return Box(self.shape, tuple(cells[::-1]))

    @property
    def _cell_count(self) -> int | None:
        return math.prod(self.shape) if self.shape else None

    def _slot(self, keyword: str) -> str:
        """A multiplier starts again from 1 in EDIT, and is then multiplied with that of GRID."""
        return keyword + _IN_EDIT * bool(self._section == "EDIT" and MULTIPLIER.fullmatch(keyword))

    def _multiply_edits(self) -> None:
        for slot in [name for name in self._arrays if name.endswith(_IN_EDIT)]:
            keyword, edit = slot.removesuffix(_IN_EDIT), self._arrays.pop(slot)
            grid = self._arrays.get(keyword)
            if isinstance(grid, Recipe) and isinstance(edit, Recipe):
                self._notes[f"{keyword} is that of GRID times that of EDIT, as in OPM."] = None
                unequal = fault(self._source, None, f"{slot} has another size", _WRITE_OUT)
                edit = grid.then("MULTIPLY", edit, None) if grid.size == edit.size else unequal
            self._arrays[keyword] = grid if isinstance(grid, FormatError) else edit

    def _check_size(self, keyword: str, line: Line, size: int) -> None:
        if size > self._limits.grdecl_values:
            where = place(self._source, line.number)
            self._limits.check("grdecl_values", size, where, f"values of {keyword}")

    def _lacking(self, line: Line, cause: str) -> FormatError:
        remedy = "Read it through the deck that includes it, or export it for every cell."
        return _ContextError(place(self._source, line.number), cause, remedy)

    def _refuse(self, keyword: str, line: Line, cause: str, remedy: str) -> None:
        self._fail(keyword, line, fault(self._source, line.number, cause, remedy))

    def _fail(self, keyword: str, line: Line, error: FormatError) -> None:
        if not isinstance(self._arrays.get(self._slot(keyword)), FormatError):
            self._store(keyword, line, error)

    def _store(self, keyword: str, line: Line, outcome: Recipe | FormatError) -> None:
        if isinstance(outcome, Recipe) and (
            outcome.depth > _MAX_DEPTH or outcome.work > _MAX_PASSES * outcome.size + _FREE_WORK
        ):
            outcome = fault(
                self._source, line.number, f"{keyword} has too many operations", _WRITE_OUT
            )
        if self._section != "RUNSPEC":
            self._arrays[self._slot(keyword)] = outcome
            self._known_since.setdefault(keyword, (len(self._unread), self._section))
        if len(self._arrays) > _MAX_KEYWORDS:
            cause = f"has over {_MAX_KEYWORDS:,} keywords"
            raise fault(self._source, line.number, cause, "Keep those that you need.")

    def _records(
        self, keyword: str, line: Line, lines: Iterator[Line]
    ) -> Iterator[tuple[Line, list[str]]]:
        start = _own_items(line)
        while True:
            if not start.words and not start.closed:
                start = next(lines, start)
            if not (items := self._record(keyword, start, lines)):
                return
            yield start, items
            start = Line(start.number, [], closed=False)

    def _record(self, keyword: str, first: Line, lines: Iterator[Line]) -> list[str]:
        words = list(first.words)
        line: Line | None = first
        while line is not None and not line.closed and len(words) <= _MAX_RECORD_ITEMS:
            line = next(lines, None)
            words += line.words if line else []
        if line is None or not line.closed:
            cause = f"{keyword} is not closed"
            remedy = "End each record with /, and a list of records with / on a line of its own."
            raise fault(self._source, first.number, cause, remedy)
        return [word.strip("'\"").strip() for word in words]


def _own_items(line: Line) -> Line:
    """Return what follows a keyword on its line, unless that is a remark."""
    own = line.without_keyword()
    is_data = own.closed or all(re.match(r"[0-9'\"]", word) for word in own.words)
    return own if is_data else Line(line.number, [], closed=False)


def _bounds(items: list[str]) -> list[str] | None:
    """Return a box's six bounds, empty where defaulted; None if all are."""
    bounds: list[str] = []
    for item in items:
        repeat = re.fullmatch(r"([0-9]?)\*(.*)", item)
        bounds += [repeat[2]] * int(repeat[1] or 1) if repeat else [item]
    return [*bounds, *[""] * 6][:6] if any(bounds) else None
