"""A file store in an S3 bucket. The endpoint and credentials are boto3's usual settings."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from urllib.parse import urlsplit

import boto3
from boto3.exceptions import Boto3Error
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from etda_worker.store.base import FileStore
from etda_worker.store.folder import FolderStore

_KEEP_COPIES_SECONDS = 3600


class S3Store(FileStore):
    """Files that are read as arrays are copied to the data folder, and kept there a while."""

    def __init__(self, url: str, data_dir: Path) -> None:
        super().__init__(data_dir)
        parts = urlsplit(url)
        self._bucket = parts.netloc
        self._prefix = f"{parts.path.strip('/')}/".lstrip("/")
        self._copies = FolderStore(data_dir / "copies")
        config = Config(connect_timeout=5, retries={"mode": "standard", "max_attempts": 2})
        self._client = boto3.client("s3", config=config)

    def publish(self, key: str, path: Path) -> None:
        with _as_os_error():
            self._client.upload_file(str(path), self._bucket, self._prefix + key)
        self._copies.remove(key)

    def path(self, key: str) -> Path:
        with suppress(FileNotFoundError):
            os.utime(copy := self._copies.path(key))
            return copy
        with self.temporary() as path, _as_os_error():
            self._client.download_file(self._bucket, self._prefix + key, str(path))
            self._copies.publish(key, path)
        return self._copies.path(key)

    def open(self, key: str) -> tuple[BinaryIO, int]:
        with _as_os_error():
            answer = self._client.get_object(Bucket=self._bucket, Key=self._prefix + key)
        return answer["Body"], answer["ContentLength"]

    def read(self, key: str) -> bytes:
        with _as_os_error():
            return super().read(key)

    def names(self, folder: str) -> list[str]:
        below = f"{self._prefix}{folder}/"
        with _as_os_error():
            pages = self._client.get_paginator("list_objects_v2")
            return [
                entry["Key"].removeprefix(below)
                for page in pages.paginate(Bucket=self._bucket, Prefix=below)
                for entry in page.get("Contents", [])
            ]

    def remove(self, key: str) -> None:
        keys = [key, *(f"{key}/{name}" for name in self.names(key))]
        with _as_os_error():
            for start in range(0, len(keys), 1000):
                objects = [{"Key": self._prefix + one} for one in keys[start : start + 1000]]
                self._client.delete_objects(Bucket=self._bucket, Delete={"Objects": objects})
        self._copies.remove(key)

    def sweep(self) -> None:
        super().sweep()
        for path in sorted(self._copies.data_dir.rglob("*"), reverse=True):
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > _KEEP_COPIES_SECONDS:
                    path.rmdir() if path.is_dir() else path.unlink()


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except ClientError as error:
        code = error.response["Error"]["Code"]
        number = errno.ENOENT if code in {"404", "NoSuchKey"} else errno.EIO
        raise OSError(number, f"S3 answered {code}") from error
    except (BotoCoreError, Boto3Error) as error:
        raise OSError(errno.EIO, f"S3 did not answer ({type(error).__name__})") from error
