"""The analysis steps as the paper writes them, with every matrix formed, and cases to try."""

from dataclasses import dataclass

import numpy as np
import ot

from etda_core.analysis.observations import Observations


@dataclass
class Case:
    ensemble: np.ndarray
    predictions: np.ndarray
    observations: Observations
    locations: np.ndarray

    @property
    def arguments(self):
        return self.ensemble, self.predictions, self.observations


def make_case(members=30, parameters=20, count=7, *, correlated=False, noise=1.0, axes=(2, 2)):
    generator = np.random.default_rng([members, parameters, count])
    ensemble = 3 + generator.normal(size=(members, parameters))
    linear = (ensemble - 3) @ generator.normal(size=(parameters, count)) / np.sqrt(parameters)
    predictions = linear + 0.2 * linear**2
    values = 0.5 * generator.normal(size=count)
    sites = generator.random((count, axes[1]))
    std = noise * generator.uniform(0.5, 1.5, count)
    errors = {"std": std}
    if correlated:
        errors = {"covariance": np.exp(-distances(sites, sites) / 0.3) * np.outer(std, std)}
    observations = Observations(values, locations=sites, **errors)
    return Case(ensemble, predictions, observations, generator.random((parameters, axes[0])))


def distances(these, those):
    axes = min(these.shape[1], those.shape[1])
    return np.linalg.norm(these[:, None, :axes] - those[None, :, :axes], axis=2)


def covariance_of(observations):
    if observations.covariance is None:
        return np.diag(observations.std**2)
    return observations.covariance


def inverse_root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(values) @ vectors.T


def taper(r):
    if r <= 1:
        return 1 - 5 / 3 * r**2 + 5 / 8 * r**3 + r**4 / 2 - r**5 / 4
    if r < 2:
        return -2 / (3 * r) + 4 - 5 * r + 5 / 3 * r**2 + 5 / 8 * r**3 - r**4 / 2 + r**5 / 12
    return 0.0


def kalman(ensemble, predictions, values, precision):
    members = len(ensemble)
    anomalies = (predictions - predictions.mean(axis=0)).T
    root = inverse_root(np.eye(members) + anomalies.T @ precision @ anomalies / (members - 1))
    innovation = values - predictions.mean(axis=0)
    shift = root @ root @ anomalies.T @ precision @ innovation / (members - 1)
    return ensemble.mean(axis=0) + (root + shift) @ (ensemble - ensemble.mean(axis=0))


def likelihood_weights(predictions, values, precision):
    residuals = predictions - values
    misfits = ((residuals @ precision) * residuals).sum(axis=1)
    weights = np.exp((misfits.min() - misfits) / 2)
    return weights / weights.sum()


def dense_plan(points, weights):
    members = len(points)
    costs = ot.dist(points - points.mean(axis=0))
    uniform = np.full(members, 1 / members)
    return members * ot.emd(uniform, weights, costs / costs.max(), numItermax=10**8)


def transport(ensemble, predictions, values, precision):
    return dense_plan(ensemble, likelihood_weights(predictions, values, precision)) @ ensemble


def localised(step, case, radius, columns=None):
    """Run `step` on each of the columns by itself, with its own tapered precision."""
    observations = case.observations
    std = observations.std
    whiten = np.diag(1 / std)
    if observations.covariance is not None:
        whiten = inverse_root(observations.covariance / np.outer(std, std)) / std
    updated = []
    for column in range(len(case.locations)) if columns is None else columns:
        apart = np.nan_to_num(distances(case.locations[[column]], observations.locations)[0])
        precision = (whiten.T * [taper(distance / radius) for distance in apart]) @ whiten
        prior = case.ensemble[:, [column]]
        updated.append(step(prior, case.predictions, observations.values, precision))
    return np.hstack(updated)


def assert_close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)
