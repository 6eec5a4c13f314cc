"""Predictions that are not a summary vector on a date: RFT points and breakthrough times."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np
from resfo_utilities import CornerpointGrid, RFTReader  # type: ignore[import-untyped]

from etda_core.formats.case_files import Place, numbered_lines
from etda_core.formats.contents import SourceFile
from etda_core.formats.ert.points import BREAKTHROUGH_PREFIX, RFT_PREFIX
from etda_core.formats.faults import quoted
from etda_core.models.simulators.base import MemberFailedError
from etda_core.support.arrays import Matrix, Vector


def read_rft(
    case: Path,
    name: str,
    keys: Sequence[str],
    dates: Sequence[str],
    points: Matrix,
    layers: Sequence[set[int] | None] | None = None,
) -> Vector:
    """Return, as ERT does, the value at the well's connection in the cell around each point.

    `keys` are as RFT:PRESSURE:P1, and `points` has east, north and true vertical depth. `layers`
    has those of each point's zone, from 1.
    """
    wanted = [key.removeprefix(RFT_PREFIX).partition(":") for key in keys]
    days = [datetime.fromisoformat(day).date() for day in dates]
    try:
        with RFTReader.open(_beside(case, name, "RFT", "Ask for it with WRFTPLT")) as reader:
            tests = {(entry.well, entry.date): entry for entry in reader if not entry.lgr_name}
        grid = CornerpointGrid.read_egrid(_beside(case, name, "EGRID", "Remove NOGGF"))
        cells = grid.find_cell_containing_point(points)
    except (OSError, ValueError, IndexError):
        raise MemberFailedError(
            f"the RFT or EGRID file of {name} is damaged or cut short"
        ) from None
    values = np.empty(len(keys))
    for row, ((quantity, _, well), day, cell) in enumerate(zip(wanted, days, cells, strict=True)):
        test = _test(tests, well, day, quantity)
        point = f"the RFT point of {well} at {points[row].tolist()}"
        if cell is None:
            raise MemberFailedError(f"{point} lies outside the grid")
        if layers and (own := layers[row]) is not None and cell[2] + 1 not in own:
            raise MemberFailedError(f"{point} is in layer {cell[2] + 1}, which is not in its zone")
        connections = np.flatnonzero((test.connections == np.add(cell, 1)).all(axis=1))
        if not len(connections):
            where = ",".join(str(index + 1) for index in cell)
            raise MemberFailedError(f"{point} is in cell {where}, where the well has no connection")
        values[row] = test[quantity][connections[0]]
    return values


def zone_layers(zones: Sequence[str | None], zone_map: Path) -> list[set[int] | None]:
    """Return the layers of each zone."""
    source, by_layer = SourceFile(zone_map, zone_map.name), {}
    for line, text in numbered_lines(source):
        if words := text.partition("--")[0].split():
            if not re.fullmatch(r"[1-9][0-9]{0,8}", words[0]) or not words[1:]:
                cause = f"{quoted(text.strip())} is not a layer, from 1, and its zones"
                raise Place(source, line).fault(cause)
            by_layer[int(words[0])] = words[1:]
    return [
        {layer for layer, own in by_layer.items() if zone in own} if zone else None
        for zone in zones
    ]


def _beside(case: Path, name: str, extension: str, remedy: str) -> Path:
    for suffix in (extension, f"F{extension}"):
        if (path := Path(f"{case}.{suffix}")).is_file():
            return path
    raise MemberFailedError(f"the simulator wrote no {name}.{extension}. {remedy} in the deck")


def _test(tests: dict[tuple[str, date], Any], well: str, day: date, quantity: str) -> Any:
    if (test := tests.get((well, day))) is None:
        others = ", ".join([str(when) for tested, when in tests if tested == well][:5]) or "none"
        raise MemberFailedError(f"the RFT file has no test of {well} on {day}; its dates: {others}")
    if quantity not in test or len(test[quantity]) != len(test.connections):
        raise MemberFailedError(f"the RFT test of {well} has no {quantity}, only {', '.join(test)}")
    return test


def source_vector(key: str) -> str:
    """Return the summary vector that a key is read from."""
    is_breakthrough = key.startswith(BREAKTHROUGH_PREFIX)
    return key.removeprefix(BREAKTHROUGH_PREFIX).rpartition(":")[0] if is_breakthrough else key


def breakthrough_delay(key: str, seconds: Vector, vector: Vector, observed: float) -> float:
    """Return the days from the `observed` second to the first report step at the key's threshold.

    A run that never reaches it counts as doing so at its end, since that is all it can show.
    """
    try:
        reached = vector.astype(np.float32) >= np.float32(key.rpartition(":")[2])
    except ValueError:
        raise MemberFailedError(f"{key!r} does not end in a threshold") from None
    if observed >= seconds[-1]:
        raise MemberFailedError(f"the run does not go on past the observed date of {key!r}")
    return float(seconds[np.argmax(reached) if reached.any() else -1] - observed) / 86400
