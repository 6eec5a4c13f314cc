"""The parameters summed over compact patches, few enough for many regressions."""

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from etda_core.analysis.gaussian_prior import GaussianPrior
from etda_core.analysis.linearisation.draws import matrix_power
from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.support.arrays import FloatArray, IntArray, Matrix, Vector

_MOST_IN_AN_ENTRY, _MOST = 512, 2048
_DRAWS = 16


def halved(points: Matrix, most: int) -> list[IntArray]:
    """Return at most so many compact groups of the points, about equal in number."""
    groups = [np.arange(len(points))]
    if len(points) <= most:
        return list(groups[0][:, None])
    while 2 * len(groups) <= most:
        along = (np.argsort(max(points[one].T, key=np.ptp), kind="stable") for one in groups)
        ordered = [one[order] for one, order in zip(groups, along, strict=True)]
        groups = [half for one in ordered for half in np.array_split(one, 2)]
    return groups


class Patches:
    """A parameter without a location is a patch of its own, which every observation sees."""

    def __init__(self, prior: GaussianPrior, entries: list[tuple[IntArray, Matrix | None]]) -> None:
        fields = [points[:, :2] for _, points in entries if points is not None]
        self._width = max(np.ptp(points, axis=0).max() for points in fields) or 1.0
        most = min(_MOST_IN_AN_ENTRY, _MOST // len(fields))
        drawn = prior.deviations(_DRAWS, "metric")
        sums, centres, roots = [], [], []
        for columns, points in entries:
            if points is None:
                groups = list(np.arange(len(columns))[:, None])
                middles, root = np.full((len(columns), 2), np.nan), np.eye(len(columns))
            else:
                groups = halved(points, most)
                middles = np.array([points[group].mean(axis=0) for group in groups])
                root = matrix_power(np.exp(-self._distances(middles, middles)), 0.5)
            cells, starts = columns[np.concatenate(groups)], np.cumsum([0, *map(len, groups)])
            shape = (len(groups), len(prior.std))
            sums.append(sparse.csr_array((1 / prior.std[cells], cells, starts), shape))
            variance = np.sum((root @ (sums[-1] @ drawn.T)) ** 2) / _DRAWS or 1.0
            roots.append(root * np.sqrt(min(len(columns), SETTINGS.scalars_to_a_field) / variance))
            centres.append(middles[:, :2])
        self.matrix, self._centres = sparse.vstack(sums, format="csr"), np.vstack(centres)
        """patches × parameters."""
        self.smoothing: Matrix = block_diag(*roots)
        """The symmetric root of the covariance that a Jacobian is expected to have."""

    def sums(self, rows: FloatArray) -> Matrix:
        return np.array([self.matrix @ row for row in rows])

    def spread(self, rows: Matrix) -> Matrix:
        """The transpose of `sums`."""
        return np.asarray(rows @ self.matrix)

    def window(self, sites: Matrix) -> Vector:
        """Return how much each patch is expected to matter at these locations, with a mean of 1."""
        distances = np.minimum(self._distances(sites, self._centres), 1e6)
        shares = np.mean((1 + distances**2) ** -SETTINGS.fall, axis=0)
        return np.asarray(np.nan_to_num(shares / np.nanmean(shares), nan=1.0))

    def _distances(self, these: Matrix, those: Matrix) -> Matrix:
        return np.asarray(cdist(these, those) / (SETTINGS.reach * self._width))


def patches_of(prior: GaussianPrior) -> Patches | None:
    """Return None unless some parameters have locations, and few have none."""
    entries: list[tuple[IntArray, Matrix | None]] = []
    for block, points in zip(prior.blocks, prior.locations(), strict=True):
        if (free := np.flatnonzero(prior.std[block] > 0)).size:
            own = None if points is None or np.isnan(points[free]).any() else points[free]
            entries.append((block.start + free, own))
    unlocated = [len(columns) for columns, points in entries if points is None]
    if not 0 < len(entries) - len(unlocated) <= _MOST or sum(unlocated) > _MOST_IN_AN_ENTRY:
        return None
    return Patches(prior, entries)
