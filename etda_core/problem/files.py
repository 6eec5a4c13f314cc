"""The files that a request names, on the user's own machine."""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import PurePath
from typing import Any

from etda_core.errors import InvalidInputError
from etda_core.formats.contents import SourceFile
from etda_core.formats.inputs import Inputs


def with_side_files(request: Mapping[str, Any], inputs: Inputs) -> dict[str, Any]:
    """Add the files that an ERT observation file or a deck names, taken from beside it."""

    @cache
    def side_files(file: str, of_observations: bool) -> dict[str, str]:
        from etda_core.formats.reading import may_include, side_file_names

        if (source := inputs.files(file)) is None or not (of_observations or may_include(source)):
            return {}
        found: dict[str, SourceFile] = {}
        while True:
            try:
                names = side_file_names(source, inputs.limits, found)
            except InvalidInputError:
                break  # reading the file will report it, under the request's field
            paths = {name: _beside(file, name) for name in names}
            if of_observations:
                return paths
            present = {name: one for name, path in paths.items() if (one := inputs.files(path))}
            if present.keys() <= found.keys():
                break
            found |= present
        return {name: _beside(file, name) for name in found}

    def completed(part: Any, name: str) -> Any:
        if _holds_mappings(part):
            return [completed(item, "") for item in part]
        if not isinstance(part, Mapping):
            return part
        copy = {key: completed(value, key) for key, value in part.items()}
        if isinstance(file := part.get("file"), str) and "side_files" not in part:
            copy |= (
                {"side_files": found} if (found := side_files(file, name == "observations")) else {}
            )
        return copy

    return dict(completed(request, ""))


def _beside(file: str, name: str) -> str:
    return str(PurePath(file).parent / name.replace("\\", "/"))


def _holds_mappings(part: Any) -> bool:
    return isinstance(part, list) and any(
        issubclass(kind, Mapping) for kind in set(map(type, part))
    )


def with_files_replaced(
    part: Any, replace: Callable[[str], str], replace_side: Callable[[str], str] | None = None
) -> Any:
    """Return a copy of a request, or a part of one, with each file id passed through `replace`.

    Side files go through `replace_side`, if it is given.
    """
    if _holds_mappings(part):
        return [with_files_replaced(item, replace, replace_side) for item in part]
    if not isinstance(part, Mapping):
        return part
    copy: dict[str, Any] = {}
    for key, value in part.items():
        if key == "file" and isinstance(value, str | PurePath):
            copy[key] = replace(str(value))
        elif key == "side_files" and "file" in part and isinstance(value, Mapping):
            copy[key] = {name: (replace_side or replace)(str(file)) for name, file in value.items()}
        else:
            copy[key] = with_files_replaced(value, replace, replace_side)
    return copy
