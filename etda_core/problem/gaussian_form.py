"""A request's priors as one Gaussian, for the methods that work in the "gaussian" space."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from etda_core.analysis.gaussian_prior import Coarse
from etda_core.analysis.sample_covariance import SampleCovariance
from etda_core.priors.base import Distribution
from etda_core.priors.fields.blocks import block_sides, block_sums
from etda_core.priors.fields.field import FieldPrior
from etda_core.problem.parameters import Parameters
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.parallel import blocks
from etda_core.support.streams import generator

_DRAWS = 2
_BLOCK_VALUES, _LEAST_ROWS = 2**22, 8


class GaussianForm:
    """See `analysis.gaussian_prior.GaussianPrior`."""

    def __init__(self, parameters: Parameters, seed: int) -> None:
        self._seed = seed
        self._priors = [parameters.priors[name] for name in parameters.columns]
        self.blocks: Sequence[slice] = list(parameters.columns.values())
        self._grids = [parameters.grids.get(name) for name in parameters.columns]
        self._parts = [
            (columns, prior)
            for name, columns in parameters.columns.items()
            if isinstance(prior := parameters.priors[name], Distribution)
        ]
        self.mean: Vector = np.empty(parameters.size)
        self.std: Vector = np.empty(parameters.size)
        for columns, prior in self._parts:
            self.mean[columns], self.std[columns] = prior.moments()
        self._sample: SampleCovariance | None = None
        self.least_rows = _LEAST_ROWS if parameters.ensembles else 1
        if parameters.ensembles:
            self._given, self._sample = _ensembles(parameters, seed)
            self.mean[self._given], self.std[self._given] = self._sample.mean, self._sample.std

    def locations(self) -> Sequence[Matrix | None]:
        return [prior.locations() for prior in self._priors]

    def coarse(self, most: int) -> Coarse | None:
        if not any(cells and cells.count > most for cells in self._grids):
            return None
        inverse = np.divide(1, self.std, out=np.zeros_like(self.std), where=self.std > 0)
        scores = self.deviations(_DRAWS, "blocks") * inverse
        parts, products = [], []
        for prior, own, cells in zip(self._priors, self.blocks, self._grids, strict=True):
            shape: tuple[int, ...] = (own.stop - own.start,)
            if cells and cells.count == own.stop - own.start > most:
                shape = cells.shape
                sides = block_sides(scores[:, own].reshape(-1, *shape), most)
                quick = prior.between_blocks(sides) if isinstance(prior, FieldPrior) else None
                products += [partial(quick.of_rows, scale=1.0)] if quick else []
            else:
                sides = (1,)
                if isinstance(prior, Distribution):
                    products.append(partial(_times_correlation, prior, inverse[own]))
            parts.append(block_sums(shape, sides))
        sums = sparse.block_diag(parts, format="csr") @ sparse.diags_array(inverse)

        def through_cells(rows: Matrix) -> Matrix:
            return np.asarray((sums @ self.times_covariance(rows @ sums).T).T)

        def by_entry(rows: Matrix) -> Matrix:
            owns = np.split(rows, np.cumsum([one.shape[0] for one in parts])[:-1], axis=1)
            return np.hstack([times(own) for times, own in zip(products, owns, strict=True)])

        return Coarse(sums, by_entry if len(products) == len(parts) else through_cells)

    def times_covariance(self, rows: Matrix, *, single: bool = False) -> Matrix:
        if len(self._parts) == 1 and self._sample is None:
            return _times(self._parts[0][1], rows, single)
        products = np.empty(rows.shape)
        for columns, prior in self._parts:
            products[:, columns] = _times(prior, rows[:, columns], single)
        if self._sample is not None:
            products[:, self._given] = self._sample.times(rows[:, self._given])
        return products

    def deviations(self, count: int, *purpose: str | int, rough: bool = False) -> Matrix:
        seed = int(generator(self._seed, *purpose).integers(2**63))
        drawn = np.empty((count, len(self.mean)))
        for columns, prior in self._parts:
            draw: Callable[[int, IntArray], Matrix] = partial(prior.draw, "gaussian")
            if rough and isinstance(prior, FieldPrior) and not prior.mode_count:
                draw = prior.rough_draw
            for some in blocks(count, max(_LEAST_ROWS, _BLOCK_VALUES // len(self.mean))):
                members = draw(seed, np.arange(count)[some])
                np.subtract(members, self.mean[columns], out=drawn[some, columns])
        if self._sample is not None:
            drawn[:, self._given] = self._sample.deviations(count, generator(seed, "ensembles"))
        return drawn


def _times(prior: Distribution, rows: Matrix, single: bool) -> Matrix:
    if isinstance(prior, FieldPrior):
        return prior.times_covariance(rows, single=single)
    return prior.times_covariance(rows)


def _times_correlation(prior: Distribution, inverse_std: Vector, rows: Matrix) -> Matrix:
    return prior.times_covariance(rows * inverse_std) * inverse_std


def _ensembles(parameters: Parameters, seed: int) -> tuple[IntArray, SampleCovariance]:
    """Return the ensemble priors' columns, and their joint covariance from all their members."""
    names = sorted(parameters.ensembles)
    columns = np.r_[tuple(parameters.columns[name] for name in names)]
    grids: dict[tuple[int, ...], list[IntArray]] = {}
    for name in names:
        if (cells := parameters.ensembles[name].cells) is not None:
            own = np.arange(cells.count) + np.searchsorted(columns, parameters.columns[name].start)
            grids.setdefault(cells.shape, []).append(own)
    every = np.arange(parameters.first_trial)
    members = np.hstack([parameters.draw_one(name, seed, every) for name in names])
    fields = [(shape, np.array(own)) for shape, own in grids.items()]
    return columns, SampleCovariance(members, fields)
