"""A request's priors as one Gaussian, for the methods that work in the "gaussian" space."""

from collections.abc import Sequence

import numpy as np

from etda_core.analysis.sample_covariance import SampleCovariance
from etda_core.priors.base import Distribution
from etda_core.problem.parameters import Parameters
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.streams import generator


class GaussianForm:
    """See `analysis.gaussian_prior.GaussianPrior`."""

    def __init__(self, parameters: Parameters, seed: int) -> None:
        self._seed = seed
        self._priors = [parameters.priors[name] for name in parameters.columns]
        self.blocks: Sequence[slice] = list(parameters.columns.values())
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
        if parameters.ensembles:
            self._given, self._sample = _ensembles(parameters, seed)
            self.mean[self._given], self.std[self._given] = self._sample.mean, self._sample.std

    def locations(self) -> Sequence[Matrix | None]:
        return [prior.locations() for prior in self._priors]

    def times_covariance(self, rows: Matrix) -> Matrix:
        if len(self._parts) == 1 and self._sample is None:
            return self._parts[0][1].times_covariance(rows)
        products = np.empty(rows.shape)
        for columns, prior in self._parts:
            products[:, columns] = prior.times_covariance(rows[:, columns])
        if self._sample is not None:
            products[:, self._given] = self._sample.times(rows[:, self._given])
        return products

    def deviations(self, count: int, *purpose: str | int) -> Matrix:
        seed = int(generator(self._seed, *purpose).integers(2**63))
        drawn = np.empty((count, len(self.mean)))
        for columns, prior in self._parts:
            members = prior.draw("gaussian", seed, np.arange(count))
            np.subtract(members, self.mean[columns], out=drawn[:, columns])
        if self._sample is not None:
            drawn[:, self._given] = self._sample.deviations(count, generator(seed, "ensembles"))
        return drawn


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
