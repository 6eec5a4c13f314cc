import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from etda_core import ComputationError, InvalidInputError, assimilate
from etda_core.problem import checked
from etda_core.problem.forecast import NoMembersError
from etda_core.spec.results.document import ForecastDocument
from tests.core.plots.cases import aquifer, declining_rates, series
from tests.core.runs.forecasting import forecast, match
from tests.sample_requests import (
    assert_same_arrays,
    codes,
    cubic,
    cubic_response,
    linear_ensemble,
    small,
)

POINTS = {"names": ["Farm", "=1+1"], "locations": [[1620, 5340], [2500, 5700]]}


@cache
def matched_aquifer(method="esmda"):
    return match(aquifer() | {"method": {"type": method}, "ensemble_size": 20})


def pumping(rate):
    pump, other = aquifer()["model"]["wells"]
    return {"wells": [pump | {"rate": rate}, other]}


@pytest.mark.parametrize(
    "method",
    [
        {"type": "esmda"},
        {"type": "importance_sampling"},
        {"type": "tempered_etpf", "moves": 1},
        {"type": "letkf", "radius": 0.3},
        {"type": "mcmc", "steps": 20},
        {"type": "hmc", "steps": 8, "burn_in": 4},
        {"type": "ipls"},
        {"type": "auto", "max_model_runs": 130},
    ],
    ids=lambda method: method["type"],
)
def test_with_nothing_changed_the_posteriors_predictions_repeat_exactly(method):
    matched = match(small(method=method, ensemble_size=20))

    found = forecast(matched)

    keys = [f"summary.predictions.posterior.{one}" for one in ("mean", "std", "quantiles")]
    for key in ("predictions.posterior", "members", "weights", *keys):
        np.testing.assert_array_equal(found.arrays[key], matched.arrays[key], err_msg=key)
    np.testing.assert_allclose(found.arrays["pressure.mean"], matched.arrays["pressure.mean"])
    assert found.summary.diagnostics.model_runs == 20
    assert not found.summary.forecast.compared


def forward(matched, member, changes):
    """Solve one member as a request of its own, with its values written into the model."""
    values = {name: matched.arrays[f"posterior.{name}"][member] for name in ("log_k", "recharge")}
    model = aquifer()["model"] | changes | {"source": values["recharge"]}
    model["permeability"] = {"type": "log", "values": np.nan_to_num(values["log_k"])}
    request = {
        "model": model,
        "prior": {"unused": {"type": "normal", "mean": 0, "std": 1}},
        "observations": POINTS | {"values": [0, 0], "std": 1},
        "method": {"type": "etkf"},
        "ensemble_size": 2,
    }
    arrays = assimilate(request).arrays
    return arrays["predictions.posterior"][0], arrays["pressure.mean"]


@pytest.mark.parametrize("method", ["esmda", "importance_sampling"])
def test_more_pumping_agrees_with_separate_forward_runs_and_keeps_the_weights(method):
    matched = matched_aquifer(method)
    weights = np.arange(1, 21) / 210 if method != "esmda" else matched.arrays["weights"]
    matched = replace(matched, arrays=dict(matched.arrays) | {"weights": weights})

    found = forecast(matched, model=pumping(-50), observations=POINTS).arrays

    (after, maps_after), (before, maps_before) = (
        map(np.array, zip(*(forward(matched, row, changes) for row in range(20)), strict=True))
        for changes in (pumping(-50), {})
    )
    np.testing.assert_allclose(found["predictions.posterior"], after, rtol=1e-10)
    np.testing.assert_allclose(found["predictions.baseline"], before, rtol=1e-10)
    np.testing.assert_allclose(found["predictions.change"], after - before, rtol=1e-8)
    assert (found["predictions.change"] < 0).all()
    np.testing.assert_array_equal(found["weights"], weights)
    np.testing.assert_allclose(found["summary.predictions.change.mean"], weights @ (after - before))
    changes = maps_after - maps_before
    mean = np.average(changes, 0, weights)
    spread = np.sqrt(np.average((changes - mean) ** 2, 0, weights) * 20 / 19)
    np.testing.assert_allclose(found["pressure.mean"], np.average(maps_after, 0, weights))
    np.testing.assert_allclose(found["pressure.change_mean"], mean, rtol=1e-8)
    np.testing.assert_allclose(found["pressure.change_std"], spread, rtol=1e-7)


