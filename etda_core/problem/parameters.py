"""A request's priors side by side, as the columns of one ensemble."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etda_core.analysis.sampling.scores import CorrelatedScores, Scores
from etda_core.errors import InvalidInputError
from etda_core.priors.base import Distribution, Prior
from etda_core.priors.ensemble import EnsemblePrior
from etda_core.priors.fields.field import FieldPrior
from etda_core.priors.fields.mesh_field import MeshPrior
from etda_core.priors.members import MemberId, member_key
from etda_core.spec.methods.base import Space
from etda_core.support.arrays import FloatArray, IntArray, Matrix, Vector

DEFAULT_ENSEMBLE_SIZE = 100


class Parameters:
    def __init__(self, priors: Mapping[str, Prior], space: Space, size: int | None) -> None:
        self.priors = priors
        self.space = space
        self.fields = {name: p for name, p in priors.items() if isinstance(p, FieldPrior)}
        self.ensembles = {name: p for name, p in priors.items() if isinstance(p, EnsemblePrior)}
        gridded: dict[str, FieldPrior | EnsemblePrior] = {**self.fields, **self.ensembles}
        self.grids = {name: p.cells for name, p in gridded.items() if p.cells is not None}
        self.on_meshes = {name: p for name, p in priors.items() if isinstance(p, MeshPrior)}
        self.active = {name: cells.active for name, cells in self.grids.items()}
        """For each field, the cells that take part; None for all."""
        self.active |= {name: prior.active for name, prior in self.on_meshes.items()}
        # Only the "gaussian" space has a use for members that are not run: their covariance.
        every = _member_ids(self.ensembles, size, fewer=space == "gaussian")
        self.members = every if size in (None, len(every)) else every[:size]
        """Every member's id, by position."""
        self.first_trial = len(every)
        """Runs that are no members have the positions from this one on."""
        self._rows = {name: _rows(prior, every) for name, prior in self.ensembles.items()}
        # By name, so that the order of a JSON object's keys never changes a result.
        names = sorted(priors)
        edges = [0, *accumulate(priors[name].size(space) for name in names)]
        self.columns = dict(zip(names, map(slice, edges, edges[1:]), strict=True))
        self.size = edges[-1]

    def id_at(self, position: int) -> MemberId:
        if position < len(self.members):
            return self.members[position]
        return position if isinstance(self.members, range) else f"trial-{position}"

    def positions_of(self, ids: NDArray[Any]) -> IntArray:
        """Return the numbers of a result's members."""
        if isinstance(self.members, range):
            return np.asarray(ids, dtype=np.int64)
        numbers = {str(member): position for position, member in enumerate(self.members)}
        return np.array([numbers[str(member)] for member in ids.tolist()])

    def draw(self, seed: int, members: IntArray) -> Matrix:
        """Return the prior coordinates of the members at these positions."""
        if len(self.priors) == 1:
            return self.draw_one(next(iter(self.priors)), seed, members)
        coordinates = np.empty((len(members), self.size))
        for name, columns in self.columns.items():
            coordinates[:, columns] = self.draw_one(name, seed, members)
        return coordinates

    def draw_one(self, name: str, seed: int, members: IntArray) -> Matrix:
        rows = self._rows.get(name)
        return self.priors[name].draw(self.space, seed, members if rows is None else rows[members])

    def physical(self, coordinates: Matrix, keep_modes: int | None = None) -> dict[str, FloatArray]:
        values = {}
        for name, prior in self.priors.items():
            own = coordinates[:, self.columns[name]]
            if keep_modes and isinstance(prior, FieldPrior):
                values[name] = prior.from_modes(prior.modes(self.space, own, keep_modes))
            else:
                values[name] = prior.physical(self.space, own)
        return values

    def by_coordinates(
        self, gradients: Mapping[str, FloatArray], coordinates: Matrix, sums: int
    ) -> FloatArray:
        """Turn gradients by the physical values into gradients by "gaussian" coordinates."""
        joined = np.zeros((sums, *coordinates.shape))
        for name, gradient in gradients.items():
            prior, columns = self.priors[name], self.columns[name]
            slopes = (
                prior.derivatives(coordinates[:, columns])
                if isinstance(prior, Distribution)
                else None
            )
            joined[..., columns] = gradient if slopes is None else gradient * slopes
        return joined

    def modes(
        self, coordinates: Matrix, *, at_least: int | None, at_most: int | None = None
    ) -> dict[str, Matrix]:
        """Return the leading Karhunen–Loève coefficients of each field that has some."""
        modes = {}
        for name, prior in self.fields.items():
            if count := max(at_least or 0, min(prior.mode_count, at_most or prior.mode_count)):
                modes[name] = prior.modes(self.space, coordinates[:, self.columns[name]], count)
        return modes

    def scores(self) -> Scores:
        drawn_by = {name: prior.embedding_in(self.space) for name, prior in self.fields.items()}
        parts = [(columns, drawn_by.get(name)) for name, columns in self.columns.items()]
        return CorrelatedScores(parts) if any(drawn_by.values()) else Scores()

    def value_names(self) -> dict[str, list[str]]:
        """Return the names of a member's values, for the priors that have them."""
        return {name: list(prior.names) for name, prior in self.priors.items() if prior.names}

    def locations(self) -> Matrix | None:
        """Return a point for each coordinate, NaN where it has none; None if none has one."""
        known = {
            name: points
            for name, prior in self.priors.items()
            if (points := prior.locations()) is not None
        }
        if not known:
            return None
        if len(widths := {points.shape[1] for points in known.values()}) > 1:
            cause = "some parameters have two coordinates and others three"
            raise InvalidInputError("prior", cause, "Give all locations in the same form.")
        locations = np.full((self.size, widths.pop()), np.nan)
        for name, points in known.items():
            locations[self.columns[name]] = points
        return locations

    def limits(self) -> tuple[Vector, Vector] | None:
        limits = {name: prior.limits(self.space) for name, prior in self.priors.items()}
        if not np.isfinite(list(limits.values())).any():
            return None
        low, high = np.empty(self.size), np.empty(self.size)
        for name, columns in self.columns.items():
            low[columns], high[columns] = limits[name]
        return low, high


def _member_ids(
    ensembles: Mapping[str, EnsemblePrior], size: int | None, *, fewer: bool
) -> Sequence[MemberId]:
    """With `fewer`, `size` may take just the first of the ensembles' members."""
    source, count = "ensemble_size", size
    for name, prior in ensembles.items():
        takes_some = fewer and source == "ensemble_size" and prior.count > (size or 0)
        if count is not None and prior.count != count and not takes_some:
            cause = f"has {prior.count} members, but {source} has {count}"
            remedy = "Give all ensembles the same members, and leave ensemble_size out."
            raise InvalidInputError(f"prior.{name}.values", cause, remedy)
        source, count = f"prior.{name}", prior.count
    named = (prior.member_ids for prior in ensembles.values() if prior.member_ids is not None)
    return next(named, range(count or DEFAULT_ENSEMBLE_SIZE))


def _rows(prior: EnsemblePrior, members: Sequence[MemberId]) -> IntArray | None:
    """Return the prior's row for each member, matched by id; None if they are in order."""
    if prior.member_ids is None or prior.member_ids is members:
        return None
    rows = {member_key(member): row for row, member in enumerate(prior.member_ids)}
    for member in members:
        if member_key(member) not in rows:
            remedy = "Give all ensembles the same members."
            raise InvalidInputError(f"prior.{prior.name}", f"has no member {member!r}", remedy)
    return np.array([rows[member_key(member)] for member in members])
