import tracemalloc

import numpy as np
import pytest
from scipy.stats import norm

from etda_core.analysis.kalman.etkf import etkf
from etda_core.analysis.localization.adaptive import adaptive_etkf
from etda_core.analysis.observations import Observations


@pytest.mark.parametrize("count", [1, 5, 80])
def test_strong_correlations_give_the_global_update(count):
    stream = np.random.default_rng(1)
    signal = stream.standard_normal((30, 1))
    ensemble = signal + 0.1 * stream.standard_normal((30, 4))
    predictions = signal + 0.1 * stream.standard_normal((30, count))
    errors = 0.3 * np.eye(count) + 0.01
    observations = Observations(stream.normal(1, 0.5, count), covariance=errors)

    np.testing.assert_allclose(
        adaptive_etkf(ensemble, predictions, observations),
        etkf(ensemble, predictions, observations),
        atol=1e-9,
    )


@pytest.mark.parametrize(("members", "count"), [(60, 12), (40, 300), (200, 150)])
@pytest.mark.parametrize("std", [1.0, 1e-2, 1e-5])
def test_each_parameter_gets_the_etkf_of_its_own_tapered_observations(members, count, std):
    stream = np.random.default_rng(2)
    signals = stream.standard_normal((members, 3))
    ensemble = signals @ stream.standard_normal((3, 25)) + stream.standard_normal((members, 25))
    predictions = signals @ stream.standard_normal((3, count))
    predictions += 0.3 * stream.standard_normal((members, count))
    values = predictions[:5].mean(axis=0) + std * stream.standard_normal(count)

    analysis = adaptive_etkf(ensemble, predictions, Observations(values, std=std))

    z = np.sqrt(members - 3) * np.arctanh(abs(np.corrcoef(ensemble.T, predictions.T)[:25, 25:]))
    tapers = np.clip(z - norm.isf(0.025 / count), 0, 1)
    assert ((tapers > 0) & (tapers < 1)).any()
    for column, taper in enumerate(tapers):
        expected, near = ensemble[:, [column]], taper > 0
        if near.any():
            own = Observations(values[near], std=std / np.sqrt(taper[near]))
            expected = etkf(expected, predictions[:, near], own)
        np.testing.assert_allclose(analysis[:, [column]], expected, rtol=0, atol=1e-9)


def test_ten_thousand_observations_update_their_own_parameters_and_few_others():
    stream = np.random.default_rng(1)
    predictions = stream.standard_normal((100, 10_000))
    ensemble = np.hstack([predictions[:, :300], stream.standard_normal((100, 700))])
    observations = Observations(stream.normal(0, 1.1, 10_000), std=0.5)

    tracemalloc.start()
    try:
        analysis = adaptive_etkf(ensemble, predictions, observations)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()

    exact_mean, exact_std = observations.values[:300] / 1.25, np.sqrt(0.2)
    assert np.std(analysis[:, :300].mean(axis=0) - exact_mean) < 0.15 * exact_std
    assert analysis[:, :300].std(axis=0, ddof=1).mean() == pytest.approx(exact_std, rel=0.02)
    assert (analysis[:, 300:] == ensemble[:, 300:]).all(axis=0).mean() > 0.9
    assert peak < 8 * 10_000**2 / 10
