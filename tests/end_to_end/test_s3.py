"""An API and a worker that share only Redis and a bucket, on a local S3 server."""

import io
import subprocess
import sys

import boto3
import httpx
import numpy as np
import pytest

from etda_core import assimilate
from tests.end_to_end.harness import Served, eventually, free_port
from tests.sample_requests import assert_same_arrays, cubic, cubic_response, linear_ensemble


@pytest.fixture(scope="module")
def apart(tmp_path_factory):
    """Yield the service, and a function that lists the bucket."""
    folder, port = tmp_path_factory.mktemp("s3"), free_port()
    url = f"http://127.0.0.1:{port}"
    given = {"endpoint_url": url, "aws_access_key_id": "test", "aws_secret_access_key": "test"}
    settings = {
        "AWS_ENDPOINT_URL": url,
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "ETDA_STORE_URL": "s3://bucket/etda",
    }
    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            eventually(lambda: httpx.get(url))
            s3 = boto3.client("s3", region_name="us-east-1", **given)
            s3.create_bucket(Bucket="bucket")

            def keys(prefix):
                return s3.list_objects_v2(Bucket="bucket", Prefix=prefix).get("Contents", [])

            with Served(folder, workers=0, **settings) as served, served.extra_worker() as start:
                start(ETDA_DATA_DIR=str(folder / "another machine"))
                yield served, keys
        finally:
            server.terminate()


def test_an_upload_reaches_the_worker_and_its_result_comes_back_until_deleted(apart):
    service, keys = apart
    request, ensemble, _ = linear_ensemble()
    np.save(content := io.BytesIO(), ensemble)
    values = {"file": service.upload("x.npy", content.getvalue())}

    id = service.run(request | {"prior": {"x": {"type": "ensemble", "values": values}}})

    expected = assimilate(request).arrays
    assert_same_arrays(service.client.arrays(id), expected)
    mean = service.client.result(id)["parameters"]["x"]["posterior"]["mean"]
    np.testing.assert_allclose(mean, expected["posterior.x"].mean(axis=0))
    assert keys(f"etda/jobs/{id}/result-")
    service.client.delete(id)
    eventually(lambda: not keys(f"etda/jobs/{id}"))


def test_an_external_jobs_checkpoints_and_answers_pass_through_the_bucket(apart):
    service, _ = apart
    request = cubic(method={"type": "esmda", "steps": 2})

    id = service.run(request | {"model": {"type": "external"}})
    service.client.run_external(id, cubic_response)

    assert_same_arrays(service.client.arrays(id), assimilate(request).arrays)
