"""The files that a request names, on the user's own machine."""

from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any

from etda_core.formats.inputs import Inputs, blamed_on


def with_side_files(request: Mapping[str, Any], inputs: Inputs) -> dict[str, Any]:
    """Add the files that an ERT observation file names, taken from beside it."""
    if isinstance(request.get("base"), Mapping):
        return {**request, "base": with_side_files(request["base"], inputs)}
    observations = request.get("observations")
    if not isinstance(observations, Mapping) or "side_files" in observations:
        return dict(request)
    file = observations.get("file")
    if not isinstance(file, str) or (source := inputs.files(file)) is None:
        return dict(request)
    from etda_core.formats.reading import side_file_names

    with blamed_on("observations.file"):
        names = side_file_names(source, inputs.limits)
    side_files = {name: str(PurePath(file).parent / name) for name in names}
    return {**request, "observations": {**observations, "side_files": side_files or None}}


def with_files_replaced(part: Any, replace: Callable[[str], str]) -> Any:
    """Return a copy of a request, or a part of one, with each file id passed through `replace`."""
    if isinstance(part, list) and any(issubclass(kind, Mapping) for kind in set(map(type, part))):
        return [with_files_replaced(item, replace) for item in part]
    if not isinstance(part, Mapping):
        return part
    copy: dict[str, Any] = {}
    for key, value in part.items():
        if key == "file" and isinstance(value, str | PurePath):
            copy[key] = replace(str(value))
        elif key == "side_files" and "file" in part and isinstance(value, Mapping):
            copy[key] = {name: replace(str(file)) for name, file in value.items()}
        else:
            copy[key] = with_files_replaced(value, replace)
    return copy
