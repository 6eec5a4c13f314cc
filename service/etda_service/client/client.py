"""The Python client."""

import io
import json
import math
import os
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Self, TypeAlias
from urllib.parse import quote

from etda_core.errors import EtdaError
from etda_core.problem.files import with_files_replaced, with_side_files
from etda_core.spec.files.downloads import format_of, is_report
from etda_service.client.connection import Connection

Document: TypeAlias = dict[str, Any]
Progress: TypeAlias = Callable[[float, str], None]

DEFAULT_URL = "http://127.0.0.1:8000"
_ENDED = ("succeeded", "failed", "cancelled")
_JSON = {"Content-Type": "application/json"}
_PAGE_SIZE = 200
_POLL_SECONDS = 30.0
_PROGRESS_SECONDS = 0.25


class JobError(EtdaError):
    """A job or study that failed or was cancelled; `job` is its last status."""

    def __init__(self, job: Document) -> None:
        cause = f": {job['error']['message']}" if job["error"] else "."
        super().__init__(f"Job {job['id']} ended as {job['status']}{cause}")
        self.job = job


class Client:
    """Talks to a service. `url` and `api_key` default to ETDA_URL and ETDA_API_KEY.

    Once the service has answered, an outage or a full queue is retried for `retry_seconds`.
    Refusals raise `ServiceError`.
    """

    def __init__(
        self, url: str | None = None, *, api_key: str | None = None, retry_seconds: float = 120
    ) -> None:
        self._connection = Connection(
            url or os.environ.get("ETDA_URL") or DEFAULT_URL,
            api_key or os.environ.get("ETDA_API_KEY"),
            retry_seconds,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def example(self, name: str) -> Document:
        return self._connection.json("GET", _path("examples", name))

    def upload(
        self,
        path: str | Path,
        *,
        encoding: str | None = None,
        decimal: str | None = None,
        side_file: bool = False,
    ) -> Document:
        """Upload a file; the answer has its `id` and what was understood.

        A `side_file` is stored unread, since only the file that names it gives it a meaning.
        """
        query = {"name": Path(path).name, "encoding": encoding, "decimal": decimal}
        query["side_file"] = "true" if side_file else None
        return self._connection.json("POST", "/v1/files", query=query, content=Path(path))

    def upload_files(
        self,
        request: Mapping[str, Any],
        folder: str | Path = ".",
        *,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> Document:
        """Upload the files that a request names by path, and return it with their ids."""
        from etda_core.formats.inputs import Inputs, local_files

        inputs = Inputs(local_files(Path(folder), encoding, decimal))

        @cache
        def uploaded(name: str, side_file: bool = False) -> str:
            if (source := inputs.files(name)) is None:
                return name
            file = self.upload(source.path, encoding=encoding, decimal=decimal, side_file=side_file)
            return str(file["id"])

        complete = with_side_files(request, inputs)
        return dict(with_files_replaced(complete, uploaded, partial(uploaded, side_file=True)))

    def draft(
        self,
        file: str,
        *,
        columns: Mapping[str, str] | None = None,
        transmissivity: float | None = None,
        **options: Any,
    ) -> Document:
        """Return a `request` for an uploaded table of wells, its `doubts`, and `notes`.

        `options` are the draft's other fields, such as `where`, `unit` and `ground`.
        """
        given = {
            "file": file,
            "columns": columns and dict(columns),
            "transmissivity": transmissivity,
            **options,
        }
        content = _json({name: value for name, value in given.items() if value is not None})
        return self._connection.json("POST", "/v1/drafts", content=content, headers=_JSON)

    def submit(self, request: Mapping[str, Any], *, idempotency_key: str | None = None) -> Document:
        """Queue a job and return its status. The request may hold NumPy arrays."""
        return self._post(_path("jobs"), request, idempotency_key)

    def forecast(
        self,
        id: str,
        request: Mapping[str, Any] | None = None,
        *,
        idempotency_key: str | None = None,
    ) -> Document:
        """Queue a job that runs a finished one's posterior members, and return its status.

        `request` may hold `model`, the fields to replace, and `observations`, the points.
        """
        return self._post(_path("jobs", id, "forecasts"), request or {}, idempotency_key)

    def job(self, id: str) -> Document:
        return self._connection.json("GET", _path("jobs", id))

    def jobs(self, *, status: str | None = None) -> Iterator[Document]:
        """Yield all jobs, newest first."""
        query = {"status": status, "limit": _PAGE_SIZE, "cursor": None}
        while True:
            page = self._connection.json("GET", "/v1/jobs", query=query)
            yield from page["items"]
            if page["next_cursor"] is None:
                return
            query["cursor"] = page["next_cursor"]

    def wait(
        self, id: str, *, progress: Progress | None = None, timeout: float = math.inf
    ) -> Document:
        """Return the status once the job has succeeded or is waiting for predictions.

        Raises `JobError` if it fails or is cancelled, and TimeoutError after `timeout` seconds.
        """
        return self._wait(_path("jobs", id), progress, timeout)

    def run_external(
        self, id: str, model: Callable[[Document], Any], *, progress: Progress | None = None
    ) -> Document:
        """Answer every step of an "external" job, and return its last status.

        `model` takes each prior's values, members first, and returns members × observations,
        with None or NaN for a failed member. Call this again to go on after any interruption.
        """
        while self.wait(id, progress=progress)["status"] == "waiting":
            offer = self._arrays(_path("jobs", id, "ensemble"))
            values = {
                key.removeprefix("parameters."): array
                for key, array in offer.items()
                if key.startswith("parameters.")
            }
            path = _path("jobs", id, "predictions", str(offer["step"]))
            content, media_type = _predictions_body(model(values))
            self._connection.json(
                "PUT", path, content=content, headers={"Content-Type": media_type}
            )
        return self.job(id)

    def result(
        self, id: str, *, members: bool = False, arrays: bool = True, so_far: bool = False
    ) -> Document:
        """Return the JSON result; with `arrays` false, its summary alone.

        With `so_far`, a job that has not ended gives that of its last finished round.
        """
        query = {"members": members, "arrays": arrays, "so_far": so_far or None}
        return self._connection.json("GET", _path("jobs", id, "result"), query=query)

    def arrays(
        self,
        id: str,
        *,
        keys: str | Sequence[str] | None = None,
        precision: str | None = None,
        so_far: bool = False,
    ) -> Document:
        """Return the arrays of the npz result by key: all, or those that `keys` names."""
        path = _path("jobs", id, "result")
        return self._arrays(path, keys=keys, precision=precision, so_far=so_far or None)

    def runs(self, id: str) -> Document:
        """Return every model run of the finished rounds, as arrays with a row for each."""
        return self._arrays(_path("jobs", id, "runs"))

    def download_runs(self, id: str, path: str | Path) -> None:
        self._connection.save(_path("jobs", id, "runs"), {}, Path(path))

    def download(self, id: str, path: str | Path, **options: str | int | Sequence[str]) -> None:
        """Save the result in the format that the suffix names, or with .html its report.

        `options` join the query.
        """
        if is_report(path := Path(path)):
            self._connection.save(
                _path("jobs", id, "report"), {"so_far": options.get("so_far")}, path
            )
        else:
            query = _joined({"format": format_of(path), **options})
            self._connection.save(_path("jobs", id, "result"), query, path)

    def logs(self, id: str) -> list[Document]:
        """Return the `step`, `member` and `failed` of each simulator run whose log is kept."""
        return list(self._connection.json("GET", _path("jobs", id, "logs"))["items"])

    def log(self, id: str, step: int, member: int | str) -> str:
        return self._connection.text(_path("jobs", id, "logs", str(step), str(member)))

    def cancel(self, id: str) -> Document:
        return self._connection.json("POST", _path("jobs", id, "cancel"))

    def finish(self, id: str) -> Document:
        """End a match with its last finished round's result, once it has one."""
        return self._connection.json("POST", _path("jobs", id, "finish"))

    def delete(self, id: str) -> None:
        self._connection.json("DELETE", _path("jobs", id))

    def submit_study(
        self, request: Mapping[str, Any], *, idempotency_key: str | None = None
    ) -> Document:
        return self._post(_path("studies"), request, idempotency_key)

    def wait_study(
        self, id: str, *, progress: Progress | None = None, timeout: float = math.inf
    ) -> Document:
        return self._wait(_path("studies", id), progress, timeout)

    def study_result(self, id: str) -> Document:
        return self._connection.json("GET", _path("studies", id, "result"))

    def _post(self, path: str, request: Mapping[str, Any], key: str | None) -> Document:
        # Always with a key, so that a retry cannot queue the work twice.
        headers = {"Idempotency-Key": key or uuid.uuid4().hex} | _JSON
        content = _json(dict(request))
        return self._connection.json("POST", path, content=content, headers=headers)

    def _wait(self, path: str, progress: Progress | None, timeout: float) -> Document:
        end = time.monotonic() + timeout
        while True:
            hold = min(_PROGRESS_SECONDS if progress else _POLL_SECONDS, end - time.monotonic())
            job = self._connection.json("GET", path, query={"wait": round(max(hold, 0), 3)})
            if progress:
                progress(job["progress"]["fraction"], job["progress"]["stage"])
            if job["status"] in {"succeeded", "waiting"}:
                return job
            if job["status"] in _ENDED:
                raise JobError(job)
            if time.monotonic() >= end:
                raise TimeoutError(f"Job {job['id']} is still {job['status']} after {timeout:g} s.")

    def _arrays(self, path: str, **options: Any) -> Document:
        import numpy as np

        with tempfile.TemporaryDirectory() as folder:
            query = _joined({"format": "npz", **options})
            self._connection.save(path, query, file := Path(folder, "arrays.npz"))
            with np.load(file) as arrays:
                return dict(arrays)


def _path(*parts: str) -> str:
    return "/v1/" + "/".join(quote(part, safe="") for part in parts)


def _joined(query: Document) -> Document:
    """An empty list of keys would drop out of the query, and so fetch every array."""
    keys = query.get("keys")
    return query if keys is None or isinstance(keys, str) else query | {"keys": ",".join(keys)}


def _json(document: Any) -> bytes:
    def plain(value: Any) -> Any:
        if not hasattr(value, "tolist"):
            raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")
        return value.tolist()

    return json.dumps(document, default=plain).encode()


def _predictions_body(predictions: Any) -> tuple[bytes, str]:
    """Send a whole table as npy, which the limit on JSON bodies does not bind; else JSON."""
    import numpy as np

    with suppress(TypeError, ValueError):
        table = np.asarray(predictions, dtype=np.float64)
        if table.ndim == 2:
            np.save(buffer := io.BytesIO(), table)
            return buffer.getvalue(), "application/octet-stream"
    return _json({"predictions": predictions}), "application/json"
