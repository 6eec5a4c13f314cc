"""A result, or an ensemble on offer, in the formats that other tools read."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etda_core.errors import InvalidInputError
from etda_core.formats.arrays.npz import write_npz
from etda_core.results.document import json_pieces
from etda_core.spec.downloads import GrdeclOptions, ResultFormat
from etda_core.spec.result import Summary

Arrays = Mapping[str, NDArray[Any]]


def write_result(
    path: Path, format: ResultFormat, summary: Summary, arrays: Arrays, options: GrdeclOptions
) -> None:
    if format == "netcdf":
        from etda_core.formats.arrays.netcdf import write_netcdf

        write_netcdf(
            path,
            arrays,
            observation_names=summary.observations.names,
            parameter_names=summary.parameter_names,
            attributes={"method": summary.method, "seed": str(summary.provenance.seed)},
        )
    elif format == "npz":
        with path.open("wb") as stream:
            write_npz(stream, arrays)
    elif format == "json":
        with path.open("wb") as stream:
            stream.writelines(json_pieces(summary, arrays, members=False))
    elif format == "grdecl" and options.member is None:
        means = {
            name: arrays[f"summary.parameters.{name}.posterior.mean"] for name in summary.shapes
        }
        _write_fields(path, means, options)
    else:
        if any(f"posterior.{name}" not in arrays for name in summary.shapes):
            raise InvalidInputError("format", "this result's members were not kept", "Ask for npz.")
        if format == "csv" and np.ptp(arrays["weights"]) > 0:
            cause = "a CSV ensemble has no weights, and these members mean nothing without them"
            raise InvalidInputError("format", cause, "Ask for npz, or use etpf for equal weights.")
        values = {name: arrays[f"posterior.{name}"] for name in summary.shapes}
        members = arrays["members"].tolist()
        write_members(path, format, members, values, summary.parameter_names, options)


def write_members(
    path: Path,
    format: ResultFormat,
    members: Sequence[int | str],
    values: Arrays,
    names: Mapping[str, Sequence[str]],
    options: GrdeclOptions,
) -> None:
    """Write all members as CSV, or one as GRDECL."""
    if format == "csv":
        from etda_core.formats.tables.ensemble_csv import write_ensemble_csv

        with path.open("wb") as stream:
            write_ensemble_csv(stream, members, values, names)
        return
    ids, member = [str(one) for one in members], options.member
    if member not in ids:
        cause = "a GRDECL file holds one member" if member is None else f"{member!r} is not there"
        raise InvalidInputError("member", cause, f"Name one, as in ?member={ids[0]}.")
    _write_fields(path, {name: all[ids.index(member)] for name, all in values.items()}, options)


def _write_fields(path: Path, values: Arrays, options: GrdeclOptions) -> None:
    from etda_core.formats.grids.grdecl_writer import write_grdecl

    fields = {name: field for name, field in values.items() if np.ndim(field)}
    if not fields:
        cause = "GRDECL holds fields, and there are only scalars"
        raise InvalidInputError("format", cause, "Ask for csv.")
    if options.parameter is not None or options.keyword is not None:
        name = options.parameter or (next(iter(fields)) if len(fields) == 1 else "")
        if name not in fields:
            remedy = f"Give one of {', '.join(list(fields)[:10])}."
            raise InvalidInputError("parameter", "does not name one of the fields", remedy)
        fields = {options.keyword or name: fields[name]}
    if options.transform == "exp":
        if max(field.max() for field in fields.values()) > 700:
            raise InvalidInputError("transform", "exp overflows", "Use it on logarithms only.")
        fields = {keyword: np.exp(field) for keyword, field in fields.items()}
    with path.open("wb") as stream:
        write_grdecl(stream, fields)
