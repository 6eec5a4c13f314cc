"""A result as NetCDF: summaries at the root for xarray, and members in ArviZ's groups."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etda_core.support.arrays import IntArray, Vector

Arrays = Mapping[str, NDArray[Any]]
Axes = tuple[str, ...]

_BLOCK_BYTES = 2**23
_DRAW_AXES = ("chain", "draw")
_OWN_NAMES = frozenset({*_DRAW_AXES, "member", "weights"})
_OBSERVATION_AXES = ("observation",)
_RESAMPLED = (
    "The members have unequal weights. These draws are a systematic resample of them and are "
    "equally likely. The members themselves are in the group weighted_posterior."
)


def write_netcdf(
    path: Path,
    arrays: Arrays,
    *,
    observation_names: Sequence[str] | None,
    parameter_names: Mapping[str, Sequence[str]],
    attributes: Mapping[str, str | int | float],
) -> None:
    """Write a result, given as the arrays of its npz.

    ArviZ takes all draws as equally likely, so weighted members are resampled for its groups.
    """
    import h5netcdf

    labels = {f"{name}_dim_0": names for name, names in parameter_names.items()}
    if observation_names is not None:
        labels["observation"] = observation_names
    weights = arrays.get("weights")
    draws = _resample(weights) if weights is not None and np.ptp(weights) > 0 else None
    with h5netcdf.File(path, "w") as file:
        file.attrs.update({key: _text(value) for key, value in attributes.items()})
        file.attrs["inference_library"] = "etda"
        _write_root(_Group(file, labels), arrays)
        if "observations" in arrays:
            observed = _Group(file.create_group("observed_data"), labels)
            observed.add("observations", _OBSERVATION_AXES, arrays["observations"])
        for name, variables in _ensembles(arrays).items():
            if not variables:
                continue
            rows = draws if name.startswith("posterior") else None
            group = _Group(file.create_group(name), labels)
            group.add_draws(variables, arrays.get("members"), rows)
            if rows is not None and weights is not None and name == "posterior":
                weighted = _Group(file.create_group("weighted_posterior"), labels)
                _write_weights(weighted, arrays)
                for variable, (axes, values) in variables.items():
                    weighted.add(variable, ("member", *axes), values)


def _resample(weights: Vector) -> IntArray:
    """Return M rows, each taken within one of M times its weight."""
    cumulative = np.cumsum(weights)
    points = (np.arange(len(weights)) + 0.5) / len(weights) * cumulative[-1]
    return np.asarray(np.searchsorted(cumulative, points))


def _text(value: Any) -> Any:
    return value.replace("\0", "") if isinstance(value, str) else value


def _below(arrays: Arrays, prefix: str) -> dict[str, NDArray[Any]]:
    return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


def _axes(name: str, count: int) -> Axes:
    return tuple(f"{name}_dim_{axis}" for axis in range(count))


def _ensembles(arrays: Arrays) -> dict[str, dict[str, tuple[Axes, NDArray[Any]]]]:
    """Return each group's variables, with their axes after the members'."""
    groups = {}
    for side in ("prior", "posterior"):
        for group, prefix, suffix in (
            (side, f"{side}.", ""),
            (f"{side}_modes", f"modes.{side}.", "_mode"),
        ):
            found = _below(arrays, prefix)
            axes = {name: _axes(name + suffix, values.ndim - 1) for name, values in found.items()}
            reserved = _OWN_NAMES.union(*axes.values())
            groups[group] = {
                _free(name, reserved, found): (axes[name], values) for name, values in found.items()
            }
        if (predictions := arrays.get(f"predictions.{side}")) is not None:
            groups[f"{side}_predictive"] = {"observations": (_OBSERVATION_AXES, predictions)}
    return groups


def _free(name: str, reserved: frozenset[str], others: Arrays) -> str:
    """Return a parameter's name, with underscores added if the file needs it for something else."""
    if name in reserved:
        while name in reserved or name in others:
            name += "_"
    return name


def _write_weights(group: "_Group", arrays: Arrays) -> None:
    for name, key in (("member", "members"), ("weights", "weights")):
        if key in arrays:
            group.add(name, ("member",), arrays[key])


def _write_root(root: "_Group", arrays: Arrays) -> None:
    _write_weights(root, arrays)
    if "observations" in arrays:
        root.add("observations", _OBSERVATION_AXES, arrays["observations"])
    for key, values in _below(arrays, "summary.parameters.").items():
        name, side, statistic = key.split(".")
        if statistic in ("mean", "std"):
            root.add(f"{name}_{side}_{statistic}", _axes(name, values.ndim), values)
    for name, values in _below(arrays, "truth.").items():
        root.add(f"{name}_truth", _axes(name, values.ndim), values)
    for statistic, values in _below(arrays, "pressure.").items():
        root.add(f"pressure_{statistic}", ("z", "y", "x")[-values.ndim :], values)
    for prefix, axes in (("heads", ("layer", "y", "x")), ("budget", ("budget_term",))):
        found, time = _below(arrays, f"{prefix}."), f"{prefix}_time"
        for name, axis in (("times", time), ("terms", axes[0])):
            if name in found:
                root.add(axis, (axis,), found.pop(name))
        for statistic, values in found.items():
            root.add(f"{prefix}_{statistic}", (time, *axes), values)


class _Group:
    def __init__(self, group: Any, labels: Mapping[str, Sequence[str]]) -> None:
        self._group, self._labels = group, labels

    def add(self, name: str, axes: Axes, values: NDArray[Any]) -> None:
        variable = self._create(name, axes, values.shape, values.dtype)
        if not values.ndim:
            variable[...] = values
            return
        for rows in _row_blocks(values, len(values)):
            variable[rows] = _storable(values[rows])

    def add_draws(
        self,
        variables: Mapping[str, tuple[Axes, NDArray[Any]]],
        members: NDArray[Any] | None,
        rows: IntArray | None,
    ) -> None:
        """Add members as one chain: all of them in order, or those in `rows`."""
        count = len(next(iter(variables.values()))[1])
        if rows is not None:
            self._group.attrs["comment"] = _RESAMPLED
        self.add("chain", ("chain",), np.zeros(1, dtype=np.int64))
        self.add("draw", ("draw",), np.arange(count))
        has_ids = members is not None and len(members) == count
        if members is not None and has_ids:
            self.add("member", ("draw",), members if rows is None else members[rows])
        for name, (axes, values) in variables.items():
            variable = self._create(name, (*_DRAW_AXES, *axes), (1, *values.shape), values.dtype)
            if has_ids:
                variable.attrs["coordinates"] = "member"
            for block in _row_blocks(values, count):
                variable[0, block] = values[block if rows is None else rows[block]]

    def _create(self, name: str, axes: Axes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
        import h5py

        for axis, size in zip(axes, shape, strict=True):
            if axis not in self._group.dimensions:
                self._group.dimensions[axis] = size
                if len(labels := self._labels.get(axis, ())) == size:
                    self.add(axis, (axis,), np.array(labels, dtype=object))
        stored = h5py.string_dtype() if dtype.kind in "UO" else dtype
        return self._group.create_variable(name, axes, stored)


def _row_blocks(values: NDArray[Any], count: int) -> list[slice]:
    step = max(1, _BLOCK_BYTES // max(1, math.prod(values.shape[1:]) * values.itemsize))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def _storable(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind not in "UO":
        return values
    return np.array([_text(str(value)) for value in values], dtype=object)
