"""npz files whose arrays can be mapped or streamed in place."""

import io
import itertools
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO, NamedTuple, TypeAlias

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

ALIGNMENT = 64
_BLOCK_BYTES = 2**20
_LOCAL_HEADER = struct.Struct("<26xHH")
_ZIP64_FIELD_BYTES = 20
_PADDING_FIELD = struct.Struct("<HH")
_PADDING_FIELD_ID = 0xD935  # registered for alignment

Piece: TypeAlias = bytes | memoryview
Blocks: TypeAlias = Callable[[], Iterable[NDArray[Any]]]
"""Gives an array's values in C order, in flat parts, as often as it is called."""


@dataclass(frozen=True)
class ArrayHeader:
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize


class Entry(NamedTuple):
    """An array as an npy file. Its size and checksum are known before any of it is sent."""

    key: str
    size: int
    checksum: int
    pieces: Callable[[], Iterator[Piece]]

    @classmethod
    def of(cls, key: str, array: NDArray[Any]) -> "Entry":
        array = np.asarray(array)
        if array.dtype.hasobject:
            raise TypeError(f"{key} holds Python objects, which would need a pickle")
        return cls.of_blocks(key, array.shape, array.dtype, partial(blocks_of, array))

    @classmethod
    def of_blocks(
        cls, key: str, shape: tuple[int, ...], dtype: np.dtype[Any], blocks: Blocks
    ) -> "Entry":
        header = io.BytesIO()
        fields = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
        npy.write_array_header_1_0(header, fields)

        def pieces() -> Iterator[Piece]:
            yield header.getvalue()
            for block in blocks():
                yield block.view(np.uint8).data

        checksum = 0
        for piece in pieces():
            checksum = zlib.crc32(piece, checksum)
        return cls(key, header.tell() + math.prod(shape) * dtype.itemsize, checksum, pieces)


class Archive:
    """Lays entries out as an uncompressed zip, each array's data on a multiple of 64 bytes."""

    def __init__(self) -> None:
        self.size = 0
        """The bytes laid out so far."""
        self._listed: list[zipfile.ZipInfo] = []

    def add(self, entry: Entry) -> Iterator[Piece]:
        """Make room for the entry at once, and return its bytes to be read later."""
        listed = _aligned_entry(f"{entry.key}.npy", self.size)
        listed.header_offset, listed.CRC = self.size, entry.checksum
        listed.file_size = listed.compress_size = entry.size
        self._listed.append(listed)
        header = listed.FileHeader(zip64=True)
        self.size += len(header) + entry.size
        return itertools.chain([header], entry.pieces())

    def end(self) -> bytes:
        directory = _Tail(self.size)
        with zipfile.ZipFile(directory, "w") as archive:
            archive.filelist = self._listed
        self.size = directory.tell()
        return directory.getvalue()


class _Tail(io.BytesIO):
    """The end of a file whose first bytes are elsewhere."""

    def __init__(self, start: int) -> None:
        super().__init__()
        self._start = start

    def tell(self) -> int:
        return self._start + super().tell()

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._start + super().seek(offset - self._start, whence)


def write_npz(stream: BinaryIO, arrays: Mapping[str, NDArray[Any]]) -> None:
    """The same arrays always give the same bytes. The stream need not be seekable."""
    stream.writelines(npz_pieces(Entry.of(key, array) for key, array in arrays.items())[0])


def npz_pieces(entries: Iterable[Entry]) -> tuple[Iterator[Piece], int]:
    """Return an npz file's bytes, and how many there are."""
    archive = Archive()
    parts = [archive.add(entry) for entry in entries]
    return itertools.chain(*parts, [archive.end()]), archive.size


