"""An ensemble as the CSV that PEST++ and pyemu read."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from etda_core.errors import InvalidInputError
from etda_core.formats.faults import first_repeat, quoted
from etda_core.formats.text.decimals import BLOCK_VALUES, comma_separated, flat_blocks

_NEEDS_CARE = re.compile(r'^\s*[-=+@]|[",;\t\r\n]')


def write_ensemble_csv(
    stream: BinaryIO,
    members: Sequence[int | str],
    parameters: Mapping[str, NDArray[Any]],
    names: Mapping[str, Sequence[str]],
) -> None:
    """Write a row for each member, after a header that starts with real_name.

    A scalar's column has its name. The columns of a vector or field are `names[name]`, or else
    name_0, name_1… in C order.
    """
    header = ["real_name"]
    for name, values in parameters.items():
        if len(values) != len(members):
            raise ValueError(f"{name} has {len(values)} rows for {len(members)} members")
        header += _column_names(name, values.shape[1:], names.get(name))
    if (position := first_repeat(header)) is not None:
        cause = f"two columns would be named {quoted(header[position])} (ignoring case)"
        raise InvalidInputError("format", cause, "Ask for npz, or rename a parameter.")
    stream.write(f"{','.join(map(text_cell, header))}\n".encode())

    step = BLOCK_VALUES // len(header)
    if step and parameters:
        for start in range(0, len(members), step):
            ids = members[start : start + step]
            parts = [values[start : start + step] for values in parameters.values()]
            block = np.hstack([part.reshape(len(ids), -1) for part in parts], dtype=np.float64)
            rows = zip(ids, comma_separated(block).split(b"\n"), strict=True)
            stream.write(b"".join(b"%s,%s\n" % (text_cell(one).encode(), row) for one, row in rows))
        return
    for row, member in enumerate(members):
        stream.write(text_cell(member).encode())
        for values in parameters.values():
            for block in flat_blocks(values[row : row + 1]):
                stream.write(b"," + comma_separated(block))
        stream.write(b"\n")


def _column_names(name: str, shape: tuple[int, ...], given: Sequence[str] | None) -> Sequence[str]:
    size = math.prod(shape)
    if given is None:
        return [f"{name}_{index}" for index in range(size)] if shape else [name]
    if len(given) != size:
        raise ValueError(f"{name} has {len(given)} names for {size} values")
    return given


def text_cell(name: float | str) -> str:
    """Quote a name where needed, and keep a spreadsheet from running it as a formula."""
    if not isinstance(name, str) or not _NEEDS_CARE.search(name):
        return str(name)
    # A spreadsheet that splits at semicolons or tabs would start a cell after them too.
    name = re.sub(r'(^|[;\t\r\n])(?=[ "]*[-=+@])', r"\1'", name)
    return '"{}"'.format(name.replace('"', '""')) if re.search(r'[",;\t\r\n]', name) else name
