"""The files that a simulator's predictions are read from."""

import json
import math
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, PrivateAttr, field_validator, model_validator

from etda_core.errors import FormatError
from etda_core.formats.case_files import spelling_on_disk
from etda_core.formats.contents import SourceFile
from etda_core.formats.pest.instructions import Instructions
from etda_core.formats.text.decoding import TextFile
from etda_core.models.simulators.base import (
    AnyPath,
    MemberFailedError,
    MemberPath,
    SourcePath,
    Table,
    faults_at,
)
from etda_core.models.simulators.programs.modflow.definition import ModflowOutput
from etda_core.models.simulators.text import Lines, name_key, parse_number, read_numbers, read_pairs
from etda_core.spec.base import Index, Label
from etda_core.support.arrays import Vector

MAX_TEXT_BYTES = 2**26
_SUMMARY_EXTENSION = r"\.(?:F?SMSPEC|F?UNSMRY|[SA]\d{4})"


class SummaryOutput(Table):
    """Eclipse summary files; `path` is the case, without an extension."""

    type: Literal["summary"]
    path: MemberPath
    keep: tuple[Label, ...] = Field((), strict=False)
    """Vectors to keep at every report step, observed or not, such as "FOPT" or "WOPR:*"."""
    zone_map: AnyPath | None = None
    """Lines of a layer and its zones, which RFT observations that name a zone are checked by."""

    @field_validator("path")
    @classmethod
    def _case(cls, path: str) -> str:
        return re.sub(rf"(?<=[^/.])(?:{_SUMMARY_EXTENSION}|\.DATA)$", "", path, flags=re.IGNORECASE)

    def files(self, folder: Path) -> list[Path]:
        case = folder / self.path
        pattern = re.compile(
            rf"{re.escape(case.name)}(?:{_SUMMARY_EXTENSION}|\.F?RFT)", re.IGNORECASE
        )
        return [path for path in case.parent.glob("*") if pattern.fullmatch(path.name)]

    def read(
        self, folder: Path, keys: Sequence[str], dates: Sequence[str], *, interpolate: bool
    ) -> Vector:
        from etda_core.models.simulators.summary import read_summary

        return read_summary(folder / self.path, self.path, keys, dates, interpolate=interpolate)

    def kept(self, folder: Path) -> dict[str, float]:
        from etda_core.models.simulators.summary import whole_vectors

        return whole_vectors(folder / self.path, self.path, self.keep) if self.keep else {}


class TextOutput(Table):
    path: MemberPath
    decimal: Literal[".", ","] | None = None

    def files(self, folder: Path) -> list[Path]:
        return [folder / self.path]

    def load(self, folder: Path) -> tuple[SourceFile, Lines]:
        source = SourceFile(folder / self.path, self.path)
        try:
            if not source.path.is_file():
                raise MemberFailedError(f"the simulator did not write {self.path}")
            if source.path.stat().st_size > MAX_TEXT_BYTES:
                raise MemberFailedError(f"{self.path} is larger than {MAX_TEXT_BYTES >> 20} MiB")
            return source, list(TextFile.open(source).lines())
        except OSError as error:
            raise MemberFailedError(f"{self.path} cannot be read: {error.strerror}") from None
        except FormatError as error:  # Its remedy speaks of uploads.
            raise MemberFailedError(f"{error.field}: {error.cause}") from None


