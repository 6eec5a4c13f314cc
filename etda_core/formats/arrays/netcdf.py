"""A result as NetCDF: summaries at the root for xarray, and members in ArviZ's groups."""

import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etda_core.formats.contents import Frame
from etda_core.support.arrays import IntArray, Vector

Arrays = Mapping[str, NDArray[Any]]
Axes = tuple[str, ...]

_BLOCK_BYTES = 2**23
_LEAST_DRAWS = 4
"""In a chain, for ArviZ's R-hat."""
_DRAW_AXES = ("chain", "draw")
_OWN_NAMES = frozenset({*_DRAW_AXES, "member", "weights"})
_OBSERVATION_AXES = ("observation",)
_RESAMPLED = (
    "The members have unequal weights. These draws are a systematic resample of them and are "
    "equally likely. The members themselves are in the group weighted_posterior."
)
_TRIMMED = "The chains are cut to one length. All members are in the group weighted_posterior."


def write_netcdf(
    path: Path,
    arrays: Arrays,
    *,
    observation_names: Sequence[str] | None,
    parameter_names: Mapping[str, Sequence[str]],
    attributes: Mapping[str, str | int | float],
    frames: Mapping[str, Frame] = MappingProxyType({}),
    chains: int = 1,
) -> None:
    """Write a result, given as the arrays of its npz.

    ArviZ takes all draws as equally likely, so weighted members are resampled for its groups.
    `frames` place the fields and "pressure". The posterior's member i is from chain i % chains.
    """
    import h5netcdf

    labels = {f"{name}_dim_0": names for name, names in parameter_names.items()}
    if observation_names is not None:
        labels["observation"] = observation_names
    weights, members = arrays.get("weights"), arrays.get("members")
    draws, comment = None, None
    if weights is not None and np.ptp(weights) > 0:
        draws, comment = _resample(weights)[None], _RESAMPLED
    elif members is not None and chains > 1:
        draws = _by_chain(members, chains)
        comment = _TRIMMED if draws.size < len(members) else None
    with h5netcdf.File(path, "w") as file:
        file.attrs.update({key: _text(value) for key, value in attributes.items()})
        file.attrs["inference_library"] = "etda"
        _write_root(_Group(file, labels, frames), arrays)
        if "observations" in arrays:
            observed = _Group(file.create_group("observed_data"), labels)
            observed.add("observations", _OBSERVATION_AXES, arrays["observations"])
        for name, variables in _ensembles(arrays).items():
            if not variables:
                continue
            rows = draws if name.startswith("posterior") else None
            group = _Group(file.create_group(name), labels, frames, variables)
            group.add_draws(variables, members, rows, None if rows is None else comment)
            if comment and name == "posterior":
                weighted = _Group(
                    file.create_group("weighted_posterior"), labels, frames, variables
                )
                _write_weights(weighted, arrays)
                for variable, (axes, values) in variables.items():
                    weighted.add(variable, ("member", *axes), values)


def _resample(weights: Vector) -> IntArray:
    """Return M rows, each taken within one of M times its weight."""
    cumulative = np.cumsum(weights)
    points = (np.arange(len(weights)) + 0.5) / len(weights) * cumulative[-1]
    return np.asarray(np.searchsorted(cumulative, points))


def _by_chain(members: IntArray, chains: int) -> IntArray:
    """Return [chain][draw] of rows. Chains stand end to end where that keeps every member."""
    shared = math.gcd(len(members), chains) if len(members) % 2 == 0 else chains
    fitting = (
        n for n in range(shared, 1, -1) if not shared % n and len(members) >= n * _LEAST_DRAWS
    )
    count = next(fitting, 1)
    order = np.argsort(members % chains, kind="stable")
    rows = [order[members[order] % chains % count == chain] for chain in range(count)]
    return np.array([one[: min(map(len, rows))] for one in rows])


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
    for statistic, values in _below(arrays, "pressure.").items():
        root.add(f"pressure_{statistic}", ("z", "y", "x")[-values.ndim :], values)
    for prefix, axes in (("heads", ("layer", "y", "x")), ("budget", ("budget_term",))):
        found, time = _below(arrays, f"{prefix}."), f"{prefix}_time"
        for name, axis in (("times", time), ("terms", axes[0])):
            if name in found:
                root.add(axis, (axis,), found.pop(name))
        for statistic, values in found.items():
            root.add(f"{prefix}_{statistic}", (time, *axes), values)
    for key, values in _below(arrays, "summary.parameters.").items():
        name, side, statistic = key.split(".")
        if statistic in ("mean", "std"):
            root.add(f"{name}_{side}_{statistic}", _axes(name, values.ndim), values)
    for name, values in _below(arrays, "truth.").items():
        root.add(f"{name}_truth", _axes(name, values.ndim), values)


