import tracemalloc

import numpy as np
import pytest

from etda_core.analysis.adaptive_localization import adaptive_etkf
from etda_core.analysis.kalman import etkf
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
