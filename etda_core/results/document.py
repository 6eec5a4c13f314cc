"""Writing arrays and numbers as JSON a piece at a time, so that memory stays flat."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import orjson
from numpy.typing import NDArray

from etda_core.analysis.statistics import PROBABILITIES
from etda_core.spec.results.document import FORECAST_SIDES, OUTPUTS, Summary

PIECE_BYTES = 2**20
BlockReader: TypeAlias = Callable[[str], Iterable[NDArray[Any]]]
"""Gives an array, by key, in blocks along its first axis."""


@dataclass(frozen=True)
class Blocks:
    """An array to be read only as it is written."""

    pieces: Iterable[NDArray[Any]]


def json_pieces(
    summary: Summary,
    arrays: Mapping[str, NDArray[Any]],
    *,
    members: bool,
    read: BlockReader | None = None,
) -> Iterator[bytes]:
    """Yield a `ResultDocument` or a `ForecastDocument`."""

    def whole(key: str) -> Any:
        large = arrays[key].nbytes > PIECE_BYTES
        return Blocks(read(key)) if read and large else arrays[key]

    def distribution(path: str, members_key: str) -> dict[str, Any] | None:
        if f"summary.{path}.mean" not in arrays:
            return None
        quantiles = arrays.get(f"summary.{path}.quantiles")
        found = {name: whole(f"summary.{path}.{name}") for name in ("mean", "std")}
        found["quantiles"] = (
            None if quantiles is None else dict(zip(PROBABILITIES, quantiles, strict=True))
        )
        if (nearest := arrays.get(f"summary.{path}.nearest")) is not None:
            found["nearest_members"] = dict(zip(PROBABILITIES, nearest, strict=True))
        if members:
            found["members"] = whole(members_key) if members_key in arrays else None
        return found

    sides = ("prior", "posterior")
    parameters = {}
    for name in summary.shapes:
        estimate = {s: distribution(f"parameters.{name}.{s}", f"{s}.{name}") for s in sides}
        truth = {"truth": whole(f"truth.{name}")} if f"truth.{name}" in arrays else {}
        parameters[name] = estimate | truth
    document: dict[str, Any] = {
        key: orjson.Fragment(orjson.dumps(value)) for key, value in summary.model_dump().items()
    }
    document["parameters"] = parameters
    document["predictions"] = {
        s: distribution(f"predictions.{s}", f"predictions.{s}")
        for s in (*(FORECAST_SIDES if summary.forecast else sides), "measured")
    }
    if (further := distribution("unobserved.posterior", "unobserved.posterior")) is not None:
        document["unobserved"] = {"names": whole("unobserved.names"), "posterior": further}
    for key in arrays:
        output, _, part = key.partition(".")
        if output in OUTPUTS:
            document.setdefault(output, {})[part] = whole(key)
    if members:
        document |= {"members": whole("members"), "weights": whole("weights")}
    return encode(document)


def encode(document: Mapping[str, Any]) -> Iterator[bytes]:
    """Yield pieces of about a megabyte. NaN and Infinity become null."""
    pending = bytearray()
    for piece in _encode(document):
        pending += piece
        if len(pending) >= PIECE_BYTES:
            yield bytes(pending)
            pending.clear()
    yield bytes(pending)


def _encode(value: Any) -> Iterator[bytes]:
    if isinstance(value, Mapping):
        yield b"{"
        for index, (key, item) in enumerate(value.items()):
            yield b"," * (index > 0) + orjson.dumps(key) + b":"
            yield from _encode(item)
        yield b"}"
    elif isinstance(value, np.ndarray | Blocks) and getattr(value, "ndim", 1) > 0:
        yield b"["
        started = False
        for block in value.pieces if isinstance(value, Blocks) else [value]:
            rows = max(1, PIECE_BYTES // max(1, block[:1].nbytes))
            for start in range(0, len(block), rows):
                yield b"," * started
                yield from _items(block[start : start + rows])
                started = True
        yield b"]"
    else:
        yield orjson.dumps(value.item() if isinstance(value, np.ndarray | np.generic) else value)


def _items(block: NDArray[Any]) -> Iterator[bytes]:
    if block.ndim > 1 and block.nbytes > PIECE_BYTES:
        yield from _encode(block[0])
    elif block.dtype.kind == "U":
        yield orjson.dumps(block.tolist())[1:-1]
    else:
        yield orjson.dumps(np.array(block, order="C"), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
