"""HTTP for the client: problem documents as exceptions, and patience with outages."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

import httpx

from etda_core.errors import EtdaError

T = TypeVar("T")

_PASSING_STATUSES = {429, 502, 503, 504}


class ServiceError(EtdaError):
    """A refusal, with its HTTP `status` and `problem` document; or no answer, with neither."""

    def __init__(
        self, message: str, status: int | None = None, problem: dict[str, Any] | None = None
    ) -> None:
        super().__init__(message)
        self.status = status
        self.problem = problem or {}


class Connection:
    def __init__(self, url: str, api_key: str | None, retry_seconds: float) -> None:
        headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        try:
            self._http = httpx.Client(
                base_url=url if "://" in url else f"http://{url}",
                headers=headers,
                timeout=httpx.Timeout(600, connect=10),
            )
        except httpx.InvalidURL as error:
            raise ServiceError(f"{url!r} is not a URL: {error}") from None
        self._retry_seconds = retry_seconds
        self._has_answered = False

    def close(self) -> None:
        self._http.close()

    def json(
        self,
        method: str,
        path: str,
        *,
        query: Mapping[str, Any] | None = None,
        content: bytes | Path | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> dict[str, Any]:
        def attempt() -> dict[str, Any]:
            with ExitStack() as stack:
                body = (
                    stack.enter_context(content.open("rb"))
                    if isinstance(content, Path)
                    else content
                )
                response = self._http.request(
                    method, path, params=_given(query), content=body, headers=headers
                )
            self._check(response)
            return dict(response.json()) if response.content else {}

        return self._patiently(attempt)

    def text(self, path: str) -> str:
        def attempt() -> str:
            self._check(response := self._http.get(path))
            return response.text

        return self._patiently(attempt)

    def save(self, path: str, query: Mapping[str, Any], target: Path) -> None:
        """Download to a file, which appears only once it is whole."""
        partial = target.with_name(f"{target.name}.part")

        def attempt() -> None:
            with self._http.stream("GET", path, params=_given(query)) as response:
                self._check(response)
                with partial.open("wb") as stream:
                    stream.writelines(response.iter_bytes())
            partial.replace(target)

        try:
            self._patiently(attempt)
        finally:
            partial.unlink(missing_ok=True)

    def _check(self, response: httpx.Response) -> None:
        self._has_answered = True
        if response.is_success:
            return
        response.read()
        is_problem = "problem+json" in response.headers.get("content-type", "")
        problem = response.json() if is_problem else {}
        message = problem.get("detail") or f"{response.status_code} {response.reason_phrase}"
        raise ServiceError(message, response.status_code, problem)

    def _patiently(self, attempt: Callable[[], T]) -> T:
        failing_since, pause = None, 0.1
        while True:
            try:
                return attempt()
            except httpx.TransportError as error:
                url = self._http.base_url
                failure = ServiceError(f"No answer from {url} ({error}). Is etda serve running?")
            except ServiceError as error:
                if error.status not in _PASSING_STATUSES:
                    raise
                failure = error
            failing_since = failing_since or time.monotonic()
            if not self._has_answered or time.monotonic() - failing_since >= self._retry_seconds:
                raise failure
            time.sleep(pause)
            pause = min(2 * pause, 2.0)


def _given(query: Mapping[str, Any] | None) -> dict[str, Any]:
    return {name: value for name, value in (query or {}).items() if value is not None}
