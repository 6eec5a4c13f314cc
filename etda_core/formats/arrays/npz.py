"""npz files whose arrays can be mapped or streamed in place."""

import math
import struct
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

ALIGNMENT = 64
# Small enough that a block is still in cache when it is written, after its checksum.
_BLOCK_BYTES = 2**20
_LOCAL_HEADER = struct.Struct("<26xHH")
_ZIP64_FIELD_BYTES = 20
_PADDING_FIELD = struct.Struct("<HH")
_PADDING_FIELD_ID = 0xD935  # registered for alignment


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


def write_npz(stream: BinaryIO, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Write an uncompressed npz. The same arrays always give the same bytes.

    The stream need not be seekable. Each array's data starts on a multiple of 64 bytes.
    """
    with zipfile.ZipFile(stream, "w") as archive:
        for key, value in arrays.items():
            array = np.asarray(value)
            if array.dtype.hasobject:
                raise TypeError(f"{key} holds Python objects, which would need a pickle")
            header = {
                "descr": npy.dtype_to_descr(array.dtype),
                "fortran_order": False,
                "shape": array.shape,
            }
            entry = _aligned_entry(f"{key}.npy", archive.start_dir)
            with archive.open(entry, "w", force_zip64=True) as member:
                npy.write_array_header_1_0(member, header)
                for block in _blocks(array):
                    member.write(block.view(np.uint8).data)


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
        count, *row_shape = header.shape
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


def _blocks(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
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
