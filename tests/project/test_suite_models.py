"""The benchmark suite's own models and scores, against closed forms and the built-in model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import etda_core
from benchmarks.suite import cases, loggers, scores, waterflood, wells
from benchmarks.suite.case import draw, stream_for


def test_the_loggers_heads_are_the_darcy_models():
    site = loggers.rivers()
    (case,) = (case for case in cases("tuning", ["loggers"], 1) if case.name == "rivers-right")
    truth, observations = case.truth, case.request["observations"]

    def by_period(series):
        return {"by_period": [series.mean(), *series.tolist()]}

    closed = {"type": "flux", "value": 0}
    model = {
        "type": "darcy",
        "grid": site.grid,
        "permeability": {"type": "log", "values": "log_t"},
        "storage": float(truth["storage"]),
        "periods": [{"steady": True}, *({"end": day} for day in site.days.tolist())],
        "source": by_period(truth["recharge"] * site.recharge[:, 0]),
        "boundary": {"west": {"type": "head", "value": 2}, "south": closed, "north": closed},
        "wells": [{"name": "W", "location": [650, 1250], "rate": by_period(-site.pumping.sum(1))}],
    }
    request = {
        "model": model,
        "prior": {"log_t": {"type": "ensemble", "values": np.stack([truth["log_t"]] * 2)}},
        "observations": {key: observations[key] for key in ("values", "std", "locations", "times")},
        "method": {"type": "importance_sampling"},
    }
    theirs = etda_core.assimilate(request).arrays["predictions.prior"][0]
    np.testing.assert_allclose(site.heads(truth).ravel(), theirs, atol=1e-8)


def test_the_terraces_river_takes_the_mean_recharge_less_the_pumping():
    site = loggers.terrace()
    recharge, pumping = site.recharge.mean(), site.pumping.mean(axis=0)
    steady = replace(
        site, recharge=np.full((1, 1), recharge), pumping=pumping, loggers=np.arange(384)
    )
    truth = draw(site.prior, stream_for("test", 0))
    drained = np.sum(site.bed * (steady.heads(truth)[:, 0] - site.stage))
    assert drained == pytest.approx(truth["recharge"] * recharge * 2000 * 3000 - pumping.sum())


@pytest.mark.parametrize("nx", [1, 400])
def test_a_flood_in_a_line_has_the_buckley_leverett_front(nx):
    """Welge's tangent to f touches at s = 1 / √(1 + M), and the front moves at f(s) / s."""
    ratio, (injected, index) = 5.0, np.zeros((2, 400))
    injected[0], index[-1] = 15, 1
    *_, saturation = waterflood.flood(np.ones(400), ratio, injected, index, nx, 10)
    shock = 1 / np.sqrt(1 + ratio)
    front = 150 * (1 + np.sqrt(1 + ratio)) / 2
    assert np.sum(saturation > shock / 2) == pytest.approx(front, rel=0.02)


def test_a_flood_keeps_its_water_and_its_saturations_in_bounds():
    conductivity = np.exp(draw(waterflood.FIVE_SPOT.prior, stream_for("test", 0))["log_k"]).ravel()
    injected, index = np.zeros((2, 361))
    injected[180], index[[0, 18, 342, 360]] = 20, 1
    _, _, water, saturation = waterflood.flood(conductivity, 5.0, injected, index, 19, 20)
    assert water.sum() > 0
    assert saturation.sum() + water.sum() == pytest.approx(400)
    assert 0 <= saturation.min() <= saturation.max() <= 1


def test_snow_and_soil_lose_no_water():
    rain, temperature = np.full(400, 2.0), np.r_[np.full(100, -5.0), np.full(300, 4.0)]
    water = wells.rain_and_melt(rain, temperature, 0.0, 3.0)
    assert water[[99, 100]].tolist() == [0, 2 + 3 * 4]
    assert water.sum() == pytest.approx(800)
    assert wells.percolation(water, np.zeros(400), 100.0).sum() == pytest.approx(750, abs=0.01)


def test_a_gamma_response_of_shape_one_and_a_store_recede_exponentially():
    rain = np.zeros(12_000)
    rain[9000] = 1000
    weather = {"rr": rain, "tg": np.full(12_000, 10.0), "et": np.zeros(12_000)}
    member = {"thaw": 0.0, "melt": 3.0, "crop": 1.0, "capacity": 1e-9, "base": 0, "level": 0}
    member |= {"resistance": 7, "shape": 1, "days": 30, "drain": 0, "kept": 1}
    member |= {"quick_days": 30, "quick_resistance": 7, "slow_days": 99, "slow_resistance": 0}
    expected = 7 * (1 - np.exp(-1 / 30)) * np.exp(-np.arange(100) / 30)
    for model in (wells.gamma, wells.stores):
        heads = model(member, weather)
        np.testing.assert_allclose(heads[9000:9100] - heads[8999], expected, atol=1e-9)


@pytest.mark.parametrize("half", ["tuning", "untuned"])
def test_the_geologies_exact_posterior_is_that_of_many_members(half):
    """x and y are jointly normal, so the regression of x on y gives the posterior."""
    (case,) = cases(half, ["geologies"], 1)
    stream, observations = np.random.default_rng(0), case.request["observations"]
    values = {name: stream.standard_normal(100_000) for name in case.exact}
    predictions = case.model(values)
    np.testing.assert_allclose(case.model({n: v[:9] for n, v in values.items()}), predictions[:9])
    data = stream.normal(predictions, observations["std"])
    for name, (mean, std) in case.exact.items():
        gain = np.linalg.lstsq(data, values[name], rcond=None)[0]
        assert gain @ observations["values"] == pytest.approx(mean, abs=0.1 * std)
        assert np.std(values[name] - data @ gain) == pytest.approx(std, rel=0.01)


def test_the_scores_of_a_normal_forecast_are_their_closed_forms():
    stream = np.random.default_rng(0)
    members, values = stream.standard_normal((400, 10_000)), stream.standard_normal(10_000)
    assert scores.crps(members[:5], values) == pytest.approx(1 / np.sqrt(np.pi), rel=0.04)
    assert scores.inside(members[:30], values, 0.9) == pytest.approx(0.9 * 29 / 31, abs=0.015)
    expected = 80 * stats.norm.pdf(stats.norm.ppf(0.975))
    assert scores.interval_score(members, values) == pytest.approx(expected, rel=0.05)
