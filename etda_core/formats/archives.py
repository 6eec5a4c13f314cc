"""Opening a zip file, npz or xlsx, that may be damaged or claim any size."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from etda_core.errors import EtdaError
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault

_MAX_READ_BYTES = 2**23


class _ModestReader(io.BufferedReader):
    """`zipfile` loads the whole directory of entries in one read, however long it is."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > _MAX_READ_BYTES:
            raise zipfile.BadZipFile("the directory is too long")
        return super().read(size)


@contextmanager
def refusing_damage(source: SourceFile, kind: str) -> Iterator[None]:
    """Report whatever a library raises on broken bytes, without its words, which may hold paths."""
    try:
        yield
    except (EtdaError, MemoryError):
        raise
    except Exception as error:
        cause = f"is not a readable {kind} file: it is damaged or cut short"
        raise fault(source, None, cause, "Save it and upload it again.") from error


@contextmanager
def open_archive(source: SourceFile, kind: str) -> Iterator[zipfile.ZipFile]:
    with (
        refusing_damage(source, kind),
        _ModestReader(io.FileIO(source.path)) as stream,
        zipfile.ZipFile(stream) as archive,
    ):
        for entry in archive.infolist():
            # Python unpacks the other methods with no bound on memory.
            usual = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            if not usual or entry.flag_bits & 1:
                cause = "is encrypted, or compressed by a method other than deflate"
                raise fault(source, None, cause, "Save it with the usual settings.")
        yield archive