class _Group:
    def __init__(
        self,
        group: Any,
        labels: Mapping[str, Sequence[str]],
        frames: Mapping[str, Frame] = MappingProxyType({}),
        taken: Collection[str] = (),
    ) -> None:
        """`taken` are the names of variables to come."""
        self._group, self._labels, self._frames, self._taken = group, labels, frames, taken
        self._coordinates: dict[Axes, str] = {}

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
        comment: str | None,
    ) -> None:
        """Add the members in `rows`, as [chain][draw], or else all in order as one chain."""
        count = len(next(iter(variables.values()))[1])
        rows = np.arange(count)[None] if rows is None else rows
        if comment:
            self._group.attrs["comment"] = comment
        for axis, size in zip(_DRAW_AXES, rows.shape, strict=True):
            self.add(axis, (axis,), np.arange(size))
        has_ids = members is not None and len(members) == count
        if members is not None and len(rows) > 1:
            self.add("member", _DRAW_AXES, members[rows])
        elif members is not None and has_ids:
            self.add("member", ("draw",), members[rows[0]])
        for name, (axes, values) in variables.items():
            shape = (*rows.shape, *values.shape[1:])
            variable = self._create(name, (*_DRAW_AXES, *axes), shape, values.dtype)
            if has_ids:
                variable.attrs["coordinates"] = (
                    f"member {variable.attrs.get('coordinates', '')}".strip()
                )
            for chain, draws in enumerate(rows):
                for block in _row_blocks(values, len(draws)):
                    variable[chain, block] = values[draws[block]]

    def _place(self, axes: Axes) -> str:
        """Add the x and y of a grid's cells. Return their names, unless they are its axes' too."""
        field = "pressure" if axes == ("y", "x") else axes[1].rpartition("_dim_")[0]
        is_map = axes[0] == "y" or axes[0].startswith(f"{field}_dim_")
        if (
            not is_map
            or (frame := self._frames.get(field)) is None
            or frame.shape[1:] != tuple(self._group.dimensions[axis].size for axis in axes)
        ):
            return ""
        names, middles = [], frame.middles()
        is_turned = frame.orientation.is_turned
        for at, (axis, own) in enumerate(zip("xy", axes[::-1], strict=True)):
            used = {*self._taken, *self._group.variables, *self._group.dimensions} - {own}
            name = f"{field}_{axis}" if axis in used else axis
            while name in used:
                name += "_"
            values = middles[..., at] if is_turned else middles[:, 0, 1] if at else middles[0, :, 0]
            variable = self._group.create_variable(name, axes if is_turned else (own,), data=values)
            variable.attrs.update(standard_name=f"projection_{axis}_coordinate", axis=axis.upper())
            names += [name] * (name != own)
        return " ".join(names)

    def _create(self, name: str, axes: Axes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
        import h5py

        for axis, size in zip(axes, shape, strict=True):
            if axis not in self._group.dimensions:
                self._group.dimensions[axis] = size
                if len(labels := self._labels.get(axis, ())) == size:
                    self.add(axis, (axis,), np.array(labels, dtype=object))
        stored = h5py.string_dtype() if dtype.kind in "UO" else dtype
        variable = self._group.create_variable(name, axes, stored)
        if len(plane := axes[-2:]) == 2:
            if plane not in self._coordinates:
                self._coordinates[plane] = self._place(plane)
            if self._coordinates[plane]:
                variable.attrs["coordinates"] = self._coordinates[plane]
        return variable


def _row_blocks(values: NDArray[Any], count: int) -> list[slice]:
    step = max(1, _BLOCK_BYTES // max(1, math.prod(values.shape[1:]) * values.itemsize))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def _storable(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind not in "UO":
        return values
    return np.array([_text(str(value)) for value in values], dtype=object)
