"""Finding the files that a file names among those that the request gives, never on disk."""

import re
from collections.abc import Iterable, Mapping

from etda_core.formats.contents import SourceFile

UPLOAD_REMEDY = 'Upload it, and give its id under that name in "side_files".'


def find_side_file(
    name: str, names: Iterable[str], given: Mapping[str, SourceFile]
) -> SourceFile | None:
    """Match by the name as written, or by its last part where none of the other `names` has it."""
    if name in given or (base := _base_name(name)) not in given:
        return given.get(name)
    return (
        given[base] if {other for other in names if _base_name(other) == base} == {name} else None
    )


def _base_name(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]
