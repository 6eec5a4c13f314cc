"""A request's priors as one Gaussian, for the methods that work in the "gaussian" space."""

from collections.abc import Sequence

import numpy as np

from etda_core.priors.base import Distribution
from etda_core.problem.parameters import Parameters
from etda_core.support.arrays import Matrix, Vector
from etda_core.support.streams import generator


class GaussianForm:
    """See `analysis.gaussian_prior.GaussianPrior`."""

    def __init__(self, parameters: Parameters, seed: int) -> None:
        self._seed = seed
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

    def times_covariance(self, rows: Matrix) -> Matrix:
        if len(self._parts) == 1:
            return self._parts[0][1].times_covariance(rows)
        products = np.empty(rows.shape)
        for columns, prior in self._parts:
            products[:, columns] = prior.times_covariance(rows[:, columns])
        return products

    def deviations(self, count: int, *purpose: str | int) -> Matrix:
        seed = int(generator(self._seed, *purpose).integers(2**63))
        drawn = np.empty((count, len(self.mean)))
        for columns, prior in self._parts:
            members = prior.draw("gaussian", seed, np.arange(count))
            np.subtract(members, self.mean[columns], out=drawn[:, columns])
        return drawn
