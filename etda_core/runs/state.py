"""Saving nested arrays and numbers as one npz file, without pickles."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from etda_core.analysis.statistics import Moments, merged, moments
from etda_core.errors import ComputationError, required
from etda_core.formats.arrays.npz import open_npz, write_npz
from etda_core.models.base import ModelOutput
from etda_core.spec.results.document import FORMAT_VERSION
from etda_core.support.arrays import BoolArray, Vector

State: TypeAlias = dict[str, Any]
"""Arrays and JSON values, in dictionaries and lists. Tuples come back as lists."""

Sums: TypeAlias = dict[str, Moments]
"""Weighted moments by name, to which members are added a chunk at a time."""

_ARRAY = "$array"


def output_sums(output: ModelOutput, good: BoolArray, log_weights: Vector) -> Sums:
    """Reduce the good members' named outputs. `log_weights` are theirs alone."""
    rows = slice(None) if good.all() else good
    return {name: moments(values[rows], log_weights) for name, values in output.outputs.items()}


def merged_sums(earlier: Sums, later: Mapping[str, Any]) -> Sums:
    """`later` may have been saved, which makes lists of its moments."""
    added = {name: merged([earlier.get(name), Moments(*one)]) for name, one in later.items()}
    return earlier | {name: required(one) for name, one in added.items()}


def saved_outputs(state: State) -> Sums:
    """Return an outcome's or a checkpoint's sums. Earlier releases saved only the pressure's."""
    older = {"pressure": state["pressure"]} if state.get("pressure") else {}
    return merged_sums({}, state.get("outputs", older))


def outcome(output: ModelOutput, seconds: float = 0.0, sums: Sums | None = None) -> State:
    """Return a batch's predictions in the form that a run is told them."""
    failures = list(output.failures.items())
    return {
        "predictions": output.predictions,
        "failures": failures,
        "seconds": seconds,
        "outputs": sums or {},
        "unobserved": list(output.unobserved),
        "logs": [np.frombuffer(log, dtype=np.uint8) for log in output.logs],
    }


def save_state(stream: BinaryIO, state: Mapping[str, Any]) -> None:
    arrays: dict[str, Any] = {"format_version": np.array(FORMAT_VERSION)}

    def set_aside(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return value.item()
        key = f"array_{len(arrays)}"
        # BLAS rounds differently by memory order, so a restored run needs the same order.
        by_columns = value.ndim > 1 and value.strides[0] < value.strides[-1]
        arrays[key] = value.T if by_columns else value
        return {_ARRAY: key, "by_columns": by_columns}

    text = json.dumps(state, default=set_aside)
    write_npz(stream, arrays | {"state": np.frombuffer(text.encode(), dtype=np.uint8)})


def load_state(path: Path) -> State:
    arrays = open_npz(path)
    if (version := int(arrays["format_version"])) > FORMAT_VERSION:
        raise ComputationError(f"A checkpoint has format version {version}; upgrade this worker.")

    def put_back(value: dict[str, Any]) -> Any:
        if _ARRAY not in value:
            return value
        array = np.array(arrays[value[_ARRAY]])
        return array.T if value["by_columns"] else array

    state: State = json.loads(arrays["state"].tobytes(), object_hook=put_back)
    return state
