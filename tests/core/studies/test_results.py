import csv
import io
import json
import statistics

import numpy as np
import pytest

from etda_core import ComputationError, example, kullback_leibler
from etda_core.runs.state import load_state, save_state
from etda_core.spec.study import StudyResult
from etda_core.studies.table import write_csv
from tests.core.studies.running import coarse, outcomes_of, plan_of, row_of, run_job, run_study

REQUEST = {
    "name": '=HYPERLINK("x"), or so',
    "base": coarse("field-informative"),
    "methods": ["etpf", "letkf"],
    "radii": [0.1, 0.5],
    "ensemble_sizes": [6, 20],
    "repeats": 5,
    "reference": {"ensemble_size": 2000},
}


@pytest.fixture(scope="module")
def plan():
    return plan_of(REQUEST)


@pytest.fixture(scope="module")
def outcomes(plan):
    return outcomes_of(plan)


@pytest.fixture(scope="module")
def result(plan, outcomes):
    return plan.conclude(outcomes)


def indices(plan, method, size, radius=None):
    jobs = {index: plan.job(1, index) for index in range(plan.rounds[1])}
    return [
        index
        for index, job in jobs.items()
        if (job.method.type, job.ensemble_size) == (method, size)
        and getattr(job.method, "radius", None) == radius
    ]


def ensembles(plan, *setting):
    return [run_job(plan, 1, index).arrays for index in indices(plan, *setting)]


def error(arrays, side="posterior"):
    return np.linalg.norm(arrays[f"{side}.log_k"].mean(axis=0) - arrays["truth.log_k"])


def test_a_row_holds_the_statistics_of_its_repeats(plan, result):
    runs = ensembles(plan, "etpf", 6)
    errors = [error(arrays) for arrays in runs]
    row = row_of(result, method="etpf", ensemble_size=6, measure="error_norm")
    quartiles = statistics.quantiles(errors, method="inclusive")
    expected = [5, statistics.mean(errors), min(errors), *quartiles, max(errors)]
    found = [row.count, row.mean, row.min, row.q25, row.median, row.q75, row.max]
    assert found == pytest.approx(expected)
    rose = [error(arrays) > error(arrays, "prior") for arrays in runs]
    row = row_of(result, method="etpf", ensemble_size=6, measure="error_rose")
    assert row.mean == sum(rose) / 5


def test_the_best_radius_has_the_least_mean_error(plan, result):
    assert [(best.method, best.ensemble_size) for best in result.best_radii] == [
        ("letkf", 6),
        ("letkf", 20),
    ]
    for best in result.best_radii:
        means = {
            radius: np.mean(
                [error(one) for one in ensembles(plan, "letkf", best.ensemble_size, radius)]
            )
            for radius in REQUEST["radii"]
        }
        assert best.radius == min(means, key=means.get)
        assert best.mean == pytest.approx(min(means.values()))


def test_divergences_are_those_of_the_whole_ensembles(plan, result):
    reference = run_job(plan, 0, 0).arrays
    expected = [
        kullback_leibler(
            reference["modes.posterior.log_k"][:, 1],
            arrays["modes.posterior.log_k"][:, 1],
            reference_weights=reference["weights"],
        )
        for arrays in ensembles(plan, "etpf", 20)
    ]
    wanted = {"measure": "kullback_leibler", "parameter": "log_k.mode2"}
    row = row_of(result, method="etpf", ensemble_size=20, **wanted)
    assert row.mean == pytest.approx(np.mean(expected))


def test_an_earlier_reference_gives_the_same_divergences_without_its_job(result):
    bins = result.reference.model_dump(include={"bins"})
    changes = {"reference": bins, "methods": ["etpf"], "radii": [], "ensemble_sizes": [6]}
    assert plan_of(REQUEST | changes).rounds == [5]
    again = run_study(REQUEST | changes)
    assert again.table == [row for row in result.table if row in again.table]
    assert any(row.measure == "kullback_leibler" for row in again.table)


def test_maps_are_of_the_best_and_worst_repeat_at_the_largest_size_and_best_radius(plan, result):
    kept = [(one.method, one.ensemble_size, one.radius) for one in result.details]
    assert kept == [("etpf", 20, None), ("letkf", 20, result.best_radii[1].radius)]
    runs, detail = sorted(ensembles(plan, "etpf", 20), key=error), result.details[0]
    for maps, arrays in ((detail.best, runs[0]), (detail.worst, runs[-1])):
        members, field = arrays["posterior.log_k"], maps.fields["log_k"]
        np.testing.assert_allclose(field.mean, members.mean(axis=0))
        np.testing.assert_allclose(field.variance, members.var(axis=0, ddof=1), atol=1e-12)


