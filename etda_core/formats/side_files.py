"""Finding the files that a file names among those that the request gives, never on disk."""

import re
from collections.abc import Iterable, Mapping

from etda_core.formats.contents import SourceFile

UPLOAD_REMEDY = 'Upload it, and give its id under that name in "side_files".'


def _base_name(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]


def resolve(names: Iterable[str], given: Mapping[str, SourceFile]) -> dict[str, SourceFile]:
    """Match by the name as written, or by its last part where no other file shares that."""
    names = list(dict.fromkeys(names))
    sharing: dict[str, list[str]] = {}
    for name in names:
        sharing.setdefault(_base_name(name), []).append(name)
    by_base = {paths[0]: given[b] for b, paths in sharing.items() if len(paths) == 1 and b in given}
    return by_base | {name: given[name] for name in names if name in given}
