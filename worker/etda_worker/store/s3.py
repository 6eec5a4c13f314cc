"""A file store in an S3 bucket. The endpoint and credentials are boto3's usual settings."""

import base64
import errno
import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import urlsplit

import boto3
from boto3.exceptions import Boto3Error
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError, HTTPClientError
from botocore.exceptions import ConnectionError as NoConnectionError

from etda_core.errors import InvalidInputError
from etda_worker.store.base import FileStore
from etda_worker.store.folder import FolderStore

_KEEP_COPIES_SECONDS = 3600
_NO_ANSWER = "S3 did not answer"
_CREDENTIALS = "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY to a key that the store knows."
_REGION = "Set AWS_DEFAULT_REGION to the bucket's region."
_REMEDIES = {
    "NoSuchBucket": "Create the bucket, or correct its name.",
    "AccessDenied": "Allow this key s3:PutObject, s3:GetObject, s3:DeleteObject and s3:ListBucket.",
    "InvalidAccessKeyId": _CREDENTIALS,
    "SignatureDoesNotMatch": _CREDENTIALS,
    "credentials": _CREDENTIALS,
    "PermanentRedirect": _REGION,
    "AuthorizationHeaderMalformed": _REGION,
    _NO_ANSWER: "Check AWS_ENDPOINT_URL, and that the store is up.",
}


class S3Store(FileStore):
    """Files that are read as arrays are copied to the data folder, and kept there a while."""

    variable = "ETDA_STORE_URL"

    def __init__(self, url: str, data_dir: Path) -> None:
        super().__init__(data_dir)
        parts = urlsplit(url)
        self._bucket = parts.netloc
        self._prefix = f"{parts.path.strip('/')}/".lstrip("/")
        self._copies = FolderStore(data_dir / "copies")
        config = Config(connect_timeout=5, retries={"mode": "standard", "max_attempts": 2})
        try:
            self._client = boto3.client("s3", config=config)
        except (BotoCoreError, ValueError) as error:
            raise InvalidInputError(
                self.variable, str(error), "Correct the AWS_* settings."
            ) from None
        self._client.meta.events.register("before-sign.s3.DeleteObjects", _add_content_md5)

    def __str__(self) -> str:
        return f"s3://{self._bucket}/{self._prefix}"

    def remedy(self, error: OSError) -> str:
        known = (remedy for cause, remedy in _REMEDIES.items() if cause in str(error))
        return next(known, "Check the bucket's name, its policy and the AWS_* settings.")

    def publish(self, key: str, path: Path) -> None:
        with _as_os_error():
            self._client.upload_file(str(path), self._bucket, self._prefix + key)
        self._copies.remove(key)

    def local_path(self, key: str) -> Path:
        with suppress(FileNotFoundError):
            os.utime(copy := self._copies.local_path(key))
            return copy
        with self.temporary() as path, _as_os_error():
            self._client.download_file(self._bucket, self._prefix + key, str(path))
            self._copies.publish(key, path)
        return self._copies.local_path(key)

    def open(self, key: str) -> tuple[BinaryIO, int]:
        with _as_os_error():
            answer = self._client.get_object(Bucket=self._bucket, Key=self._prefix + key)
        return answer["Body"], answer["ContentLength"]

    def read(self, key: str) -> bytes:
        with _as_os_error():
            return super().read(key)

    def sizes(self, folder: str) -> dict[str, int]:
        below = f"{self._prefix}{folder}/"
        with _as_os_error():
            pages = self._client.get_paginator("list_objects_v2")
            return {
                entry["Key"].removeprefix(below): entry["Size"]
                for page in pages.paginate(Bucket=self._bucket, Prefix=below)
                for entry in page.get("Contents", [])
            }

    def remove(self, key: str) -> None:
        self._copies.remove(key)
        # Only a key with nothing below it can be a file.
        keys = [f"{key}/{name}" for name in self.names(key)] or [key]
        refusals = []
        with _as_os_error():
            for start in range(0, len(keys), 1000):
                objects = [{"Key": self._prefix + one} for one in keys[start : start + 1000]]
                batch = {"Objects": objects, "Quiet": True}
                # The answer is 200 even if every key was refused.
                answer = self._client.delete_objects(Bucket=self._bucket, Delete=batch)
                refusals += [one.get("Code") for one in answer.get("Errors", [])]
        if codes := [code for code in refusals if code != "NoSuchKey"]:
            raise OSError(errno.EIO, f"S3 answered {codes[0]} for {len(codes)} of {len(keys)} keys")

    def sweep(self) -> None:
        super().sweep()
        for path in sorted(self._copies.data_dir.rglob("*"), reverse=True):
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > _KEEP_COPIES_SECONDS:
                    path.rmdir() if path.is_dir() else path.unlink()


def _add_content_md5(request: Any, **_: Any) -> None:
    """boto3 sends a newer checksum in its place, which some stores do not take for one."""
    if "Content-MD5" not in request.headers:
        digest = hashlib.md5(request.body, usedforsecurity=False).digest()
        request.headers["Content-MD5"] = base64.b64encode(digest).decode()


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except (ClientError, BotoCoreError, Boto3Error) as error:
        # An upload wraps the store's answer in an error of its own.
        cause = error.__context__ or error if isinstance(error, Boto3Error) else error
        if isinstance(cause, ClientError):
            code = cause.response["Error"].get("Code")
            number = errno.ENOENT if code in {"404", "NoSuchKey"} else errno.EIO
            raise OSError(number, f"S3 answered {code}") from error
        # Users see this text, and boto3's own may hold the store's address.
        name = type(cause).__name__
        if isinstance(cause, NoConnectionError | HTTPClientError):
            raise OSError(errno.EIO, f"{_NO_ANSWER} ({name})") from error
        text = "S3 has no credentials" if "Credential" in name else "The request to S3 failed"
        raise OSError(errno.EIO, f"{text} ({name})") from error