def stored_entries(path: Path) -> dict[str, Entry]:
    """Return the entries of a file that `write_npz` made, with the checksums that it holds."""

    def pieces(listed: zipfile.ZipInfo) -> Iterator[Piece]:
        with path.open("rb", buffering=0) as stream:
            seek_entry(stream, listed)
            left = listed.file_size
            while left:
                if not (piece := stream.read(min(left, _BLOCK_BYTES))):
                    raise EOFError(f"the stored array {listed.filename} is cut short")
                left -= len(piece)
                yield piece

    with zipfile.ZipFile(path) as archive:
        keyed = {one.filename.removesuffix(".npy"): one for one in archive.infolist()}
    return {
        key: Entry(key, one.file_size, one.CRC, partial(pieces, one)) for key, one in keyed.items()
    }


def open_npz(path: Path) -> dict[str, NDArray[Any]]:
    """Return read-only maps of the arrays in a file that `write_npz` made."""
    whole = np.memmap(path, dtype=np.uint8, mode="r")
    arrays = {}
    with Path(path).open("rb") as stream, zipfile.ZipFile(stream) as archive:
        for entry in archive.infolist():
            seek_entry(stream, entry)
            header = read_header(stream)
            arrays[entry.filename.removesuffix(".npy")] = view(whole, stream.tell(), header)
    return arrays


def iter_rows(path: Path, key: str, max_bytes: int) -> Iterator[NDArray[Any]]:
    """Yield an array of `write_npz` in blocks of whole rows, each at least one row.

    Unlike a map's pages, the blocks already read do not count as resident memory.
    """
    with Path(path).open("rb") as stream:
        with zipfile.ZipFile(stream) as archive:
            seek_entry(stream, archive.getinfo(f"{key}.npy"))
        header = read_header(stream)
        count, *row_shape = header.shape or (1,)
        step = max(1, max_bytes // max(1, math.prod(row_shape) * header.dtype.itemsize))
        for start in range(0, count, step):
            block = np.empty((min(step, count - start), *row_shape), header.dtype)
            if stream.readinto(block.reshape(-1).view(np.uint8).data) != block.nbytes:
                raise EOFError(f"the stored array {key} is cut short")
            yield block


def seek_entry(stream: IO[bytes], entry: zipfile.ZipInfo) -> None:
    """Go to the first byte of an uncompressed entry."""
    stream.seek(entry.header_offset)
    stream.seek(sum(_LOCAL_HEADER.unpack(stream.read(_LOCAL_HEADER.size))), 1)


def read_header(stream: IO[bytes]) -> ArrayHeader:
    """Read an npy header, leaving the stream at the data."""
    major, _ = npy.read_magic(stream)
    if major == 1:
        return ArrayHeader(*npy.read_array_header_1_0(stream))
    return ArrayHeader(*npy.read_array_header_2_0(stream))


def view(whole: NDArray[np.uint8], offset: int, header: ArrayHeader) -> NDArray[Any]:
    """Return the array whose data starts at `offset` among a file's bytes."""
    order: Any = "F" if header.fortran_order else "C"
    return np.ndarray(header.shape, header.dtype, whole, offset, order=order)


def _aligned_entry(name: str, position: int) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name)  # dated 1980-01-01
    entry.create_system = 3
    entry.external_attr = 0o644 << 16
    used = _LOCAL_HEADER.size + len(name.encode()) + _ZIP64_FIELD_BYTES + _PADDING_FIELD.size
    # An npy header is itself padded to 64 bytes.
    padding = -(position + used) % ALIGNMENT
    entry.extra = _PADDING_FIELD.pack(_PADDING_FIELD_ID, padding) + bytes(padding)
    return entry


def blocks_of(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Yield the values in C order, copying only what is not contiguous."""
    if not array.nbytes:
        return
    step = max(1, _BLOCK_BYTES // array.itemsize)
    if array.flags.c_contiguous:
        flat = array.reshape(-1)
        for start in range(0, flat.size, step):
            yield flat[start : start + step]
    else:
        for block in np.nditer(array, ["external_loop", "buffered"], buffersize=step, order="C"):
            yield np.ascontiguousarray(block)
