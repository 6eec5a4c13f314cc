"""The priors of a bare model's multipliers, with a note on each."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from etda_core.cases.bare.settings import Change, Settings
from etda_core.cases.base import Case
from etda_core.errors import InvalidInputError
from etda_core.formats.case_files import Place, named_file
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import listed
from etda_core.formats.reading import read_array
from etda_core.models.simulators.programs.base import parameter_of
from etda_core.priors.mesh import centres, layer_depths
from etda_core.support.arrays import BoolArray, FloatArray
from etda_core.support.limits import Limits

_RANGES_ACROSS = 3
"""The default range is the active cells' length, or their thickness, over this."""


class Priors:
    """Each multiplier is offered once. The user's settings may change it or leave it out."""

    def __init__(
        self,
        case: Case,
        source: SourceFile,
        settings: Settings,
        mesh: FloatArray,
        active: BoolArray,
    ) -> None:
        """`mesh` is as in `priors.mesh`, and `active` has the shape of its cells."""
        self._case, self._source, self._settings = case, source, settings
        self._mesh, self._active, self._offered = mesh, active, list[str]()
        self._chosen: list[str] = []
        points = centres(mesh[active])
        points -= points.mean(axis=0)
        # Rounded, or the last digits would choose between a square's side and its diagonal.
        moments = np.round(points.T @ points / (np.sum(points**2) or 1), 9)
        length = np.ptp(points @ np.linalg.eigh(moments)[1], axis=0).max()
        self._range = _rounded(length / _RANGES_ACROSS or 1.0)
        case.request["prior"] = {}
        case.notes.append(
            "Each parameter is the base-10 logarithm of a multiplier, so 0 leaves the model as it "
            "is. The factors below hold 95% of the prior."
        )

    def field(
        self,
        name: str,
        what: str,
        values: FloatArray,
        std: float,
        *,
        apart: Literal["layer", "cell"] | None = None,
        by_default: bool = True,
        are_known: bool = True,
        most: float | None = None,
    ) -> None:
        """Offer a field and a constant, each with this `std`, for the cells with a positive value.

        `values` are the model's, for its top layer or all. Unless they `are_known`, maps show only
        the multiplier. Each layer or cell that is `apart` is independent of the others.
        """
        # What enters at the top goes on to an active cell.
        active = self._active if len(values) > 1 else self._active.any(axis=0)
        takes_part = active & (values > 0)
        if not takes_part.any() or (change := self._change(name, by_default=by_default)) is None:
            return
        written = change.zones or (self._settings.zones if apart != "cell" else None)
        zones = self._read_zones(written)[: len(values)] if written else np.ones(values.shape)
        if apart == "layer":
            zones += (zones > 0) * zones.max() * np.indices(values.shape, sparse=True)[0]
        elif apart == "cell" and not written:
            zones = np.cumsum(takes_part).reshape(values.shape).astype(float)
        if not (zones := zones * takes_part).any():
            cause = f"the file {written!r} leaves out every cell that has {what}"
            raise Place(self._source).fault(cause, f"Set {name}=false.")
        given = change.range or self._settings.range or self._range
        ranges = given if isinstance(given, list) else [given] * 2
        if not apart and len(ranges) < 3 and len(values) > 1:
            depths = layer_depths(self._mesh, self._active.astype(float))
            given = [*ranges, _rounded((depths[0] + depths[-1]) / _RANGES_ACROSS or 1.0)]
        entry: dict[str, Any] = {"type": "mesh_field", "std": std * (apart != "cell")}
        entry |= {"constant_std": std} | change.model_dump(exclude_none=True, exclude={"zones"})
        entry |= {"range": given, "mesh": self._case.array("mesh", self._mesh)}
        entry["zones"] = self._case.array(f"{name}_zones", zones)
        if are_known:
            entry["multiplies"] = self._case.array(name, np.where(takes_part, values, 0.0))
            entry["label"] = what
        self._case.request["prior"][parameter_of(name)] = entry
        is_apart = len(values) > 1 if apart == "layer" else apart and not written
        parts = [*[str(apart)] * bool(is_apart), *["zone"] * bool(written)]
        each = f" for each {' and '.join(parts)}" * bool(parts)
        lengths = " by ".join(f"{one:g}" for one in np.ravel(given))
        form = f" and a field with a range of {lengths}" * bool(entry["std"])
        spread = _factor(math.hypot(entry["std"], entry["constant_std"]))
        spread += f" and at most {most:g}" if most else ""
        self._case.notes.append(f"{name}: {what}, {spread}, as a constant{form}{each}.")

    def scalar(self, name: str, what: str, std: float, *, by_default: bool = True) -> None:
        self.vector(name, what, None, std, by_default=by_default)

    def vector(
        self,
        name: str,
        what: str,
        labels: Sequence[str] | None,
        std: float,
        *,
        by_default: bool = True,
    ) -> None:
        """Offer an independent multiplier for each label."""
        if (change := self._change(name, by_default=by_default)) is None:
            return
        for key in change.model_dump(exclude_none=True, exclude={"std"}):
            cause = f"{name} is not a field"
            raise InvalidInputError(f"the setting {name}.{key}", cause, f"Give only {name}.std.")
        if change.std == 0:
            raise InvalidInputError(f"the setting {name}.std", "is 0", f"Set {name}=false.")
        entry: dict[str, Any] = {"type": "normal", "mean": 0.0, "std": change.std or std}
        if labels is not None:
            entry |= {"type": "gaussian_vector", "names": list(labels)}
        self._case.request["prior"][parameter_of(name)] = entry
        self._case.notes.append(f"{name}: {what}, {_factor(entry['std'])}.")

    def finish(self) -> list[str]:
        """Return the names of the multipliers that the request has."""
        if unknown := sorted(self._settings.multipliers.keys() - set(self._offered)):
            cause = "is no setting, and this model has no such multiplier"
            remedy = f"Its multipliers are {', '.join(self._offered)}."
            raise InvalidInputError(f"the setting {listed(unknown)}", cause, remedy)
        if not self._chosen:
            raise Place(self._source).fault("has no multiplier left", "Leave at least one in.")
        example = self._chosen[0]
        self._case.notes.append(
            f"Change them as in --set {example}.std=0.5, --set range=1000 or --set {example}=false."
        )
        return self._chosen

    def _change(self, name: str, *, by_default: bool = True) -> Change | None:
        self._offered.append(name)
        if (change := self._settings.multipliers.get(name, by_default)) is False:
            return None
        self._chosen.append(name)
        return Change() if change is True else change

    def _read_zones(self, written: str) -> FloatArray:
        """The file has its cells in the model's own order: one layer for all, or every layer."""
        source, shape = (
            named_file(self._source.path.parent, written, Place(self._source)),
            self._active.shape,
        )
        layered = (shape[0], 1, *shape[1:]) if len(shape) == 2 else shape
        array = read_array(source, None, Limits.from_environment(), {}, layered)
        self._case.sources.append(source.path)
        zones = np.nan_to_num(array.values)
        if array.frame is not None:
            remedy = "Give a number for each of the model's cells, in the model's own order."
            raise Place(source).fault("is a raster, whose cells are not the model's", remedy)
        is_turned = zones.ndim == 2 and zones.shape == shape[:0:-1] != shape[1:]
        if zones.size not in (math.prod(shape), math.prod(shape[1:])) or is_turned:
            cause = f"has shape {list(zones.shape)}, but the model's cells are {list(shape)}"
            raise Place(source).fault(cause, "Give a number for each cell of one layer, or of all.")
        if (zones < 0).any() or (zones % 1).any():
            remedy = "Number the zones from 1, and give 0 to leave a cell as it is."
            raise Place(source).fault("holds a number that is negative or not whole", remedy)
        return np.resize(zones, shape)


def _rounded(length: float) -> float:
    return float(f"{length:.2g}")


def _factor(std: float) -> str:
    return f"within a factor of {10 ** (1.96 * std):.2g}".replace("1e+02", "100")
