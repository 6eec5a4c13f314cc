"""GeoTIFF rasters. Each band is a layer, or a member."""

import math
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any, BinaryIO
from xml.sax.saxutils import escape

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.formats.archives import refusing_damage
from etda_core.formats.contents import Frame, LabelledArray, SourceFile
from etda_core.formats.faults import choose_key, fault
from etda_core.formats.gaps import equals_code
from etda_core.formats.rasters.placing import outline, raster_frame
from etda_core.formats.rasters.tiff_segments import (
    COMPRESSIONS,
    MAX_SEGMENT_BYTES,
    read_bands,
    segment_shape,
)
from etda_core.spec.files.uploads import MAX_LISTED_KEYS, FileSummary
from etda_core.support.arrays import FloatArray
from etda_core.support.limits import Limits

STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SCALE, _TIE_POINT, _TRANSFORM, _GEO_KEYS = 33550, 33922, 34264, 34735
_GDAL_METADATA, _GDAL_NO_DATA = 42112, 42113
_MODEL_TYPE, _RASTER_TYPE, _GEODETIC_SYSTEM, _PROJECTION = 1024, 1025, 2048, 3072
_PROJECTED, _GEOGRAPHIC = 1, 2
_PIXEL_IS_AREA, _PIXEL_IS_POINT = 1, 2
_BAND_ITEM = re.compile(r'<Item [^>]*?sample="([0-9]{1,6})" role="(\w+)">([^<]*)<')


class GeoTiff:
    def __init__(self, source: SourceFile, limits: Limits) -> None:
        self._source = source
        with self._page() as (_, page, _):
            planes, depth, ny, nx, samples = map(int, page.shaped)
            count = planes * samples
            limits.check("cells", nx * ny, source.name, "cells")
            limits.check("grdecl_values", count * nx * ny, source.name, "values")
            plain = page.dtype.kind in "iuf" and page.bitspersample == 8 * page.dtype.itemsize
            segment = math.prod(segment_shape(page)) * samples * page.dtype.itemsize
            usual = page.compression in COMPRESSIONS and 0 < segment <= MAX_SEGMENT_BYTES
            if not (plain and usual and depth == 1 and count * nx * ny):
                cause = "is a TIFF with a kind of sample, compression or tile that is not supported"
                raise fault(source, None, cause, "Save it as Float32, with LZW or deflate.")
            self._shape = (count, ny, nx)
            self._north_first = True
            self._frame = self._georeference(page.tags)
            self._no_data = float(page.tags.valueof(_GDAL_NO_DATA, "nan").replace(",", "."))
            self._names = [str(band + 1) for band in range(count)]
            self._scales = {"scale": np.ones(count), "offset": np.zeros(count)}
            for band, role, text in _BAND_ITEM.findall(page.tags.valueof(_GDAL_METADATA, "")):
                if role in self._scales:
                    self._scales[role][int(band)] = float(text)

    def describe(self) -> FileSummary:
        values = self.read(None).values
        gaps = int(np.isnan(values).sum())
        notes = [f"{gaps:,} of its {values.size:,} values are no data."] if gaps else []
        if self._frame is None:
            notes.append("It has no georeference, so it must have the grid's own shape.")
        shown = self._names[:MAX_LISTED_KEYS]
        return FileSummary(
            format="geotiff",
            keys=shown,
            key_count=len(self._names),
            shapes={name: list(self._shape[1:]) for name in shown},
            shape=list(values.shape),
            grid=self._frame and outline(self._frame),
            notes=notes,
        )

    def read(self, key: str | None) -> LabelledArray:
        """Return the band that `key` numbers from 1; without it, the only band or all of them."""
        with self._page() as (stream, page, byte_order):
            bands = read_bands(stream, page, byte_order)
        with np.errstate(all="ignore"):
            bands[equals_code(bands, [self._no_data])] = np.nan
            bands *= self._scales["scale"][:, None, None]
            bands += self._scales["offset"][:, None, None]
        if key is not None or len(bands) == 1:
            bands = bands[int(choose_key(self._source, key, self._names, "band")) - 1]
        upright = np.ascontiguousarray(bands[..., ::-1, :] if self._north_first else bands)
        return LabelledArray(upright, frame=self._frame, is_upright=True)

    def _georeference(self, tags: Any) -> Frame | None:
        directory = tags.valueof(_GEO_KEYS, ())
        keys = dict(zip(directory[4::4], directory[7::4], strict=False))
        if keys.get(_MODEL_TYPE) == _GEOGRAPHIC:
            cause = "is in longitude and latitude, and distances need a projection"
            raise fault(self._source, None, cause, "Warp it to projected coordinates, such as UTM.")
        if (matrix := tags.valueof(_TRANSFORM)) is not None:
            dx, turn, _, x, other_turn, dy, _, y = map(float, matrix[:8])
            is_turned = bool(turn or other_turn)
        elif (tie := tags.valueof(_TIE_POINT)) is not None:
            scale = tags.valueof(_SCALE, (0, 0))
            dx, dy, is_turned = float(scale[0]), -float(scale[1]), len(tie) > 6
            x, y = tie[3] - tie[0] * dx, tie[4] - tie[1] * dy
        else:
            return None
        if is_turned or dx < 0:
            raise fault(self._source, None, "is rotated or warped", "Resample it with north up.")
        if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT:
            x, y = x - dx / 2, y - dy / 2
        _, ny, nx = self._shape
        self._north_first = dy < 0
        return raster_frame(self._source, (x, min(y, y + ny * dy)), (dx, abs(dy)), nx, ny)

    @contextmanager
    def _page(self) -> Iterator[tuple[BinaryIO, Any, str]]:
        import tifffile

        with (
            self._source.path.open("rb") as stream,
            refusing_damage(self._source, "GeoTIFF"),
            tifffile.TiffFile(stream) as file,
        ):
            page = file.pages.first
            # tifffile passes over a damaged tag, which may be the one that says what no data is.
            stream.seek(page.offset)
            (stated,) = struct.unpack(file.tiff.tagnoformat, stream.read(file.tiff.tagnosize))
            if len(page.tags) != stated:
                raise ValueError
            if _GDAL_NO_DATA not in page.tags and any(
                one.keyframe and one.keyframe.is_mask for one in islice(file.pages, 2)
            ):
                cause = "marks its cells without data by a mask, which is not read"
                raise fault(self._source, None, cause, "Save it with a no-data value.")
            yield stream, page, file.byteorder


