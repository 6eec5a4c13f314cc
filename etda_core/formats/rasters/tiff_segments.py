"""Unpacking a TIFF's strips or tiles.

tifffile needs a large package of codecs for LZW, the usual compression of a GeoTIFF. Pillow has
them, but knows few kinds of sample, so it is handed each segment as an image of plain bytes. It
never unpacks more than the segment should hold.
"""

import io
import struct
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

COMPRESSIONS = {
    1: "none",
    5: "LZW",
    8: "deflate",
    32946: "deflate",
    32773: "PackBits",
    50000: "zstd",
}
MAX_SEGMENT_BYTES = 2**26
_DIFFERENCES, _FLOAT_DIFFERENCES = 2, 3


def read_bands(stream: BinaryIO, page: Any, byte_order: str) -> NDArray[np.float64]:
    """Return [band][row][column], with NaN for segments that the file leaves out."""
    planes, _, height, width, samples = page.shaped
    rows, columns = segment_shape(page)
    down, across = -(-height // rows), -(-width // columns)
    bands = np.full((planes, height, width, samples), np.nan)
    dtype = page.dtype.newbyteorder(byte_order)
    segments = np.ndindex(planes, down, across)
    for (plane, j, i), start, size in zip(
        segments, page.dataoffsets, page.databytecounts, strict=True
    ):
        if not size:
            continue
        target = bands[plane, j * rows : (j + 1) * rows, i * columns : (i + 1) * columns]
        stream.seek(start)
        packed = stream.read(min(size, 2 * MAX_SEGMENT_BYTES))
        raw = _unpacked(packed, page.compression, len(target), columns * samples * dtype.itemsize)
        with np.errstate(invalid="ignore"):
            target[...] = _restored(raw, page.predictor, dtype, samples)[:, : target.shape[1]]
    return np.moveaxis(bands, 3, 1).reshape(-1, height, width)


def segment_shape(page: Any) -> tuple[int, int]:
    if page.is_tiled:
        return page.tilelength, page.tilewidth
    return min(page.rowsperstrip, page.imagelength), page.imagewidth


def _unpacked(packed: bytes, compression: int, rows: int, row_bytes: int) -> NDArray[np.uint8]:
    if compression == 1:
        return np.frombuffer(packed, np.uint8, rows * row_bytes).reshape(rows, row_bytes)
    from PIL import Image

    # Width, height, bits, compression, grey, the strip's offset, its rows and its bytes.
    tags = {256: row_bytes, 257: rows, 258: 8, 259: compression, 262: 1, 273: 110, 278: rows}
    tags[279] = len(packed)
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    wrapped = b"II*\0" + struct.pack("<IH", 8, len(tags)) + entries + bytes(4) + packed
    with Image.open(io.BytesIO(wrapped), formats=["TIFF"]) as image:
        return np.asarray(image)


def _restored(
    raw: NDArray[np.uint8], predictor: int, dtype: np.dtype[Any], samples: int
) -> NDArray[Any]:
    """Undo the predictor, and return [row][column][sample]."""
    rows = len(raw)
    if predictor == _FLOAT_DIFFERENCES:
        summed = raw.reshape(rows, -1, samples).cumsum(axis=1, dtype=np.uint8)
        ordered = np.ascontiguousarray(summed.reshape(rows, dtype.itemsize, -1).swapaxes(1, 2))
        return ordered.view(dtype.newbyteorder(">")).reshape(rows, -1, samples)
    values = raw.view(dtype).reshape(rows, -1, samples)
    if predictor == _DIFFERENCES:
        whole = np.dtype(f"u{dtype.itemsize}")
        sums = values.view(whole.newbyteorder(dtype.byteorder)).cumsum(axis=1, dtype=whole)
        return sums.view(dtype.newbyteorder("="))
    return values
