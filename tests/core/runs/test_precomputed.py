import tracemalloc

import numpy as np
import pytest

from etda_core import ComputationError, InvalidInputError, assimilate
from tests.sample_requests import changed, codes, linear_ensemble


def kalman_mean(ensemble, predictions, values=(0.5, -0.3), std=0.4):
    joint = np.cov(ensemble.T, predictions.T)
    size = ensemble.shape[1]
    innovation = joint[size:, size:] + std**2 * np.eye(len(values))
    step = np.linalg.solve(innovation, values - predictions.mean(axis=0))
    return ensemble.mean(axis=0) + joint[:size, size:] @ step


def write_table(path, header, ids, rows):
    lines = [
        ",".join([str(id), *map(repr, row)]) for id, row in zip(ids, rows.tolist(), strict=True)
    ]
    path.write_text("\n".join([header, *lines]))
    return {"file": path.name}


def test_failed_members_are_dropped_and_named_with_their_causes():
    request, ensemble, predictions = linear_ensemble()
    rows = request["model"]["predictions"]
    rows[3], rows[7], rows[8][1], rows[20][0] = None, [1.0], float("nan"), 1e30
    result = assimilate(request)
    causes = {one.member: one.cause for one in result.summary.failed_members}
    assert list(causes) == [3, 7, 8, 20]
    for member, word in {3: "missing", 7: "too short", 8: "second is NaN", 20: "1e+30"}.items():
        assert word in causes[member]
    alive = np.delete(np.arange(40), list(causes))
    np.testing.assert_array_equal(result.arrays["members"], alive)
    np.testing.assert_array_equal(result.arrays["prior.x"], ensemble[alive])
    expected = kalman_mean(ensemble[alive], predictions[alive])
    np.testing.assert_allclose(result.arrays["posterior.x"].mean(axis=0), expected)
    assert "members_failed" in codes(result.summary)


def test_too_few_survivors_fail_the_job_with_the_causes():
    request, *_ = linear_ensemble()
    request["model"]["predictions"][:21] = [None] * 21
    with pytest.raises(ComputationError, match=r"19 of 40.*minimum of 20.*missing"):
        assimilate(request)
    assert assimilate(request | {"min_members": 10}).summary.ensemble_size == 19


def test_tables_are_matched_by_name_whatever_their_order(tmp_path):
    request, ensemble, predictions = linear_ensemble()
    ids = np.array([*map(str, range(39)), "base"])
    order = np.random.default_rng(1).permutation(np.delete(np.arange(40), 5))
    shuffled = np.column_stack([predictions[order, ::-1], order])
    request["prior"]["x"]["values"] = write_table(
        tmp_path / "par.csv", "real_name,a,b,c", ids, ensemble
    )
    request["model"]["predictions"] = write_table(
        tmp_path / "obs.csv", "real_name,SECOND,First,other", ids[order], shuffled
    )
    result = assimilate(request, folder=tmp_path)
    alive = np.sort(order)
    assert result.arrays["members"].tolist() == ids[alive].tolist()
    assert result.summary.parameter_names == {"x": ["a", "b", "c"]}
    expected = kalman_mean(ensemble[alive], predictions[alive])
    np.testing.assert_allclose(result.arrays["posterior.x"].mean(axis=0), expected)


def test_ids_counted_from_one_do_not_shift_members_known_by_position(tmp_path):
    request, _, predictions = linear_ensemble()
    request["model"]["predictions"] = write_table(
        tmp_path / "obs.csv", "real_name,first,second", range(1, 41), predictions
    )
    with pytest.raises(InvalidInputError, match="'40' is not a member"):
        assimilate(request, folder=tmp_path)


def test_the_pest_sample_runs_once_its_inequalities_are_left_out(sample_data):
    request = {
        "model": {"type": "precomputed", "predictions": {"file": "pest.0.obs.csv"}},
        "prior": {
            "k": {"type": "ensemble", "values": {"file": "pest.0.par.csv"}, "transform": "log"}
        },
        "observations": {"file": "pest.obs_data.csv"},
        "method": {"type": "etkf"},
    }
    with pytest.raises(InvalidInputError, match="cannot hold a bound"):
        assimilate(request, folder=sample_data / "pestpp_ies")
    request["observations"] = {"names": ["H01_06", "h01_04"], "values": [2.5, 2.1], "std": 0.2}
    arrays = assimilate(request, folder=sample_data / "pestpp_ies").arrays
    assert "base" in arrays["members"]
    np.testing.assert_array_equal(arrays["posterior.k"][:, :2], arrays["prior.k"][:, :2])
    assert (
        np.log(arrays["posterior.k"]).var(axis=0).sum()
        < np.log(arrays["prior.k"]).var(axis=0).sum()
    )


def flagged_request():
    request, ensemble, predictions = linear_ensemble()
    extended = np.column_stack([predictions, np.full(40, 7.0), ensemble[:, 0]])
    request["model"]["predictions"] = extended
    request["observations"] |= {"values": [0.5, -0.3, 7.1, 90], "names": ["a", "b", "flat", "far"]}
    return request, ensemble, predictions


def test_flat_and_unreachable_observations_are_flagged_by_name_and_can_be_dropped():
    request, ensemble, predictions = flagged_request()
    report = assimilate(request).summary.observations
    assert report.flags == {"flat": "no_spread", "far": "outlier"}
    assert set(report.status) == {"assimilated"}

    result = assimilate(changed(request, "observations.drop_flagged", True))
    assert result.summary.observations.status == ["assimilated"] * 2 + ["dropped"] * 2
    expected = kalman_mean(ensemble, predictions)
    np.testing.assert_allclose(result.arrays["posterior.x"].mean(axis=0), expected)


def test_dropping_every_observation_is_an_error():
    request, *_ = flagged_request()
    request["observations"] |= {"drop_flagged": True, "assimilate": [False, False, True, True]}
    with pytest.raises(ComputationError, match="No observation is left to assimilate: flat, far"):
        assimilate(request)


@pytest.mark.parametrize("method", ["etkf", "etpf", "importance_sampling"])
def test_ten_thousand_observations_with_a_hundred_members_need_no_square_matrix(method, tmp_path):
    random = np.random.default_rng(0)
    ensemble = random.normal(size=(100, 5))
    ensemble[:, 2] = 0.1
    response = random.normal(size=(5, 10_000))
    observed = ensemble[0] @ response + random.normal(size=10_000)
    np.save(tmp_path / "predictions.npy", ensemble @ response)
    request = {
        "model": {"type": "precomputed", "predictions": {"file": "predictions.npy"}},
        "prior": {"x": {"type": "ensemble", "values": ensemble}},
        "observations": {"values": observed, "std": 1},
        "method": {"type": method},
    }
    tracemalloc.start()
    try:
        result = assimilate(request, folder=tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 8 * 10_000**2 / 2
    finally:
        tracemalloc.stop()
    mean = result.arrays["summary.parameters.x.posterior.mean"]
    np.testing.assert_allclose(mean, ensemble[0], atol=0.05)
    assert (result.arrays["posterior.x"][:, 2] == 0.1).all()
