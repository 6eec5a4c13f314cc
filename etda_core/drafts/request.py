"""The drafted request, and a note for each thing that it assumes."""

import math
from pathlib import PurePath
from typing import Any

import numpy as np

from etda_core.drafts.area import CORNERS, Area, rounded
from etda_core.drafts.columns import read_heads
from etda_core.drafts.scales import Scales, choose_scales
from etda_core.drafts.wells import Wells, gather_wells
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault
from etda_core.formats.inputs import Inputs, blamed_on
from etda_core.spec.draft import Draft, DraftRequest
from etda_core.spec.remedies import parts_of

_FEW_WELLS = 15
_MANY_WELLS = 100
"""Beyond it the posterior is so narrow and bent that exact sampling takes minutes or hours."""
_SIDES = {"west": (0, 2), "east": (1, 3), "south": (0, 1), "north": (2, 3)}
"""The corners at which each starts and ends."""


def draft(asked: DraftRequest, inputs: Inputs) -> Draft:
    """The request holds the wells themselves, so it runs without the table."""
    source = inputs.source(asked.file, "file", asked.sheet)
    table, columns, on_columns = read_heads(source, asked, inputs)
    doubts, unit = list(map(str, table.reading.doubts)), table.reading.unit
    with blamed_on("file"):
        wells, on_rows = gather_wells(source, table)
        _refuse_extremes(source, wells)
    area, used = Area.around(wells.locations), wells.assimilate
    are_many = used.sum() > _MANY_WELLS
    # No model this plain is right to less, and a smaller error slows the exact sampler.
    least = 0.02 if are_many else 0.05
    scales = choose_scales(
        area, wells.locations[used], wells.heads[used], wells.errors[used], least
    )
    request = {
        "name": PurePath(source.name).stem[:256],
        "model": _model(area),
        "prior": _prior(scales, asked.transmissivity or 1.0),
        "observations": {name: one for name, one in {"doubts": doubts, "unit": unit}.items() if one}
        | _observations(wells, scales),
        **({"method": {"type": "esmda", "steps": 16}} if are_many else {}),
        "ensemble_size": min(1000 if are_many else 200, inputs.limits.members),
        "seed": 1,
    }
    assumed = _assumptions(request, area, asked.transmissivity)
    notes = [*on_columns, *_cautions(wells, area), *on_rows, *assumed, _on_error(wells, scales)]
    if are_many:
        notes.append(
            f"With over {_MANY_WELLS} wells to match, the method is esmda. It is approximate, and "
            "may understate the fields' spread. The exact hmc would take minutes or hours."
        )
    parts = list(map(parts_of, table.reading.doubts))
    return Draft(doubts=doubts, doubt_parts=parts, request=request, notes=notes, columns=columns)


def _refuse_extremes(source: SourceFile, wells: Wells) -> None:
    for what, values in (("places", wells.locations), ("heads", wells.heads[wells.assimilate])):
        largest = max(np.abs(values).max(), wells.errors.max() * (what == "heads"))
        if largest > 1e15 or np.ptp(values, axis=0).max() < max(1e-15, 1e-9 * largest):
            cause = f"has {what} that are too large or too close together to compute with"
            raise fault(source, None, cause, "Change their unit or their zero.")


def _model(area: Area) -> dict[str, Any]:
    return {
        "type": "darcy",
        "grid": {
            "nx": area.nx,
            "ny": area.ny,
            "size": area.size.tolist(),
            "origin": area.origin.tolist(),
        },
        "permeability": {"type": "log", "values": "log_t"},
        "source": "recharge",
        "boundary": {
            side: {"type": "head", "start": f"head_{CORNERS[start]}", "end": f"head_{CORNERS[end]}"}
            for side, (start, end) in _SIDES.items()
        },
    }


def _prior(scales: Scales, transmissivity: float) -> dict[str, Any]:
    def field(mean: float, std: float, length: float) -> dict[str, Any]:
        return {"type": "gaussian_field", "mean": mean, "std": std, "range": rounded(length)}

    def normal(mean: float, std: float) -> dict[str, Any]:
        return {"type": "normal", "mean": rounded(mean, std), "std": rounded(std)}

    rate, length = rounded(scales.recharge_std * transmissivity), scales.recharge_range
    corners = zip(CORNERS, scales.corner_heads, scales.corner_stds, strict=True)
    return {
        "log_t": field(round(math.log(transmissivity), 3), scales.log_std, scales.log_range),
        "recharge": field(0.0, rate, length) if length else normal(0.0, rate),
        **{f"head_{corner}": normal(head, std) for corner, head, std in corners},
    }


def _observations(wells: Wells, scales: Scales) -> dict[str, Any]:
    errors = [rounded(math.hypot(stated, scales.error)) for stated in wells.errors]
    return {
        "std": errors[0] if len(set(errors)) == 1 else errors,
        "names": wells.names,
        "locations": wells.locations.tolist(),
        "values": [float(f"{head:.13g}") for head in wells.heads],
        "assimilate": wells.assimilate.tolist(),
    }


def _cautions(wells: Wells, area: Area) -> list[str]:
    locations = wells.locations[wells.assimilate]
    along, across = np.linalg.svd(locations - locations.mean(axis=0), compute_uv=False)
    cautions = {
        f"With {len(locations)} wells to match, the map and the error are mostly assumption.": (
            len(locations) < _FEW_WELLS
        ),
        "The wells lie near one line, so they say little of the flow across it or beside it.": (
            across < 0.1 * along
        ),
        "Most wells share a cell with others, and the differences within a cell count as error. "
        "For more detail, add cells or draft a smaller area.": area.share_apart(locations) < 0.5,
    }
    return [text for text, applies in cautions.items() if applies]


def _assumptions(request: dict[str, Any], area: Area, transmissivity: float | None) -> list[str]:
    field, recharge = request["prior"]["log_t"], request["prior"]["recharge"]
    level = (
        f"Its level rests on the typical value that was given, {transmissivity:g}."
        if transmissivity
        else "Its typical value is set to 1, so recharge and pumping rates count in units of it. "
        "Give a typical transmissivity before you use real rates."
    )
    kind = (
        f"varies over a range of {recharge['range']:g}, since one rate explains the heads less "
        "well. It also stands for any pumping, rivers and leakage that the model lacks"
        if "range" in recharge
        else "is one rate everywhere"
    )
    return [
        "Flow is steady, in one layer of constant thickness, with no pumping wells or rivers.",
        f"The grid has {area.nx} × {area.ny} cells of width {area.cell:g}, in the unit of the "
        "places, with a margin around the wells. Its edges are not the aquifer's.",
        "Along each side the head runs straight between two corners. The corners' heads are "
        "uncertain, around a plane fitted to the wells.",
        f"Heads alone fix only relative transmissivity. {level}",
        f"Its natural logarithm, log_t, has a standard deviation of {field['std']:g} and a range "
        f"of {field['range']:g}. Heads say little about either: use what you know of the geology.",
        f"Net recharge is uncertain, 0 ± {recharge['std']:g}, and {kind}.",
    ]


def _on_error(wells: Wells, scales: Scales) -> str:
    beside = ", combined with the table's own" if wells.errors.any() else ""
    return (
        f"Each head has an error of {rounded(scales.error):g}{beside}. It is estimated from the "
        "heads, and covers what the model cannot show as well as the measurement."
    )