def test_the_true_modes_are_the_coefficients_of_the_true_field(plan):
    member = run_job(plan, 1, 0).arrays
    twin = {"truth": {"log_k": member["prior.log_k"][0].tolist()}}
    found = run_study({"base": REQUEST["base"] | {"twin": twin, "ensemble_size": 5}, "repeats": 1})
    assert list(found.truth.values.values()) == pytest.approx(member["modes.prior.log_k"][0, :3])


def test_scalars_are_weighted_and_stay_in_logs_where_the_analysis_does():
    request = {"base": coarse("layered-informative"), "methods": ["importance_sampling"]}
    plan = plan_of(request | {"repeats": 1, "ensemble_sizes": [40]})
    (run,) = plan.conclude(outcomes_of(plan)).runs
    arrays = run_job(plan, 0, 0).arrays
    mean = np.average(np.log(arrays["posterior.k2"]), weights=arrays["weights"])
    assert list(run.by_parameter) == ["a", "b", "c", "log(k1)", "log(k2)"]
    assert run.by_parameter["log(k2)"]["squared_error"] == pytest.approx((mean - np.log(5)) ** 2)
    assert run.by_parameter["a"]["std"] == pytest.approx(
        arrays["summary.parameters.a.posterior.std"]
    )


def test_saved_summaries_are_small_and_give_the_same_result(plan, outcomes, result, tmp_path):
    restored = []
    for round, index, summary in outcomes:
        path = tmp_path / f"{round}-{index}.npz"
        with path.open("wb") as stream:
            save_state(stream, summary)
        assert path.stat().st_size < 30_000
        restored.append((round, index, load_state(path)))
    assert plan.conclude(restored) == result


def test_failed_jobs_are_reported_and_their_radius_cannot_win(plan, outcomes, result):
    winner = result.best_radii[0].radius
    lost = {(0, 0), (1, indices(plan, "letkf", 6, winner)[2])}
    marred = plan.conclude((r, i, "No luck." if (r, i) in lost else one) for r, i, one in outcomes)
    assert [(one.method, one.repeat, one.cause) for one in marred.failures] == [
        ("importance_sampling", None, "No luck."),
        ("letkf", 2, "No luck."),
    ]
    assert row_of(marred, radius=winner, ensemble_size=6, measure="misfit").count == 4
    assert marred.best_radii[0].radius != winner
    assert marred.warnings[0].code == "jobs_failed"


def test_a_study_fails_if_all_its_jobs_do(plan, outcomes):
    with pytest.raises(ComputationError, match="No luck"):
        plan.conclude((r, i, "No luck." if r else one) for r, i, one in outcomes)


def test_without_a_truth_held_out_data_choose_the_radius_or_else_nothing_does():
    base = coarse("field") | {"twin": None}
    base["observations"]["values"] = [0.0] * 16
    request = REQUEST | {"base": base, "repeats": 1, "ensemble_sizes": [6], "reference": None}
    blind = run_study(request)
    assert (blind.best_radii, blind.truth) == ([], None)
    assert "no_best_radius" in [warning.code for warning in blind.warnings]
    base["observations"]["assimilate"] = [True, False] * 8
    assert run_study(request).best_radii[0].criterion == "validation_rmse"


def test_undefined_numbers_never_reach_the_json():
    base = coarse("field")
    base["model"]["grid"]["active"] = [[False] + [True] * 9] + [[True] * 10] * 9
    base["observations"]["std"] = 1e-9
    result = run_study({"base": base, "methods": ["etpf"], "ensemble_sizes": [5], "repeats": 2})
    text = json.dumps(result.model_dump(), allow_nan=False)
    assert StudyResult.model_validate_json(text) == result
    assert result.details[0].best.fields["log_k"].mean[0][0] is None


def test_methods_are_named_by_the_options_that_set_them_apart():
    methods = ["etpf", {"type": "etpf", "second_order": True}, {"type": "esmda", "steps": [2, 2]}]
    base = example("cubic") | {"ensemble_size": 20}
    result = run_study({"base": base, "methods": methods, "repeats": 1})
    labels = ["etpf", "etpf(second_order=true)", "esmda(steps=[2.0,2.0])"]
    assert [run.method for run in result.runs] == labels


def test_the_csv_is_the_table_and_holds_no_formula(result):
    lines = list(csv.DictReader(io.StringIO(write_csv(result))))
    texts = {line[column] for line in lines for column in ("method", "measure", "parameter")}
    assert all(text[0].isalpha() for text in texts - {""})
    assert "HYPERLINK" not in write_csv(result)
    assert [float(line["mean"]) for line in lines] == [row.mean for row in result.table]
    assert (lines[0]["method"], lines[0]["radius"], lines[0]["measure"]) == ("etpf", "", "misfit")
