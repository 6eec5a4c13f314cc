"""Trying the file store, so that a wrong setting shows before a job depends on it."""

import errno
import logging
import uuid

from etda_core.errors import InvalidInputError
from etda_worker.store.base import FileStore

log = logging.getLogger("etda.store")


class StoreImpairedError(InvalidInputError):
    """A fault with which a service can still give out results, and let users make room."""


def check_store(store: FileStore) -> None:
    """Write, read, list and delete a small file. The error names the step that failed."""
    folder = f"check-{uuid.uuid4().hex}"
    key, content, step = f"{folder}/probe", folder.encode(), "write"
    try:
        store.write(key, content)
        try:
            step = "read"
            if store.read(key) != content:
                raise OSError(errno.EIO, "other content came back")
            step = "list"
            store.names(folder)
            step = "delete"
        finally:
            store.remove(folder)
    except OSError as error:
        cause = f"cannot {step} files in {store}: {error.strerror}"
        full = error.errno in {errno.ENOSPC, errno.EDQUOT}
        kind = StoreImpairedError if full or step == "delete" else InvalidInputError
        remedy = "Delete jobs, or enlarge the disk." if full else store.remedy(error)
        raise kind(store.variable, cause, remedy) from error


def require_usable(store: FileStore) -> None:
    try:
        check_store(store)
    except StoreImpairedError as error:
        log.warning("%s", error)
