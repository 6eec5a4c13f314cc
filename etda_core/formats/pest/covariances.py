"""The covariance that parcov or obscov names: a matrix file, or an uncertainty file of blocks."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array

from etda_core.formats.case_files import Place, named_file
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import listed, quoted, refuse_repeats
from etda_core.formats.pest.matrices import NamedMatrix, read_matrix
from etda_core.formats.pest.syntax import content_lines, name, number, words

_Entries = list[tuple[str, str, Place]]
_MATRIX_KEYS = {"file", "variance_multiplier", "first_parameter", "last_parameter"}
_LIST_KEY = "parameter_list_file"
_ROUNDING = 1e-6
"""Of a correlation, in a file that keeps some seven digits."""


def read_covariance(
    source: SourceFile, wanted: Sequence[str], listed_names: Sequence[str], folder: Path
) -> Any:
    """Return the sparse covariance of the `wanted` names, in their order.

    `listed_names` are all of the control file's, which a block may take a range of.
    """
    if source.path.suffix.lower() == ".unc":
        blocks = [
            _deviations(entries)
            if kind == "standard_deviation"
            else _matrix_block(entries, at, wanted, listed_names, folder)
            for kind, entries, at in _blocks(source)
        ]
    else:
        blocks = [_square(source)]
    names = [one for block in blocks for one in block.rows]
    refuse_repeats(source, names, None, "row")
    positions = {one: position for position, one in enumerate(names)}
    if absent := [one for one in wanted if one not in positions]:
        raise Place(source).fault(f"has no variance for {listed(absent)}", "Add them.")
    order = [positions[one] for one in wanted]
    covariance = csr_array(block_diag([csr_array(block.values) for block in blocks]))
    covariance = covariance[order][:, order]
    covariance.eliminate_zeros()
    if (wrong := covariance.diagonal() <= 0).any():
        raise Place(source).fault(
            f"the variance of {quoted(wanted[wrong.argmax()])} is not positive"
        )
    scale = diags_array(covariance.diagonal() ** -0.5)
    uneven = abs(scale @ (covariance - covariance.T) @ scale).tocoo()
    if uneven.nnz and uneven.data.max() > _ROUNDING:
        first, second = (quoted(wanted[end[uneven.data.argmax()]]) for end in uneven.coords)
        cause = f"is not symmetric: it has two covariances of {first} and {second}"
        raise Place(source).fault(cause, "Give both triangles of the matrix.")
    return covariance


def _square(source: SourceFile) -> NamedMatrix:
    matrix = read_matrix(source)
    if matrix.rows != matrix.columns:
        raise Place(source).fault("is no covariance: its rows and columns have different names")
    return matrix


def _blocks(source: SourceFile) -> Iterator[tuple[str, _Entries, Place]]:
    block: tuple[str, _Entries, Place] | None = None
    for at, text in content_lines(source):
        if len(parts := words(text)) != 2:
            raise at.fault(f"{quoted(text)} is not a name and a value")
        key, value = name(parts[0], at), parts[1]
        if block is None:
            if key != "start" or value.lower() not in ("standard_deviation", "covariance_matrix"):
                remedy = "Write START STANDARD_DEVIATION or START COVARIANCE_MATRIX."
                raise at.fault(f"{quoted(text)} starts no block that is supported", remedy)
            block = (value.lower(), [], at)
        elif (key, value.lower()) == ("end", block[0]):
            if block[1]:
                yield block
            block = None
        else:
            block[1].append((key, value, at))
    if block is not None:
        raise block[2].fault("this block has no END")


def _deviations(entries: _Entries) -> NamedMatrix:
    values = {}
    for key, text, at in entries:
        if key in values:
            raise at.fault(f"{quoted(key)} is listed twice", "Keep one.")
        values[key] = number(text, quoted(key), at)
        if not 0 <= values[key] < 1e100:
            raise at.fault(f"{quoted(text)} is no standard deviation")
    multiplier = values.pop("std_multiplier", 1.0)
    with np.errstate(over="ignore"):
        variances = (multiplier * np.array(list(values.values()))) ** 2
    return NamedMatrix(diags_array(variances), list(values), list(values))


def _matrix_block(
    entries: _Entries, start: Place, wanted: Sequence[str], everyone: Sequence[str], folder: Path
) -> NamedMatrix:
    given = {key: (text, at) for key, text, at in entries}
    for key in given.keys() - _MATRIX_KEYS - {_LIST_KEY}:
        raise given[key][1].fault(f"{quoted(key)} is not part of a COVARIANCE_MATRIX block")
    if "file" not in given:
        raise start.fault("this block names no file")
    matrix = _square(named_file(folder, *given["file"]))
    text, at = given.get("variance_multiplier", ("1", start))
    values, names = matrix.values * number(text, "variance_multiplier", at), matrix.rows
    if _LIST_KEY in given:
        lines = content_lines(named_file(folder, *given[_LIST_KEY]))
        names = [name(text, at) for at, text in lines]
    elif given.keys() & {"first_parameter", "last_parameter"}:
        ends = []
        for key in ("first_parameter", "last_parameter"):
            text, at = given.get(key, ("", start))
            if name(text, at) not in everyone:
                raise at.fault(f"{key} {quoted(text)} is not in the control file")
            ends.append(everyone.index(name(text, at)))
        names = list(everyone[ends[0] : ends[1] + 1])
        if len(names) != len(matrix.rows):  # the range may pass over fixed and tied ones
            names = list(filter(set(wanted).__contains__, names))
    if len(names) != len(matrix.rows):
        raise start.fault(f"this block names {len(names)} parameters for {len(matrix.rows)} rows")
    return NamedMatrix(values, names, names)
