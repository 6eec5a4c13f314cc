"""Writing properties as GRDECL."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from etda_core.errors import InvalidInputError
from etda_core.formats.faults import quoted
from etda_core.formats.grids.grdecl_syntax import DIRECTIVES, ENDINGS, OPERATORS, SKIPPED_BLOCKS
from etda_core.formats.text.decimals import comma_separated, flat_blocks
from etda_core.support.arrays import Vector

_KEYWORD_LENGTH = 8
# A number takes at most 24 characters, and simulators ignore what lies beyond column 132.
_VALUES_PER_LINE = 5
_RESERVED = DIRECTIVES | ENDINGS | OPERATORS | {*SKIPPED_BLOCKS.values(), "PYINPUT", "PYACTION"}


def write_grdecl(stream: BinaryIO, keywords: Mapping[str, NDArray[Any]]) -> None:
    """Write each array in C order, so [nz][ny][nx] has x fastest. NaN becomes the default, 1*.

    A name is put in capitals, cut to eight characters, and kept apart from the other names and
    from keywords that are commands.
    """
    for keyword, (name, values) in zip(keywords_for(keywords), keywords.items(), strict=True):
        if keyword != name.upper():
            stream.write(f"-- {re.sub(r'[^!-~]', '?', name[:100])}\n".encode())
        stream.write(f"{keyword}\n".encode())
        for block in flat_blocks(np.asarray(values)):
            if np.isinf(block).any():
                cause = f"{quoted(name)} has an infinite value, which GRDECL cannot hold"
                raise InvalidInputError("format", cause, "Ask for npz.")
            stream.write(_lines(block))
        stream.write(b"/\n\n")


def keywords_for(names: Iterable[str]) -> Iterator[str]:
    taken = set(_RESERVED)
    for name in names:
        taken.add(keyword := _keyword(name, taken))
        yield keyword


def in_single_precision(name: str, values: NDArray[Any]) -> NDArray[np.float32]:
    with np.errstate(over="ignore"):
        singles = np.asarray(values, dtype=np.float32)
    if np.isinf(singles).any():
        cause = f"{quoted(name)} has a value too large for single precision"
        raise InvalidInputError("format", cause, "Ask for npz.")
    return singles


def _keyword(name: str, taken: set[str]) -> str:
    stem = re.sub("[^A-Z0-9_-]|-(?!$)", "_", name.upper())
    stem = stem if stem[:1].isalpha() else f"K{stem}"
    suffixes = ("" if number == 1 else str(number) for number in count(1))
    candidates = (stem[: _KEYWORD_LENGTH - len(suffix)] + suffix for suffix in suffixes)
    return next(keyword for keyword in candidates if keyword not in taken)


def _lines(values: Vector) -> bytes:
    full = len(values) - len(values) % _VALUES_PER_LINE
    parts = (values[:full].reshape(-1, _VALUES_PER_LINE), values[full:])
    text = b"".join(comma_separated(part) + b"\n" for part in parts if part.size)
    # Integer keywords such as ACTNUM refuse 1.0.
    text = text.replace(b".0,", b",").replace(b".0\n", b"\n")
    return text.replace(b",", b" ").replace(b"nan", b"1*")
