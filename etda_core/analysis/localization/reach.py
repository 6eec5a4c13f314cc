"""Which observations reach which parameters, for LETKF and LETPF alike."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from etda_core.analysis.checks import as_table, require_finite
from etda_core.analysis.columns import column_index, constant_columns
from etda_core.analysis.localization.taper import gaspari_cohn
from etda_core.analysis.observations import Observations
from etda_core.analysis.weights import offsets_and_innovation
from etda_core.errors import InvalidInputError
from etda_core.support.arrays import BoolArray, IntArray, Matrix, Vector
from etda_core.support.parallel import blocks, map_blocks

PatchUpdate = Callable[[Matrix, IntArray, Matrix], Matrix]
"""Maps a patch's values (M × n), the k observations near it and their tapers (n × k) to its new
values."""

_PATCH_VALUES = 2**17
_PATCH_TAPERS = 2**20
# With so few observations, reading the columns in order saves more than compact patches would.
_FEW_OBSERVATIONS = 64
CROWD = 512
"""A patch has more observations near it than this only if halving it would hardly help."""


class Localization:
    """Parameters in compact patches, each with the few observations that can reach it."""

    def __init__(
        self, locations: Matrix, observations: Observations, *, radius: float, parameters: int
    ) -> None:
        if not (
            isinstance(radius, int | float | np.integer | np.floating) and 0 < radius < math.inf
        ):
            cause = f"{radius!r} is not a positive, finite number"
            raise InvalidInputError("radius", cause, "Give a distance in the locations' units.")
        locations = as_table(locations, "locations", "[x, y] or [x, y, z] for each parameter")
        if locations.shape not in {(parameters, 2), (parameters, 3)}:
            cause = f"has shape {locations.shape} for {parameters} parameters"
            raise InvalidInputError("locations", cause, "Give [x, y] or [x, y, z] for each.")
        if observations.locations is None:
            remedy = "Give each observation a location, or use a global method."
            raise InvalidInputError("observations.locations", "are missing", remedy)
        located = _has_location(locations, "locations")
        has_location = _has_location(observations.locations, "observations.locations")
        axes = min(locations.shape[1], observations.locations.shape[1])
        self.unlocated = np.flatnonzero(~located)
        """The parameters that `update` leaves to the caller."""
        self._located = np.flatnonzero(located)
        self._points = locations[located, :axes].astype(np.float64, copy=False)
        self._at_sites, self._everywhere = (
            np.flatnonzero(has_location),
            np.flatnonzero(~has_location),
        )
        self._sites = KDTree(observations.locations[has_location, :axes])
        self._radius = float(radius)

    def update(self, ensemble: Matrix, update_patch: PatchUpdate) -> Matrix:
        """Return a new ensemble, in which only the `unlocated` columns are still to be filled."""
        analysis = np.empty(ensemble.shape)
        patches = self._patches(max(16, _PATCH_VALUES // len(ensemble)))

        def work(block: slice) -> None:
            patch = patches[block.start]
            index = column_index(len(ensemble), self._located[patch])
            values = np.ascontiguousarray(ensemble[index], dtype=np.float64)
            require_finite(ensemble, "ensemble", part=values)
            near, tapers = self._tapers(self._points[patch])
            active = np.asarray(tapers.any(axis=1))
            active[constant_columns(values)] = False
            if active.all():
                values = update_patch(values, near, tapers)
            elif active.any():
                values = values.copy()
                values[:, active] = update_patch(values[:, active], near, tapers[active])
            analysis[index] = values

        map_blocks(work, len(patches), 1)
        return analysis

    def _patches(self, size: int) -> list[IntArray]:
        """Halve the parameters along their longest side until the parts are small."""
        everything = np.arange(len(self._points))
        if len(self._at_sites) <= _FEW_OBSERVATIONS:
            size = max(1, min(size, _PATCH_TAPERS // (len(self._everywhere) + _FEW_OBSERVATIONS)))
            return [everything[block] for block in blocks(len(everything), size)]
        patches = []
        pending = [everything] if len(everything) else []
        while pending:
            part = pending.pop()
            if len(part) == 1 or (len(part) <= size and self._is_compact(self._points[part])):
                patches.append(np.sort(part))
            else:
                axes = [axis[part] for axis in self._points.T]
                half = len(part) // 2
                order = np.argpartition(max(axes, key=np.ptp), half)
                pending += [part[order[half:]], part[order[:half]]]
        return patches

    def _is_compact(self, points: Matrix) -> bool:
        near = len(self._everywhere) + len(self._sites_near(points))
        if len(points) * near > _PATCH_TAPERS:
            return False
        return near <= CROWD or bool(np.ptp(points, axis=0).max() <= self._radius)

    def _sites_near(self, points: Matrix) -> IntArray:
        if len(self._at_sites) <= _FEW_OBSERVATIONS:
            return np.arange(len(self._at_sites))
        low, high = points.min(axis=0), points.max(axis=0)
        reach = 2 * self._radius + math.dist(low, high) / 2
        found = self._sites.query_ball_point((low + high) / 2, reach, return_sorted=True)
        return np.array(found, dtype=np.int64)

    def _tapers(self, points: Matrix) -> tuple[IntArray, Matrix]:
        sites = self._sites_near(points)
        distances = cdist(points, self._sites.data[sites])
        within = distances < 2 * self._radius
        tapers = np.zeros(distances.shape)
        tapers[within] = gaspari_cohn(distances[within] / self._radius)
        reaching = within.any(axis=0)
        return (
            np.concatenate([self._at_sites[sites[reaching]], self._everywhere]),
            np.hstack([tapers[:, reaching], np.ones((len(points), len(self._everywhere)))]),
        )


def whiten_symmetrically(predictions: Matrix, observations: Observations) -> tuple[Matrix, Vector]:
    """Return `offsets_and_innovation` with independent unit errors, each still at its location.

    Of all the ways to whiten, the correlation's symmetric root changes each observation least
    (Kessy, Lewin & Strimmer 2018). Unlike a Cholesky factor, it does not depend on their order.
    """
    std = observations.std
    offsets, innovation = (part / std for part in offsets_and_innovation(predictions, observations))
    if observations.correlations is None:
        return offsets, innovation
    both = observations.correlations.whitened_symmetrically(np.vstack([offsets, innovation]))
    return both[:-1], both[-1]


def _has_location(locations: Matrix, field: str) -> BoolArray:
    located = np.isfinite(locations).all(axis=1)
    for row in np.flatnonzero(~located & ~np.isnan(locations).all(axis=1)):
        remedy = "Give finite coordinates, or only NaN where there is no location."
        raise InvalidInputError(f"{field}[{row}]", f"is {locations[row].tolist()}", remedy)
    return np.asarray(located)