def test_the_outcome_does_not_depend_on_the_batches(monkeypatch):
    matched = match(aquifer() | {"ensemble_size": 150, "method": {"type": "etkf"}})
    whole = forecast(matched, model=pumping(-50)).arrays

    monkeypatch.setattr(checked, "_BATCH_VALUES", 1)
    parted = forecast(matched, model=pumping(-50)).arrays

    np.testing.assert_array_equal(parted["predictions.change"], whole["predictions.change"])
    np.testing.assert_allclose(parted["pressure.change_std"], whole["pressure.change_std"])


def test_a_baseline_of_ones_own_takes_the_place_of_the_matched_case():
    def change(**request):
        return forecast(matched_aquifer(), observations=POINTS, **request).arrays

    usual = change(model=pumping(-50))["predictions.change"]
    from_rest = change(model=pumping(-50), baseline=pumping(0))["predictions.change"]

    np.testing.assert_allclose(from_rest, usual * 50 / 30, rtol=1e-8)  # heads are linear in a rate
    assert "predictions.change" not in change(model=pumping(-50), compare=False)


def test_the_json_follows_its_schema_and_the_table_keeps_names_as_text(tmp_path):
    found = forecast(matched_aquifer(), model=pumping(-50), observations=POINTS)

    document = ForecastDocument.model_validate(found.to_dict(members=True))
    found.save(tmp_path / "points.csv")
    found.save(tmp_path / "change.tif", parameter="change")
    found.save(tmp_path / "all.nc")

    assert document.forecast.changed == ["wells"]
    assert "The largest change from the baseline, for Farm, is -" in document.verdict.text
    rows = list(csv.DictReader((tmp_path / "points.csv").read_text().splitlines()))
    assert [row["name"] for row in rows] == ["Farm", "'=1+1"]
    assert [float(row["change_p50"]) for row in rows] == document.predictions.change.quantiles.p50


def test_points_come_from_a_table_that_has_no_values_or_uses_none(tmp_path):
    (tmp_path / "bare.csv").write_text("name,x,y\nFarm,1620,5340\nMill,2500,5700\n")
    (tmp_path / "unused.csv").write_text("x,y,head,weight\n1620,5340,,0\n2500,5700,3,0\n")
    expected = forecast(matched_aquifer(), observations=POINTS).arrays["predictions.posterior"]

    for file in ("bare.csv", "unused.csv"):
        found = forecast(matched_aquifer(), observations={"file": file}, folder=tmp_path)
        np.testing.assert_array_equal(found.arrays["predictions.posterior"], expected)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"model": {"well": []}}, "model.well"),
        ({"model": {"well": None}}, "model.well"),
        ({"model": {"permeability": None}}, "model.permeability"),
        ({"model": {"source": "absent"}}, "model.source"),
        ({"model": {"type": ["darcy"]}}, "model.type"),
        ({"model": {"grid": {"nx": 24, "ny": 12}}}, "model.grid"),
        ({"model": pumping("a lot")}, "model.wells[0].rate"),
        ({"baseline": {"source": "absent"}}, "baseline.source"),
        ({"baseline": {"type": "external"}}, "baseline.type"),
        ({"baseline": {}, "compare": False}, "baseline"),
        ({"observations": POINTS | {"values": [1, 2]}}, "observations.values"),
        ({"observations": {"locations": [[0, 0]]}}, "observations.locations[0]"),
        ({"min_members": 21}, "min_members"),
    ],
)
def test_a_mistake_is_refused_at_its_field(changes, field):
    with pytest.raises(InvalidInputError) as refusal:
        forecast(matched_aquifer(), **changes)
    assert refusal.value.field == field


