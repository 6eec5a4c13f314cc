"""Users' npz and npy files. Nothing is allocated on a header's word alone."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from etda_core.formats.archives import open_archive, refusing_damage
from etda_core.formats.arrays.npz import ArrayHeader, read_header, seek_entry, view
from etda_core.formats.contents import LabelledArray, SourceFile
from etda_core.formats.faults import choose_key, fault, quoted, refuse_repeats
from etda_core.spec.files.uploads import MAX_LISTED_KEYS, FileSummary
from etda_core.support.arrays import FloatArray
from etda_core.support.limits import Limits

MEMBERS_KEY = "members"
_MAX_HEADER_BYTES = 4096
_MAX_ID_BYTES = 4096
_BLOCK_BYTES = 2**20


@dataclass(frozen=True)
class _Array:
    name: str
    header: ArrayHeader
    header_bytes: int

    @property
    def is_numeric(self) -> bool:
        return self.header.dtype.kind in "biuf"


def describe_npy(source: SourceFile, limits: Limits) -> FileSummary:
    with _open_npy(source, limits) as (_, array):
        return FileSummary(format="npy", shape=list(array.header.shape))


def read_npy(source: SourceFile, limits: Limits) -> LabelledArray:
    with _open_npy(source, limits) as (stream, array):
        return LabelledArray(_values(source, stream, array, 0))


def describe_npz(source: SourceFile, limits: Limits) -> FileSummary:
    with open_archive(source, "npz") as archive:
        entries = _entries(source, archive, limits)
        shapes, notes = {}, []
        for name, entry in islice(entries.items(), MAX_LISTED_KEYS):
            with archive.open(entry) as stream:
                array = _inspect(source, name, stream, entry.file_size, limits)
                # Mapping an array skips its checksum, so that is tested here, once.
                while entry.compress_type == zipfile.ZIP_STORED and stream.read(_BLOCK_BYTES):
                    pass
            if array.is_numeric:
                shapes[name] = list(array.header.shape)
            elif name != MEMBERS_KEY:
                notes.append(f"{quoted(name)} cannot be used: it {_contents(array)}.")
        if not shapes:
            _require_numbers(source, array)
    lone = _data_keys(entries)
    return FileSummary(
        format="npz",
        keys=list(islice(entries, MAX_LISTED_KEYS)),
        key_count=len(entries),
        shapes=shapes,
        shape=shapes.get(lone[0]) if len(lone) == 1 else None,
        notes=notes,
    )


def read_npz(source: SourceFile, key: str | None, limits: Limits) -> LabelledArray:
    with open_archive(source, "npz") as archive:
        entries = _entries(source, archive, limits)
        name = choose_key(source, key, _data_keys(entries) if key is None else entries, "array")
        entry = entries[name]
        with archive.open(entry) as stream:
            array = _inspect(source, name, stream, entry.file_size, limits)
            _require_numbers(source, array)
            values = _values(source, stream, array, _offset(source, entry))
        if name == MEMBERS_KEY or MEMBERS_KEY not in entries or not values.ndim:
            return LabelledArray(values)
        entry = entries[MEMBERS_KEY]
        with archive.open(entry) as stream:
            members = _inspect(source, MEMBERS_KEY, stream, entry.file_size, limits)
            if members.header.shape != values.shape[:1]:
                return LabelledArray(values)
            return LabelledArray(values, _member_ids(source, stream, members, limits))


@contextmanager
def _open_npy(source: SourceFile, limits: Limits) -> Iterator[tuple[IO[bytes], _Array]]:
    with refusing_damage(source, "npy"), source.path.open("rb") as stream:
        array = _inspect(source, source.name, stream, source.path.stat().st_size, limits)
        _require_numbers(source, array)
        yield stream, array


def _entries(
    source: SourceFile, archive: zipfile.ZipFile, limits: Limits
) -> dict[str, zipfile.ZipInfo]:
    found = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
    if not found:
        remedy = "Unpack it and upload the file inside; save an OpenDocument sheet as xlsx or CSV."
        raise fault(source, None, "is a zip archive, but neither npz nor xlsx", remedy)
    unpacked = sum(entry.file_size for entry in found)
    limits.check("unpacked_bytes", unpacked, source.name, "unpacked bytes")
    entries = {entry.filename.removesuffix(".npy"): entry for entry in found}
    if len(entries) < len(found):
        refuse_repeats(source, [entry.filename for entry in found], None, "array")
    return entries


def _data_keys(entries: dict[str, zipfile.ZipInfo]) -> list[str]:
    return [name for name in entries if name != MEMBERS_KEY] or [MEMBERS_KEY]


def _inspect(source: SourceFile, name: str, stream: IO[bytes], size: int, limits: Limits) -> _Array:
    start = io.BytesIO(stream.read(_MAX_HEADER_BYTES))
    header = read_header(start)
    array = _Array(name, header, start.tell())
    if array.is_numeric:
        limits.check("unpacked_bytes", 8 * header.size, source.name, "bytes of 64-bit numbers")
    held = size - array.header_bytes
    if not header.dtype.hasobject and (min(header.shape, default=0) < 0 or header.nbytes > held):
        cause = f"{quoted(name)} is cut short: {held:,} bytes for the shape {list(header.shape)}"
        raise fault(source, None, cause, "Save it and upload it again.")
    return array


def _contents(array: _Array) -> str:
    if array.header.dtype.hasobject:
        return "holds pickled Python objects, which are never loaded"
    return f"has the dtype {quoted(array.header.dtype.str)}, not real numbers"


def _require_numbers(source: SourceFile, array: _Array) -> None:
    if not array.is_numeric:
        remedy = "Save a rectangular array of floats, with NaN for what is missing."
        raise fault(source, None, f"{quoted(array.name)} {_contents(array)}", remedy)
    if not array.header.size:
        raise fault(source, None, f"{quoted(array.name)} is empty", "Give at least one value.")


def _offset(source: SourceFile, entry: zipfile.ZipInfo) -> int | None:
    """Return where an entry lies in the file, unless it is compressed."""
    if entry.compress_type != zipfile.ZIP_STORED or entry.compress_size != entry.file_size:
        return None
    with source.path.open("rb") as stream:
        seek_entry(stream, entry)
        return stream.tell()


def _values(source: SourceFile, stream: IO[bytes], array: _Array, offset: int | None) -> FloatArray:
    header = array.header
    if offset is not None and header.dtype == np.float64 and not header.fortran_order:
        return view(np.memmap(source.path, np.uint8, "r"), offset + array.header_bytes, header)
    values = np.empty(header.shape)
    in_file_order = values.T.flat if header.fortran_order else values.reshape(-1)
    done = 0
    for block in _blocks(stream, array):
        with np.errstate(all="ignore"):
            in_file_order[done : done + len(block)] = block.astype(np.float64)
        done += len(block)
    return values


def _blocks(stream: IO[bytes], array: _Array) -> Iterator[NDArray[Any]]:
    stream.seek(array.header_bytes)
    dtype, size = array.header.dtype, array.header.size
    step = _BLOCK_BYTES // dtype.itemsize
    for start in range(0, size, step):
        count = min(step, size - start)
        yield np.frombuffer(stream.read(count * dtype.itemsize), dtype, count)


def _member_ids(
    source: SourceFile, stream: IO[bytes], array: _Array, limits: Limits
) -> tuple[str, ...]:
    dtype = array.header.dtype
    if dtype.kind not in "iuUS" or not 0 < dtype.itemsize <= _MAX_ID_BYTES:
        cause = f"{MEMBERS_KEY!r} names the rows, but holds neither integers nor short strings"
        raise fault(source, None, cause, "Save it as np.array(ids, dtype=str), or leave it out.")
    limits.check("members", array.header.size, source.name, "members")
    ids = [one.strip() for block in _blocks(stream, array) for one in block.astype(str).tolist()]
    "".join(ids).encode()  # raises for code points that are not text
    refuse_repeats(source, ids, None, "member")
    return tuple(ids)