def _system_keys(epsg: int, frame: Frame) -> dict[int, int]:
    """Nothing in a code's number tells a geographic system from a projected one."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        system = CRS.from_epsg(epsg)
    except CRSError:
        system = None
    if system is None or not (system.is_projected or system.is_geographic):
        cause = f"{epsg} is not a known system of map coordinates"
        raise InvalidInputError("epsg", cause, "Give that of the grid's x and y, such as 32631.")
    code = (system.sub_crs_list[0].to_epsg() if system.is_compound else None) or epsg
    if system.is_projected:
        return {_MODEL_TYPE: _PROJECTED, _PROJECTION: code}
    if (np.abs(frame.corners()) > [360, 90]).any():
        cause = f"{epsg} is in longitude and latitude, but the grid has {frame}"
        raise InvalidInputError("epsg", cause, "Give the projected system of the grid's x and y.")
    return {_MODEL_TYPE: _GEOGRAPHIC, _GEODETIC_SYSTEM: code}


def write_geotiff(
    stream: BinaryIO, bands: FloatArray, frame: Frame, names: Sequence[str], epsg: int | None = None
) -> None:
    """Write [band][ny][nx], whose first row is the southernmost, in double precision."""
    import tifffile

    grid = outline(frame)
    keys = {_RASTER_TYPE: _PIXEL_IS_AREA} | (_system_keys(epsg, frame) if epsg else {})
    directory = [
        1,
        1,
        0,
        len(keys),
        *(part for key in sorted(keys) for part in (key, 0, 1, keys[key])),
    ]
    items = "".join(
        f'<Item name="DESCRIPTION" sample="{band}" role="description">{escape(name)}</Item>'
        for band, name in enumerate(names)
    )
    tifffile.imwrite(
        stream,
        bands[0, ::-1] if len(bands) == 1 else bands[:, ::-1],
        photometric="minisblack",
        planarconfig="separate" if len(bands) > 1 else None,
        compression="zlib",
        metadata=None,
        extratags=[
            (_SCALE, "d", 3, (grid.size[0] / grid.nx, grid.size[1] / grid.ny, 0), True),
            (_TIE_POINT, "d", 6, (0, 0, 0, frame.x_edges[0], frame.y_edges[-1], 0), True),
            (_GEO_KEYS, "H", len(directory), directory, True),
            (_GDAL_METADATA, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>", True),
            (_GDAL_NO_DATA, "s", 0, "nan", True),
        ],
    )
