"""Small problems with known posteriors, and the least driver that can run a method on them."""

from dataclasses import dataclass

import numpy as np
from pydantic import TypeAdapter

from etda_core.analysis.observations import Observations
from etda_core.methods import start_method
from etda_core.methods.base import MethodContext
from etda_core.spec.methods import MethodSpec

parse = TypeAdapter(MethodSpec).validate_python

EVERY_METHOD = {
    "importance_sampling": {"type": "importance_sampling"},
    "etkf": {"type": "etkf"},
    "etpf": {"type": "etpf"},
    "etpf-second-order": {"type": "etpf", "second_order": True},
    "etpf-sinkhorn": {"type": "etpf", "transport": "sinkhorn", "second_order": True},
    "letkf": {"type": "letkf", "radius": 1e6},
    "letpf": {"type": "letpf", "radius": 1e6},
    "esmda": {"type": "esmda"},
    "esmda-factors": {"type": "esmda", "steps": [9.333, 7, 4, 2]},
    "esmda-adaptive": {"type": "esmda", "steps": "adaptive"},
    "esmda-matched": {"type": "esmda", "match_prior": True},
    "esmda-distance": {"type": "esmda", "localization": {"type": "distance", "radius": 1e6}},
    "esmda-correlation": {"type": "esmda", "localization": {"type": "adaptive"}},
    "tempered": {"type": "tempered_etpf"},
    "tempered-no-moves": {"type": "tempered_etpf", "moves": 0},
    "tempered-hybrid": {"type": "tempered_etpf", "kalman_share": 0.5, "moves": 3},
    "tempered-kalman": {"type": "tempered_etpf", "kalman_share": 1, "moves": 3},
    "tempered-sinkhorn": {"type": "tempered_etpf", "transport": "sinkhorn", "moves": 3},
    "mcmc": {"type": "mcmc", "steps": 80},
}


def standard_normal(members, size, seed=1):
    prior = np.random.default_rng(seed).standard_normal((members, size))
    prior.flags.writeable = False
    return prior


def start(options, observations, prior, *, limits=None, seed=1):
    locations = np.zeros((prior.shape[1], 2))
    return start_method(parse(options), MethodContext(observations, seed, locations, limits), prior)


def advance(method, model):
    predictions = model(method.ensemble)
    ran = np.isfinite(predictions).all(axis=1)
    if method.offer == "members" and not ran.all():
        method.keep(ran)
        predictions = predictions[ran]
    method.tell(predictions)


def run(options, model, observations, prior, **context):
    method = start(options, observations, prior, **context)
    while not method.done:
        advance(method, model)
    return method


def moments(method):
    mean = np.average(method.ensemble, axis=0, weights=method.weights)
    return mean, np.cov(method.ensemble.T, aweights=method.weights)


@dataclass
class Linear:
    """y = G u with Gaussian errors, for a standard normal u."""

    slope: np.ndarray
    observations: Observations

    @classmethod
    def random(cls, size, count, *, std, correlation=0.0):
        stream = np.random.default_rng(0)
        slope = stream.standard_normal((count, size)) / np.sqrt(size)
        errors = std**2 * correlation ** np.abs(np.arange(count) - np.arange(count)[:, None])
        values = slope @ stream.standard_normal(size)
        values += np.linalg.cholesky(errors) @ stream.standard_normal(count)
        return cls(slope, Observations(values, covariance=errors, locations=np.zeros((count, 2))))

    def __call__(self, ensemble):
        return ensemble @ self.slope.T

    @property
    def errors(self):
        given = self.observations.covariance
        return np.diag(self.observations.std**2) if given is None else given

    def posterior(self, temperature=1.0):
        innovation_covariance = self.slope @ self.slope.T + self.errors / temperature
        gain = np.linalg.solve(innovation_covariance, self.slope).T
        return gain @ self.observations.values, np.eye(len(gain)) - gain @ self.slope
