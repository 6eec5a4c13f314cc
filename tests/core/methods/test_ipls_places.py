"""What ipls gains from the observations' places, on linear models with a closed form."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from etda_core.analysis.linearisation.settings import settings_changed
from tests.core.methods.known_posteriors import error_and_spread, external, gaussian_posterior

SIDE, COUNT = 28, 40
CENTRES = (np.mgrid[:SIDE, :SIDE].reshape(2, -1).T[:, ::-1] + 0.5) / SIDE
COVARIANCE = np.exp(-3 * cdist(CENTRES, CENTRES) / 0.5)
FIELD = {"type": "gaussian_field", "std": 1, "range": 0.5, "grid": {"nx": SIDE, "ny": SIDE}}
PLACES = np.random.default_rng(0).random((COUNT, 2))


def solved(locations, *, width=0.08, members=25, others=None, **changes):
    """Return the error and the spread, for averages of the field around PLACES."""
    stream = np.random.default_rng(1)
    slope = np.exp(-cdist(PLACES, CENTRES) / width)
    slope /= slope.sum(axis=1, keepdims=True)
    truth = stream.multivariate_normal(np.zeros(SIDE**2), COVARIANCE, method="cholesky")
    observed = slope @ truth + 0.03 * stream.normal(size=COUNT)
    observations = {"values": observed, "std": 0.03}
    if locations is not None:
        observations["locations"] = locations
    result = external(
        lambda values: values["x"].reshape(-1, SIDE**2) @ slope.T,
        {"x": FIELD} | (others or {}),
        observations,
        **{"method": {"type": "ipls", "rounds": 6}, "ensemble_size": members} | changes,
    )
    errors = 0.03**2 * np.eye(COUNT)
    exact = gaussian_posterior(np.zeros(SIDE**2), COVARIANCE, slope, observed, errors)
    return error_and_spread(result.arrays["posterior.x"], *exact)


@pytest.mark.parametrize("width", [0.01, 0.08])
def test_places_bring_the_mean_closer(width):
    (without, _), (error, spread) = solved(None, width=width), solved(PLACES, width=width)
    assert error < 0.75 * without
    assert spread == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    "locations",
    [PLACES[::-1], 1000 * PLACES + 5e5, np.full((COUNT, 2), 0.5), 1e200 * PLACES],
    ids=["mixed up", "in another frame", "all alike", "vast"],
)
def test_wrong_places_do_no_harm(locations):
    assert solved(locations)[0] < 1.1 * solved(None)[0]


def test_places_spoil_nothing_where_the_runs_already_give_the_slope():
    assert solved(PLACES, members=100, method={"type": "ipls"})[0] < 0.02


def test_single_precision_and_blocks_keep_the_gain():
    others = {"rate": {"type": "lognormal", "log_mean": 0, "log_std": 1}}
    without, _ = solved(None, others=others)
    with settings_changed(most_relevant=100):
        assert solved(PLACES, others=others)[0] < 0.75 * without
    with settings_changed(most_relevant=100, most_blocks=400):
        error, spread = solved(PLACES, others=others)
    assert error < 0.75 * without
    assert spread == pytest.approx(1, abs=0.08)


def test_a_field_gains_beside_scalars_and_layers():
    others = {
        "rate": {"type": "lognormal", "log_mean": 0, "log_std": 1},
        "deep": FIELD | {"grid": {"nx": 3, "ny": 3, "nz": 2}},
    }
    assert solved(PLACES, others=others)[0] < 0.85 * solved(None, others=others)[0]
