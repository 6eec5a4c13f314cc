"""Where each row lies, and whether that is in degrees."""

from collections.abc import Collection

import numpy as np

from etda_core.formats.contents import ObservationOptions
from etda_core.formats.faults import fault, listed
from etda_core.formats.tables.columns import Columns
from etda_core.formats.tables.headers import is_in_degrees
from etda_core.formats.tables.units import METRES
from etda_core.spec.remedies import (
    Remedy,
    option,
)
from etda_core.support.arrays import Matrix

IN_DEGREES = "are longitude and latitude, and distances need a projection"
TO_PROJECT = "Give projected coordinates, such as UTM, as x and y in the grid's unit."


def read_locations(
    columns: Columns, options: ObservationOptions, given: Collection[str] = ()
) -> Matrix | None:
    if "x" not in columns and "y" not in columns:
        return None
    source, line = columns.source, columns.table.layout.header_line
    for has, lacks in ("xy", "yx"):
        if lacks not in columns:
            remedy: str = Remedy("Add it, or name it with ", option("columns", lacks), ".")
            raise fault(source, line, f"has {has} coordinates but no {lacks}", remedy)
    axes = "xyz" if "z" in columns else "xy"
    locations = np.column_stack([columns.numbers(axis) for axis in axes])
    missing = np.isnan(locations)
    for axis, gaps in zip(axes, missing.T, strict=True):
        remedy = "Give all of the row's coordinates, or none."
        columns.refuse(axis, gaps & ~missing.all(axis=1), "is not a coordinate", remedy)
    units = [columns.table.measure(columns.positions[axis]).length for axis in axes]
    names = [columns.header(axis) or axis for axis in "xy"]
    if options.unit:
        locations *= [METRES[unit or options.unit] / METRES[options.unit] for unit in units]
    elif len(set(filter(None, units[:2]))) > 1:
        remedy = Remedy("Give the ", option("unit"), " for both.")
        raise fault(source, line, f"{listed(names)} are in different units", remedy)
    is_draft, is_named = options.purpose == "draft", "x" in given and "y" in given
    degrees = options.degrees
    if degrees is None and not any(units[:2]) and (is_draft or not is_named):
        degrees = any(map(is_in_degrees, names)) or _look_like_degrees(locations[:, :2])
    elif degrees is None:
        degrees = False
    if degrees is None:
        doubt = f"{listed(names)} are taken as lengths, but could be longitude and latitude"
        columns.doubts.append(Remedy(f"{doubt}: say which with ", option("degrees"), "."))
    elif degrees and not is_draft:
        remedy = Remedy(
            f"{TO_PROJECT} If they are lengths, say so with ",
            option("degrees", text='"degrees": false'),
            ".",
        )
        raise fault(source, line, f"{listed(names)} {IN_DEGREES}", remedy)
    columns.in_degrees = bool(degrees)
    for axis in axes:
        columns.note(axis)
    return locations


def _look_like_degrees(locations: Matrix) -> bool | None:
    """Return None if it is open. Degrees lie close together, far from zero, in many decimals.

    A site's own coordinates start near its corner, and kilometres end at the third decimal.
    """
    points = np.unique(locations[~np.isnan(locations[:, 0])], axis=0)
    sizes = np.abs(points).max(axis=0, initial=0)
    if len(points) < 3 or sizes.max() > 360 or sizes.min() > 90:
        return False
    # The middle four fifths, so that a well at 0, 0 for want of a place does not count.
    low = np.quantile(points, 0.1, axis=0, method="higher")
    high = np.quantile(points, 0.9, axis=0, method="lower")
    extent = np.ptp(points, axis=0).max() if len(points) < 8 else np.max(high - low) / 0.8
    distance = np.abs(np.median(points, axis=0)).max()

    def has_decimals(count: int) -> bool:
        return bool(np.mean(np.abs(points - points.round(count - 1)) > 1e-9) > 0.5)

    if distance > max(2, 8 * extent) and has_decimals(4 if extent > 0.5 else 3):
        return True
    is_possible = distance > max(2, 3 * extent) and has_decimals(3 if extent > 2 else 2)
    return None if is_possible else False
