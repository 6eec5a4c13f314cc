"""Fields in the formats of simulators, geomodelling programs and GIS."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from etda_core.errors import InvalidInputError
from etda_core.formats.contents import Frame, Orientation
from etda_core.spec.files.downloads import GrdeclOptions, ResultFormat
from etda_core.spec.results.document import Extent, Summary

Fields = Mapping[str, NDArray[Any]]

_MOST_PIXELS_A_SIDE = 2000


class Placement(NamedTuple):
    extent: Extent
    active: NDArray[Any] | None


def placements(summary: Summary, arrays: Fields) -> dict[str, Placement]:
    model = summary.geometry.model
    extents = ({"pressure": model} if model else {}) | summary.geometry.parameters
    return {name: Placement(one, arrays.get(f"active.{name}")) for name, one in extents.items()}


def write_fields(
    path: Path,
    format: ResultFormat,
    values: Fields,
    options: GrdeclOptions,
    on_grid: Mapping[str, Placement],
) -> None:
    from etda_core.formats.grids.eclipse import write_binary_grdecl
    from etda_core.formats.grids.grdecl_writer import write_grdecl
    from etda_core.formats.grids.roff import write_roff

    fields = {name: field for name, field in values.items() if np.ndim(field)}
    if format in ("asc", "geotiff"):
        fields = {name: field for name, field in fields.items() if name in on_grid}
    elif format == "roff":
        fields = {name: field for name, field in fields.items() if field.ndim in (2, 3)}
    if not fields:
        cause = f"{format.upper()} holds fields on a grid, and there are only scalars or vectors"
        raise InvalidInputError("format", cause, "Ask for csv.")
    grids = {
        (field.shape, name in on_grid and str(on_grid[name].extent))
        for name, field in fields.items()
    }
    holds_one = format == "asc" or (format in ("roff", "geotiff") and len(grids) > 1)
    if options.parameter is not None or options.keyword is not None or holds_one:
        name = options.parameter or (next(iter(fields)) if len(fields) == 1 else "")
        if name not in fields:
            remedy = f"Give one of {', '.join(list(fields)[:10])}."
            raise InvalidInputError("parameter", "does not name one of the fields", remedy)
        fields = {name: fields[name]}
    if options.transform == "exp":
        if max(np.nanmax(field) for field in fields.values()) > 700:
            raise InvalidInputError("transform", "exp overflows", "Use it on logarithms only.")
        fields = {name: np.exp(field) for name, field in fields.items()}
    placement = on_grid.get(next(iter(fields)))
    if format not in ("grdecl", "bgrdecl"):
        fields = {name: _masked(field, on_grid.get(name)) for name, field in fields.items()}
    fields = {options.keyword or name: field for name, field in fields.items()}
    if placement is not None and format in ("asc", "geotiff"):
        _write_raster(path, format, fields, placement.extent, options)
        return
    with path.open("wb") as stream:
        if format == "roff":
            write_roff(stream, fields)
        else:
            (write_grdecl if format == "grdecl" else write_binary_grdecl)(stream, fields)


def _masked(field: NDArray[Any], placement: Placement | None) -> NDArray[Any]:
    return (
        field
        if placement is None or placement.active is None
        else np.where(placement.active, field, np.nan)
    )


def _write_raster(
    path: Path, format: ResultFormat, fields: Fields, extent: Extent, options: GrdeclOptions
) -> None:
    from etda_core.formats.rasters.esri_ascii import write_ascii_raster
    from etda_core.formats.rasters.geotiff import write_geotiff
    from etda_core.formats.rasters.placing import sampled

    raster = _raster_over(grid := frame_of(extent))
    count, ny, nx = (1, *extent.shape)[-3:]
    layers = range(count) if options.layer is None else range(options.layer, options.layer + 1)
    if layers[-1] >= count or (format == "asc" and len(layers) > 1):
        cause = f"must name one of the field's {count} layers"
        raise InvalidInputError("layer", cause, f"Give 0 to {count - 1}.")
    maps = [field.reshape(count, ny, nx)[layer] for field in fields.values() for layer in layers]
    bands = sampled(np.array(maps, dtype=np.float64), grid, raster)
    names = [name + f" layer {layer}" * (count > 1) for name in fields for layer in layers]
    if format == "asc":
        with path.open("wb") as stream:
            write_ascii_raster(stream, bands[0], raster)
    else:  # A code that is refused must leave an earlier file as it was.
        write_geotiff(content := io.BytesIO(), bands, raster, names, options.epsg)
        path.write_bytes(content.getbuffer())


def frame_of(extent: Extent) -> Frame:
    x, y = (
        start + np.r_[0, np.cumsum(uneven or [size / count] * count)]
        for start, size, count, uneven in zip(
            extent.origin, extent.size, extent.shape[::-1], (extent.dx, extent.dy), strict=False
        )
    )
    turn = Orientation(tuple(extent.origin[:2]), extent.rotation, extent.left_handed)
    return Frame(x, y, orientation=turn)


def _raster_over(grid: Frame) -> Frame:
    """Return pixels with north up, as fine as the narrowest cell; if it is rotated, twice that."""
    steps = np.array([np.diff(grid.x_edges).min(), np.diff(grid.y_edges).min()])
    low, high = grid.corners().min(axis=0), grid.corners().max(axis=0)
    if grid.orientation.rotation % 180:
        side = max(steps.min() / 2, (high - low).max() / _MOST_PIXELS_A_SIDE)
        return Frame.regular(low, (side, side), *np.ceil((high - low) / side).astype(int))
    counts = np.maximum(
        grid.shape[:0:-1], np.minimum(np.rint((high - low) / steps), _MOST_PIXELS_A_SIDE)
    )
    x, y = map(np.linspace, low, high, counts.astype(int) + 1)
    return Frame(x, y)
