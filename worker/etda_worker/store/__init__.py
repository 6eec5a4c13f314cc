"""The file store: requests, uploads, checkpoints and results, in a folder or on S3."""

from etda_core.errors import InvalidInputError
from etda_worker.settings import Settings
from etda_worker.store.base import FileStore
from etda_worker.store.folder import FolderStore

__all__ = ["FileStore", "open_store"]


def open_store(settings: Settings) -> FileStore:
    if settings.store_url is None:
        return FolderStore(settings.data_dir)
    if not settings.store_url.startswith("s3://"):
        remedy = "Give s3://bucket/prefix, or leave it out to keep files in ETDA_DATA_DIR."
        raise InvalidInputError("ETDA_STORE_URL", "is not an S3 URL", remedy)
    try:
        from etda_worker.store.s3 import S3Store
    except ModuleNotFoundError:
        remedy = 'Install etda with its s3 extra: pip install ".[s3]".'
        raise InvalidInputError("ETDA_STORE_URL", "needs boto3", remedy) from None
    return S3Store(settings.store_url, settings.data_dir)
