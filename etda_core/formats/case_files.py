"""What the files of a PEST or ERT case share: paths from other systems, and places in messages."""

from pathlib import Path
from typing import NamedTuple

from etda_core.errors import FormatError
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault, place, quoted_path
from etda_core.formats.text.decoding import TextFile


class Place(NamedTuple):
    source: SourceFile
    line: int | None = None

    def __str__(self) -> str:
        return place(self.source, self.line)

    def fault(self, cause: str, remedy: str = "") -> FormatError:
        return fault(self.source, self.line, cause, remedy)


def spelling_on_disk(folder: Path, written: str) -> Path:
    """Return a path as Windows would find it: with either slash, and in any letter case."""
    path = folder
    for part in Path(written.replace("\\", "/")).parts:
        try:
            if not (path / part).exists():
                alike = [one.name for one in path.iterdir() if one.name.lower() == part.lower()]
                part = alike[0] if len(alike) == 1 else part
        except (OSError, ValueError):
            pass
        path /= part
    return path


def named_file(folder: Path, written: str, at: Place) -> SourceFile:
    """Return the file that a case names at this place."""
    path = spelling_on_disk(folder, written)
    try:
        found = path.is_file()
    except OSError:
        found = False
    if not found:
        cause = f"there is no file {quoted_path(written)}"
        raise at.fault(cause, "Put it there, or correct the path.")
    return SourceFile(path, written.replace("\\", "/"), at.source.encoding, at.source.decimal)


def numbered_lines(source: SourceFile) -> list[tuple[int, str]]:
    try:
        return list(TextFile.open(source).lines())
    except OSError as error:
        raise fault(source, None, f"cannot be read ({error.strerror})", "") from None
