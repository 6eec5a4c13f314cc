"""An API and a worker that share only Redis and a bucket, on a local S3 server."""

import io
import subprocess

import numpy as np
import pytest

from etda_core import InvalidInputError, assimilate
from etda_worker.store.checking import check_store, require_usable
from etda_worker.store.s3 import S3Store
from tests.end_to_end.deployment.bucket import served_bucket
from tests.end_to_end.harness import ETDA, Served, environment, eventually, free_port
from tests.sample_requests import assert_same_arrays, cubic, cubic_response, linear_ensemble


@pytest.fixture(scope="module")
def bucket():
    with served_bucket() as bucket:
        yield bucket


@pytest.fixture(scope="module")
def service(bucket, tmp_path_factory):
    folder = tmp_path_factory.mktemp("s3")
    with Served(folder, workers=0, **bucket.settings) as served, served.extra_worker() as start:
        start(ETDA_DATA_DIR=str(folder / "another machine"))
        yield served


@pytest.fixture
def open_store(bucket, tmp_path, monkeypatch):
    def opened(url, **changes):
        for name, value in (bucket.settings | changes).items():
            monkeypatch.setenv(name, value)
        return S3Store(url, tmp_path)

    return opened


def test_an_upload_reaches_the_worker_and_its_result_comes_back_until_deleted(service, bucket):
    request, ensemble, _ = linear_ensemble()
    np.save(content := io.BytesIO(), ensemble)
    values = {"file": service.upload("x.npy", content.getvalue())}

    id = service.run(request | {"prior": {"x": {"type": "ensemble", "values": values}}})

    expected = assimilate(request).arrays
    assert_same_arrays(service.client.arrays(id), expected)
    mean = service.client.result(id)["parameters"]["x"]["posterior"]["mean"]
    np.testing.assert_allclose(mean, expected["posterior.x"].mean(axis=0))
    assert bucket.keys(f"etda/jobs/{id}/result-")
    service.client.delete(id)
    eventually(lambda: not bucket.keys(f"etda/jobs/{id}"))


def test_an_external_jobs_checkpoints_and_answers_pass_through_the_bucket(service):
    request = cubic(method={"type": "esmda", "steps": 2})

    id = service.run(request | {"model": {"type": "external"}})
    service.client.run_external(id, cubic_response)

    assert_same_arrays(service.client.arrays(id), assimilate(request).arrays)


def test_a_key_whose_delete_is_refused_is_counted_and_goes_once_it_may(service, bucket):
    stuck, other = service.run(cubic()), service.run(cubic())
    key = f"etda/jobs/{stuck}/request.json"
    with bucket.refusing_to_delete(key):
        for id in (stuck, other):
            service.client.delete(id)
        eventually(lambda: service.metric("etda_deletes_failed_total") >= 2)
        assert service.metric("etda_deletes_pending") == 1
        assert bucket.keys(f"etda/jobs/{stuck}") + bucket.keys(f"etda/jobs/{other}") == [key]
        assert service.log.read_text().count("S3 answered AccessDenied") == 1
    eventually(lambda: service.metric("etda_deletes_pending") == 0)
    assert not bucket.keys(key)


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("s3://absent/etda", "cannot write .* S3 answered NoSuchBucket. Create the bucket"),
        ("s3://bucket/closed", "cannot write .* S3 answered AccessDenied. Allow this key"),
    ],
)
def test_a_refused_upload_names_its_cause(open_store, url, message):
    with pytest.raises(InvalidInputError, match=message):
        require_usable(open_store(url))


def test_only_a_store_that_is_away_did_not_answer(open_store):
    store = open_store("s3://bucket", AWS_ENDPOINT_URL=f"http://127.0.0.1:{free_port()}")
    with pytest.raises(InvalidInputError, match=r"S3 did not answer .* Check AWS_ENDPOINT_URL"):
        require_usable(store)


def test_a_store_that_cannot_delete_is_a_fault_that_does_not_stop_the_start(
    open_store, bucket, caplog
):
    store = open_store("s3://bucket/kept")
    with bucket.refusing_to_delete("kept/*"):
        with pytest.raises(InvalidInputError, match=r"cannot delete .* AccessDenied"):
            check_store(store)
        require_usable(store)
    assert "cannot delete" in caplog.text


@pytest.mark.parametrize("role", [["serve", "--port", "0"], ["api", "--port", "0"], ["worker"]])
def test_no_role_starts_on_a_bucket_that_is_not_there(service, bucket, role, tmp_path):
    settings = bucket.settings | {"ETDA_STORE_URL": "s3://absent"}
    variables = environment(ETDA_REDIS_URL=service.redis_url, **settings)
    refused = subprocess.run(
        [*ETDA, *role], env=variables, cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    assert refused.returncode == 1
    assert refused.stderr.startswith("etda: ETDA_STORE_URL: cannot write")
    assert "NoSuchBucket" in refused.stderr
