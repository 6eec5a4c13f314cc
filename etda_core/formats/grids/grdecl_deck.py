"""Reading the arrays of a GRDECL file or a whole deck, as OPM does.

One pass learns each keyword's size and what the operators do to it, and keeps no values. A second
reads the one keyword that is wanted.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import partial
from itertools import islice

from etda_core.errors import FormatError
from etda_core.formats.contents import LabelledArray, SourceFile
from etda_core.formats.faults import choose_key, fault, listed, quoted
from etda_core.formats.grids import grdecl_syntax as syntax
from etda_core.formats.grids.eclipse import EclipseFile
from etda_core.formats.grids.grdecl_properties import (
    WRITE_OUT,
    At,
    Bounds,
    ContextError,
    Properties,
)
from etda_core.formats.grids.grdecl_recipes import Imported, Recipe, Written
from etda_core.formats.grids.grdecl_records import beside, record, records, unquoted
from etda_core.formats.grids.grdecl_syntax import Line
from etda_core.formats.side_files import UPLOAD_REMEDY, find_side_file
from etda_core.formats.text.decoding import TextFile
from etda_core.spec.files.uploads import MAX_LISTED_KEYS, FileSummary
from etda_core.support.limits import Limits

_MAX_KEYWORDS = 10_000
_MAX_INCLUDES = 1000
_MAX_DEPTH = 20


class Deck:
    def __init__(
        self,
        text: TextFile,
        limits: Limits,
        side_files: Mapping[str, SourceFile],
        shape: tuple[int, ...] | None = None,
        *,
        imports: Mapping[str, EclipseFile] | None = None,
        only_grid: bool = False,
    ) -> None:
        """`shape` is (nz, ny, nx), for a file that does not give it. `imports` are the files that
        IMPORT names. With `only_grid`, the arrays are as the GRID section leaves them.
        """
        self._imports = imports or {}
        self._endings = syntax.ENDINGS | ({"EDIT", "PROPS"} if only_grid else set())
        self._root, self._limits, self._side_files = text, limits, side_files
        self._properties = Properties(limits, shape)
        self._arrays = self._properties.arrays
        self._notes = dict.fromkeys(text.notes)
        self._box: Bounds | None = None
        self._open: list[TextFile] = []
        self._aliases: dict[str, str] = {}
        self._includes: list[str] = []
        self._unread: list[tuple[str, str]] = []
        """The name and section of each file that was not given."""
        self._known_since: dict[str, tuple[int, str]] = {}
        """How many files were unread when each keyword appeared, and its section."""
        self._ended = False
        self._scan(text)
        for keyword in self._properties.multiply_edits(At(text.source, None)):
            self._notes[f"{keyword} is that of GRID times that of EDIT, as in OPM."] = None

    @property
    def shape(self) -> tuple[int, ...] | None:
        return self._properties.shape

    @property
    def side_file_names(self) -> list[str]:
        return list(dict.fromkeys(self._includes))

    def describe(self) -> FileSummary:
        sizes = {name: one.size for name, one in self._arrays.items() if isinstance(one, Recipe)}
        faults = [one for one in self._arrays.values() if isinstance(one, FormatError)]
        if not sizes and not self._includes:
            self._require_keywords()
            if own := [one for one in faults if not isinstance(one, ContextError)]:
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

    def _at(self, line: Line) -> At:
        return At(self._open[-1].source, line.number)

    def _scan(self, text: TextFile) -> None:
        self._open.append(text)
        with closing(syntax.lines(text)) as lines:
            previous = None
            line = next(lines, None)
            while line is not None and not self._ended and line.keyword != "ENDINC":
                keyword, following = line.keyword, None
                if keyword in self._endings:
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
                    self._note_keyword(keyword, line)
                previous = keyword if keyword and self._properties.get(keyword) else None
                line = following or next(lines, None)
        self._open.pop()

    def _directive(self, keyword: str, line: Line, lines: Iterator[Line]) -> None:
        if keyword in syntax.SECTIONS:
            self._properties.section, self._box = keyword, None
        elif keyword == "ENDBOX":
            self._box = None
        elif keyword == "BOX":
            self._box = _bounds(self._record(keyword, line, lines))
        elif keyword == "TITLE":
            next(lines, None)
        elif keyword in ("DIMENS", "SPECGRID"):
            sides = self._record(keyword, line, lines)[:3]
            if len(sides) == 3 and all(re.fullmatch("[1-9][0-9]{0,8}", side) for side in sides):
                self._properties.shape = tuple(map(int, reversed(sides)))
        elif keyword == "PATHS":
            for _, items in self._records(keyword, line, lines):
                self._aliases[items[0]] = items[-1]
        elif keyword in syntax.INCLUSIONS:
            for name in self._record(keyword, line, lines)[:1]:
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
        if keyword == "IMPORT" and (file := self._imports.get(name)):
            for array, size in file.sizes.items():
                imported = Imported(partial(file.values, array), size)
                self._properties.define(array, imported, self._at(line), self._box)
                self._note_keyword(array, line)
            return
        if keyword == "INCLUDE":
            self._includes.append(name)
            source = find_side_file(name, self._includes, self._side_files)
        if len(self._includes) > _MAX_INCLUDES or len(self._open) > _MAX_DEPTH:
            cause = f"{quoted(name)} includes itself, or is one of over {_MAX_INCLUDES:,} files"
            raise self._at(line).fault(cause, WRITE_OUT)
        if source is not None:
            self._scan(TextFile.open(source))
            return
        self._unread.append((name, self._properties.section))
        way = "is followed only to side_files" if keyword == "INCLUDE" else "is not followed"
        self._notes[f"{keyword} {way}: keywords are as the files at hand give them."] = None

    def _keyword(self, keyword: str, first: Line, lines: Iterator[Line]) -> Line | None:
        """Count a keyword's values. Return the line after them if it had to be read."""
        size, commas = 0, set()
        own = first.without_keyword()
        # Other text beside a keyword is a remark.
        is_beside = syntax.count_values(own.words) is not None or (
            own.closed and syntax.starts_as_number(own.words)
        )
        line = own if is_beside else next(lines, None)
        while line is not None:
            if (count := syntax.count_values(line.words)) is None:
                break
            size += count
            commas.add(line.commas)
            if size > self._limits.grdecl_values:
                self._properties.check_size(keyword, self._at(line), size)
            if line.closed:
                if size:
                    doubtful = commas - {""} == {"may be decimal"}
                    written = Written(self._open[-1], first.number, size, is_beside)
                    at = self._at(first)
                    self._properties.define(keyword, written, at, self._box, doubtful=doubtful)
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

    def _operator(self, operator: str, line: Line, lines: Iterator[Line]) -> None:
        bounds = self._box
        for start, written in self._records(operator, line, lines):
            items = [item.upper() for item in written]
            names = items[:2] if operator in ("COPY", "COPYREG") else items[:1]
            if len(items) < 2 or not all(map(syntax.KEYWORD.fullmatch, names)):
                cause = f"{quoted(' '.join(items))} is not a record of {operator}"
                raise self._at(start).fault(cause, f"Close {operator} with a lone /.")
            # A record without a box takes the box of the record before it.
            bounds = _bounds(items[2:]) or bounds
            operand = items[0] if len(names) == 2 else items[1]
            self._properties.operate(operator, names[-1], operand, bounds, self._at(start))
            self._note_keyword(names[-1], start)

    def _note_keyword(self, keyword: str, line: Line) -> None:
        if self._properties.get(keyword) is not None:
            self._known_since.setdefault(keyword, (len(self._unread), self._properties.section))
        if len(self._arrays) > _MAX_KEYWORDS:
            cause = f"has over {_MAX_KEYWORDS:,} keywords"
            raise self._at(line).fault(cause, "Keep those that you need.")

    def _refuse(self, keyword: str, line: Line, cause: str, remedy: str) -> None:
        self._properties.fail(keyword, self._at(line), self._at(line).fault(cause, remedy))

    def _records(
        self, keyword: str, line: Line, lines: Iterator[Line]
    ) -> Iterator[tuple[Line, list[str]]]:
        found = records(self._open[-1].source, keyword, line, lines)
        return ((start, unquoted(whole.words)) for start, whole in found if whole.words)

    def _record(self, keyword: str, line: Line, lines: Iterator[Line]) -> list[str]:
        return unquoted(record(self._open[-1].source, keyword, beside(line), lines).words)


def _bounds(items: list[str]) -> Bounds | None:
    """Return a box's six bounds, empty where defaulted; None if all are."""
    bounds: list[str] = []
    for item in items:
        repeat = re.fullmatch(r"([0-9]?)\*(.*)", item)
        bounds += [repeat[2]] * int(repeat[1] or 1) if repeat else [item]
    return [*bounds, *[""] * 6][:6] if any(bounds) else None
