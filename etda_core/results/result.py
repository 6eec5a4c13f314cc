"""A finished job's result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import orjson
from numpy.typing import NDArray

from etda_core.errors import InvalidInputError
from etda_core.problem.earlier import EarlierJob
from etda_core.results.document import json_pieces
from etda_core.results.export import write_result
from etda_core.spec.files.downloads import DownloadOptions, format_of, is_report
from etda_core.spec.parsing import parse
from etda_core.spec.request import JobRequest
from etda_core.spec.results.document import Summary


@dataclass(frozen=True, repr=False)
class Origin:
    """The request behind a result that was made on this machine, and how to read its files."""

    request: JobRequest
    folder: Path
    encoding: str | None
    decimal: str | None
    simulators: Path | None
    name: str | None = None
    runs: EarlierJob | None = None


@dataclass(frozen=True, repr=False)
class Result:
    summary: Summary
    """Diagnostics, warnings, timings and provenance."""
    arrays: Mapping[str, NDArray[Any]]
    """By the keys of the npz file, such as "posterior.log_k"."""
    origin: Origin | None = field(default=None, compare=False, kw_only=True)
    """What `forecast` and `reuse` need; not for other use."""

    def to_dict(self, *, members: bool = False) -> dict[str, Any]:
        """Return what the service answers as JSON."""
        pieces = json_pieces(self.summary, self.arrays, members=members)
        document: dict[str, Any] = orjson.loads(b"".join(pieces))
        return document

    def save(self, path: str | Path, **options: str | int | Sequence[str]) -> None:
        """Write the format that the suffix names, such as .npz, .csv, .grdecl or .tif; or with
        .html the report.

        `options` are those of the service's download, such as `keys`, `parameter` and `member`.
        """
        path = Path(path)
        if unknown := options.keys() - DownloadOptions.model_fields.keys():
            remedy = f"Use {', '.join(DownloadOptions.model_fields)}."
            raise InvalidInputError(min(unknown), "is not an option", remedy)
        if is_report(path):
            if options:
                raise InvalidInputError(min(options), "is not for the report", "Leave it out.")
            from etda_core.plots.report import render_report

            path.write_text(render_report(self.summary, self.arrays), encoding="utf-8")
            return
        given: dict[str, object] = {name: str(value) for name, value in options.items()}
        if (keys := options.get("keys")) is not None:
            given["keys"] = [str(keys)] if isinstance(keys, str | int) else list(keys)
        chosen = parse(DownloadOptions, given)
        write_result(path, format_of(path), self.summary, self.arrays, chosen)

    def __repr__(self) -> str:
        return f"<Result of {self.summary.method} with {self.summary.ensemble_size} members>"