def test_a_result_without_members_is_refused(monkeypatch):
    monkeypatch.setattr(checked, "STREAM_ABOVE_VALUES", 1)
    with pytest.raises(NoMembersError):
        forecast(match(small(method={"type": "importance_sampling"})))


def test_an_external_model_is_compared_with_what_it_answered_before_or_answers_next():
    matched = match(series() | {"method": {"type": "esmda"}}, declining_rates)
    before = matched.arrays["predictions.posterior"]

    same_points = forecast(matched, lambda values: 2 * declining_rates(values))
    new_points = forecast(
        matched,
        lambda values: 3 * values["start"][:, None],
        lambda values: values["start"][:, None],
        observations={"names": ["peak"]},
        baseline={},
    )

    np.testing.assert_array_equal(same_points.arrays["predictions.change"], before)
    start = matched.arrays["posterior.start"]
    np.testing.assert_allclose(new_points.arrays["predictions.change"][:, 0], 2 * start)


def test_precomputed_predictions_are_forecast_by_a_model_that_can_run():
    matched = match(linear_ensemble()[0])
    with pytest.raises(InvalidInputError, match="external"):
        forecast(matched)

    found = forecast(matched, lambda values: values["x"][:, :2], model={"type": "external"})

    expected = matched.arrays["posterior.x"][:, :2]
    np.testing.assert_array_equal(found.arrays["predictions.posterior"], expected)


def test_failed_members_give_up_their_weight_unless_they_held_most_of_it():
    request = cubic(model={"type": "external"}, method={"type": "importance_sampling"})
    matched = match(request, cubic_response)
    weights = matched.arrays["weights"]

    def failing(rows, value):
        answers = matched.arrays["predictions.posterior"].copy()
        answers[rows] = value
        return lambda _: answers

    heaviest = np.argsort(-weights)
    found = forecast(matched, failing(heaviest[1], -9999))

    kept = np.delete(weights, heaviest[1])
    np.testing.assert_allclose(found.arrays["weights"], kept / kept.sum())
    assert [one.member for one in found.summary.failed_members] == [heaviest[1]]
    assert "members_failed" in codes(found.summary)
    with pytest.raises(ComputationError, match="of the weight"):
        forecast(matched, failing(heaviest[:20], np.nan))


def test_members_keep_their_names_though_some_were_lost_in_the_match(tmp_path):
    rows = "".join(f"{name},{value}\n" for value, name in enumerate(["base", *"abcde"], 3))
    (tmp_path / "prior.csv").write_text(f"real_name,u\n{rows}")
    prior = {"u": {"type": "ensemble", "values": {"file": "prior.csv"}}}
    request = cubic(model={"type": "external"}, prior=prior, method={"type": "etkf"})
    del request["ensemble_size"]
    matched = match(request, lambda u: np.where(u["u"] == 4, np.nan, u["u"]), tmp_path)

    found = forecast(matched, lambda _: np.c_[[1, 2, np.nan, 4, 5]], folder=tmp_path)

    assert found.arrays["members"].tolist() == ["base", "b", "d", "e"]
    assert [one.member for one in found.summary.failed_members] == ["c"]


def test_null_removes_a_field():
    without, empty = (forecast(matched_aquifer(), model={"wells": one}) for one in (None, []))
    assert without.arrays["predictions.change"].any()
    assert_same_arrays(without.arrays, empty.arrays)


def test_a_poor_match_makes_a_poor_forecast():
    found = forecast(match(cubic(observations={"values": [4000], "std": 1})))
    assert found.summary.verdict.level == "poor"
    assert codes(found.summary) == ["matched_poorly"]


def test_a_reading_at_a_new_well_has_the_noise_of_the_matched_heads():
    request = small(method={"type": "etkf"}, seed=1)
    points = {"locations": [[x / 21, 0.5] for x in range(1, 21)]}

    arrays = forecast(match(request), observations=points).arrays

    noise = arrays["predictions.measured"] - arrays["predictions.posterior"]
    assert noise.std() == pytest.approx(request["observations"]["std"], rel=0.1)
