"""`keys` and `precision`, from the service and from a result in memory."""

import io
import zipfile

import numpy as np
import pytest

from etda_core import InvalidInputError, Result, assimilate
from tests.sample_requests import assert_same_arrays, small

REQUEST = small()


@pytest.fixture(scope="module")
def result():
    return assimilate(REQUEST)


@pytest.fixture(scope="module")
def get(service):
    link = f"/v1/jobs/{service.run(REQUEST)}/result"
    return lambda query: service.http.get(f"{link}?{query}")


def loaded(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        assert archive.testzip() is None
    with np.load(io.BytesIO(content)) as arrays:
        return dict(arrays)


@pytest.mark.parametrize(
    ("query", "keys"),
    [
        ("keys=posterior.log_k,weights", ["posterior.log_k", "weights"]),
        ("keys=weights&keys=format_version,%20weights", ["weights", "format_version"]),
        (
            "keys=predictions",
            ["predictions.prior", "predictions.posterior", "predictions.measured"],
        ),
    ],
)
def test_only_the_arrays_named_are_sent(get, result, query, keys):
    answer = get(f"format=npz&{query}")
    assert int(answer.headers["Content-Length"]) == len(answer.content)
    found = loaded(answer.content)
    assert list(found) == keys
    assert_same_arrays(found, {key: result.arrays[key] for key in keys})


def test_single_precision_rounds_the_floats_and_nothing_else(get, result):
    found = loaded(get("format=npz&precision=single").content)
    assert found.keys() == result.arrays.keys()
    for key, array in result.arrays.items():
        expected = array.astype(np.float32) if array.dtype == float else array
        np.testing.assert_array_equal(found[key], expected, key, strict=True)


@pytest.mark.parametrize(
    "options", [{}, {"keys": "modes,weights"}, {"keys": "posterior", "precision": "single"}]
)
def test_a_saved_file_has_the_bytes_of_the_download(get, result, tmp_path, options):
    result.save(tmp_path / "a.npz", **options)
    query = "&".join(f"{name}={value}" for name, value in ({"format": "npz"} | options).items())
    assert (tmp_path / "a.npz").read_bytes() == get(query).content


def test_an_array_that_single_precision_would_spoil_stays_double(result, tmp_path):
    arrays = {
        "huge": np.array([1.0, np.nan, -1e60]),
        "tiny": np.array([0.0, 1e-60]),
        "weights": np.array([1.0, 1e-300, np.nan, np.inf]),
        "none": np.empty((0, 2)),
        "one": np.array(0.1),
    }
    Result(result.summary, arrays).save(tmp_path / "a.npz", keys=[*arrays], precision="single")
    found = loaded((tmp_path / "a.npz").read_bytes())
    assert [key for key in found if found[key].dtype == np.float64] == ["huge", "tiny"]
    assert_same_arrays(found, {key: arrays[key].astype(found[key].dtype) for key in arrays})


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("format=npz&keys=posterior.logk", "Did you mean posterior.log_k?"),
        ("format=npz&keys=post", "no array 'post'"),
        ("format=npz&keys=", "no array ''"),
        ("format=npz&precision=half", "precision"),
        ("keys=weights", "is for npz, not json"),
        ("format=csv&precision=single", "is for npz, not csv"),
    ],
)
def test_a_wrong_choice_is_refused(get, query, words):
    answer = get(query)
    assert answer.status_code == 422
    assert words in answer.json()["detail"]


def test_a_refused_choice_leaves_an_earlier_file_alone(result, tmp_path):
    (path := tmp_path / "a.npz").write_text("earlier")
    with pytest.raises(InvalidInputError, match="no array 'nothing'"):
        result.save(path, keys=["nothing"])
    assert path.read_text() == "earlier"


@pytest.mark.parametrize("fails", [False, True])
def test_a_large_result_is_whole_though_it_is_written_ahead(service, fails):
    request = small(ensemble_size=3000)
    if fails:  # a few members have a negative ratio, which shows only once they are run
        request["prior"]["ratio"] = {"type": "normal", "mean": 3, "std": 1}
        request["model"]["anisotropy"] = "ratio"
    expected = assimilate(request)
    assert bool(expected.summary.failed_members) == fails
    assert_same_arrays(service.client.arrays(service.run(request)), expected.arrays)