class NumbersOutput(TextOutput):
    """A text file of numbers, known by their positions."""

    type: Literal["numbers"]
    key: Label | None = None
    skip_lines: Index = 0
    column: Index | Label | None = None
    active: MemberPath | None = None
    """A file that the run may write, with 0 for each number that means nothing."""
    keep: bool = False

    @property
    def response(self) -> str:
        """What `observations.keys` calls this file."""
        return self.key or self.path

    def kept(self, folder: Path) -> dict[str, float]:
        numbers = self._numbers(folder) if self.keep else []
        return {f"{self.response}[{index}]": value for index, value in enumerate(numbers)}

    def _numbers(self, folder: Path) -> list[float]:
        source, lines = self.load(folder)
        numbers = read_numbers(
            source, lines, skip=self.skip_lines, column=self.column, decimal=self.decimal
        )
        if self.active and (folder / self.active).exists():
            source, lines = self.model_copy(update={"path": self.active}).load(folder)
            flags = read_numbers(source, lines, skip=0, column=None, decimal=self.decimal)
            numbers = [one if flag else math.nan for one, flag in zip(numbers, flags, strict=False)]
        return numbers

    def read(self, folder: Path, indices: Sequence[int] | None, count: int) -> list[float]:
        """Return the numbers at `indices`; without those, the file must have exactly `count`."""
        numbers = self._numbers(folder)
        needed = count if indices is None else max(indices) + 1
        if len(numbers) < needed:
            raise MemberFailedError(f"{self.path} is too short: {len(numbers)} of {needed} numbers")
        if indices is not None:
            return [numbers[index] for index in indices]
        if len(numbers) > count:
            cause = f"has {len(numbers)} numbers for {count} observations without indices"
            raise MemberFailedError(f"{self.path} {cause}")
        return numbers


class NamedOutput(TextOutput):
    """Lines of a name and a value, or a JSON object."""

    type: Literal["named"]
    keep: tuple[Label, ...] = Field((), strict=False)

    def kept(self, folder: Path) -> dict[str, float]:
        names = {name_key(name): name for name in self.keep}
        return {names[key]: value for key, value in self.read(folder, names)} if names else {}

    def read(self, folder: Path, wanted: Collection[str]) -> Iterator[tuple[str, float]]:
        """Yield the values that the file has for the `wanted` names (see `name_key`)."""
        source, lines = self.load(folder)
        text = "\n".join(line for _, line in lines)
        if not text.lstrip().startswith("{"):
            yield from read_pairs(source, lines, wanted, decimal=self.decimal)
            return
        try:
            pairs = json.loads(text, object_pairs_hook=list, parse_int=float)
        except (ValueError, RecursionError) as error:
            raise MemberFailedError(f"{self.path} is not valid JSON: {error}") from None
        for name, value in pairs:
            if (key := name_key(name)) in wanted:
                yield key, self._json_number(name, value)

    def _json_number(self, name: str, value: Any) -> float:
        if isinstance(value, list) and len(value) == 1:  # As R writes a scalar.
            value = value[0]
        if isinstance(value, str):
            value = parse_number(value, self.decimal)
        elif value is None:
            value = math.nan
        if not isinstance(value, float):
            raise MemberFailedError(f"{self.path}: the value of {name!r} is not a number")
        return value


class InstructionOutput(Table):
    """A file that a PEST instruction file reads. As on Windows, its name may be in any case."""

    type: Literal["pest_instructions"]
    path: MemberPath
    instructions: SourcePath
    delimiters: str = ""
    _parsed: Instructions = PrivateAttr()

    @model_validator(mode="after")
    def _parse(self) -> Self:
        path = Path(self.instructions)
        with faults_at("instructions"):
            self._parsed = Instructions.read(SourceFile(path, path.name))
        return self

    @property
    def names(self) -> list[str]:
        return [item.name for item in self._parsed.readings]

    def kept(self, folder: Path) -> dict[str, float]:
        """Whatever PEST reads is an observation, if only of weight 0."""
        return {}

    def files(self, folder: Path) -> list[Path]:
        beside = spelling_on_disk(folder, self.path).parent.glob("*")
        return [path for path in beside if path.name.lower() == Path(self.path).name.lower()]

    def read(self, folder: Path, wanted: Collection[str]) -> Iterator[tuple[str, float]]:
        try:
            with spelling_on_disk(folder, self.path).open("rb") as stream:
                values = self._parsed.apply(stream, self.path, self.delimiters)
        except FileNotFoundError:
            raise MemberFailedError(f"the simulator did not write {self.path}") from None
        except OSError as error:
            raise MemberFailedError(f"{self.path} cannot be read: {error.strerror}") from None
        for name, value in values.items():
            if (key := name if name in wanted else name_key(name)) in wanted:
                yield key, value


Output: TypeAlias = Annotated[
    SummaryOutput | NumbersOutput | NamedOutput | InstructionOutput | ModflowOutput,
    Field(discriminator="type"),
]
