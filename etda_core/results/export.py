"""A result, or an ensemble on offer, in the formats that other tools read."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from etda_core.errors import InvalidInputError
from etda_core.formats.npz import write_npz
from etda_core.results.document import json_pieces
from etda_core.spec.formats import ResultFormat
from etda_core.spec.result import Summary

Arrays = Mapping[str, NDArray[Any]]


def write_file(
    path: Path, format: ResultFormat, summary: Summary, arrays: Arrays, *, member: str | None = None
) -> None:
    """Write a result. GRDECL holds one member, or by default the posterior mean."""
    if format == "netcdf":
        from etda_core.formats.netcdf import write_netcdf

        write_netcdf(
            path,
            arrays,
            observation_names=summary.observations.names,
            parameter_names=summary.parameter_names,
            attributes={"method": summary.method, "seed": str(summary.provenance.seed)},
        )
        return
    values = {name: arrays.get(f"posterior.{name}") for name in summary.shapes}
    posterior = {name: members for name, members in values.items() if members is not None}
    if (format == "csv" or member is not None) and len(posterior) < len(values):
        raise InvalidInputError("format", "this result's members were not kept", "Ask for npz.")
    if format == "csv" and np.ptp(arrays["weights"]) > 0:
        cause = "a CSV ensemble has no weights, and these members mean nothing without them"
        raise InvalidInputError("format", cause, "Ask for npz, or use etpf for equal weights.")
    with path.open("wb") as stream:
        if format == "npz":
            write_npz(stream, arrays)
        elif format == "json":
            stream.writelines(json_pieces(summary, arrays, members=False))
        elif format == "grdecl" and member is None:
            means = {n: arrays[f"summary.parameters.{n}.posterior.mean"] for n in summary.shapes}
            _write_fields(stream, means)
        else:
            ids = arrays["members"].tolist()
            write_members(stream, format, ids, posterior, summary.parameter_names, member)


def write_members(
    stream: BinaryIO,
    format: ResultFormat,
    members: Sequence[int | str],
    values: Arrays,
    names: Mapping[str, Sequence[str]],
    member: str | None,
) -> None:
    """Write all members as CSV, or one as GRDECL."""
    if format == "csv":
        from etda_core.formats.ensemble_csv import write_ensemble_csv

        write_ensemble_csv(stream, members, values, names)
        return
    ids = [str(one) for one in members]
    if member not in ids:
        cause = "a GRDECL file holds one member" if member is None else f"{member!r} is not there"
        raise InvalidInputError("member", cause, f"Name one, as in ?member={ids[0]}.")
    _write_fields(stream, {name: field[ids.index(member)] for name, field in values.items()})


def _write_fields(stream: BinaryIO, values: Arrays) -> None:
    from etda_core.formats.grdecl import write_grdecl

    if not (fields := {name: field for name, field in values.items() if np.ndim(field)}):
        cause = "GRDECL holds fields, and there are only scalars"
        raise InvalidInputError("format", cause, "Ask for csv.")
    write_grdecl(stream, fields)
