"""A result, or an ensemble on offer, in the formats that other tools read."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etda_core.errors import InvalidInputError
from etda_core.formats.arrays.npz import npz_pieces
from etda_core.results.document import json_pieces
from etda_core.results.field_files import Placement, frame_of, placements, write_fields
from etda_core.results.selection import from_memory
from etda_core.spec.files.downloads import DownloadOptions, GrdeclOptions, ResultFormat
from etda_core.spec.results.document import Summary

Arrays = Mapping[str, NDArray[Any]]


def write_result(
    path: Path, format: ResultFormat, summary: Summary, arrays: Arrays, options: DownloadOptions
) -> None:
    options.check_for(format)
    if format == "netcdf":
        from etda_core.formats.arrays.netcdf import write_netcdf

        measures = summary.diagnostics.method_measures
        judged = {"r_hat": r_hat} if (r_hat := measures.get("r_hat")) else {}
        write_netcdf(
            path,
            arrays,
            observation_names=summary.observations.names,
            parameter_names=summary.parameter_names,
            attributes={"method": summary.method, "seed": str(summary.provenance.seed), **judged},
            frames={
                name: frame_of(one.extent) for name, one in placements(summary, arrays).items()
            },
            chains=int(measures.get("chains") or 1),
        )
    elif format == "npz":
        pieces, _ = npz_pieces(from_memory(arrays, options))
        with path.open("wb") as stream:
            stream.writelines(pieces)
    elif format == "json":
        with path.open("wb") as stream:
            stream.writelines(json_pieces(summary, arrays, members=False))
    elif format == "csv" and summary.forecast:
        from etda_core.results.forecast_table import write_forecast_csv

        with path.open("wb") as stream:
            write_forecast_csv(stream, summary, arrays)
    elif format != "csv" and options.member is None:
        if options.statistic == "std" and options.transform:
            cause = "the exp of a standard deviation is not that of the field"
            raise InvalidInputError("transform", cause, "Leave it out.")
        fields = {
            name: arrays[f"summary.parameters.{name}.posterior.{options.statistic}"]
            for name in summary.shapes
        }
        if options.parameter == "pressure" and "pressure.mean" in arrays:
            fields.setdefault("pressure", arrays[f"pressure.{options.statistic}"])
        on_grid = placements(summary, arrays)
        if options.parameter == "change" and "pressure.change_mean" in arrays:
            fields["change"] = arrays[f"pressure.change_{options.statistic}"]
            on_grid["change"] = on_grid["pressure"]
        write_fields(path, format, fields, options, on_grid)
    else:
        if any(f"posterior.{name}" not in arrays for name in summary.shapes):
            raise InvalidInputError("format", "this result's members were not kept", "Ask for npz.")
        if format == "csv" and np.ptp(arrays["weights"]) > 0:
            cause = "a CSV ensemble has no weights, and these members mean nothing without them"
            raise InvalidInputError("format", cause, "Ask for npz, or use etpf for equal weights.")
        values = {name: arrays[f"posterior.{name}"] for name in summary.shapes}
        members = arrays["members"].tolist()
        write_members(
            path,
            format,
            members,
            values,
            summary.parameter_names,
            options,
            placements(summary, arrays),
        )


def write_members(
    path: Path,
    format: ResultFormat,
    members: Sequence[int | str],
    values: Arrays,
    names: Mapping[str, Sequence[str]],
    options: GrdeclOptions,
    on_grid: Mapping[str, Placement] | None = None,
) -> None:
    """Write all members as CSV, or one member's fields."""
    if format == "csv":
        from etda_core.formats.tables.ensemble_csv import write_ensemble_csv

        with path.open("wb") as stream:
            write_ensemble_csv(stream, members, values, names)
        return
    ids, member = [str(one) for one in members], options.member
    if member not in ids:
        cause = (
            f"a {format.upper()} file holds one member"
            if member is None
            else f"{member!r} is not there"
        )
        raise InvalidInputError("member", cause, f"Name one, as in ?member={ids[0]}.")
    fields = {name: all[ids.index(member)] for name, all in values.items()}
    write_fields(path, format, fields, options, on_grid or {})
