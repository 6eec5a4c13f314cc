"""Keys, limits and expiry, on one service that sets them all."""

import subprocess

import pytest

from etda_service.client import Client, ServiceError
from tests.end_to_end.harness import ETDA, Served, environment, eventually
from tests.sample_requests import cubic

WAITING = cubic(model={"type": "external"})
ENDLESS = cubic(method={"type": "mcmc", "steps": 1_000_000}, ensemble_size=2000)
TABLE = b"name,value,std\nwell,48,4\n"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with Served(
        tmp_path_factory.mktemp("guarded"),
        api_key="first-key",
        ETDA_API_KEYS="team:first-key, team:rotated-key, other-key",
        ETDA_MAX_BODY_BYTES=10_000,
        ETDA_MAX_UPLOAD_BYTES=20_000,
        ETDA_MAX_OBSERVATIONS=5,
        ETDA_MAX_QUEUE_LENGTH=2,
        ETDA_MAX_RUN_SECONDS=12,
        ETDA_EXPIRE_SECONDS=5,
    ) as served:
        yield served


def test_a_missing_or_wrong_key_is_refused_and_health_needs_none(guarded):
    for value in ("", "Bearer wrong", "Basic first-key"):
        response = guarded.http.get("/v1/jobs", headers={"Authorization": value})
        assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")
        assert guarded.http.get("/readyz", headers={"Authorization": value}).is_success


def test_each_key_sees_only_its_own_jobs_files_and_studies(guarded):
    file = guarded.upload("table.csv", TABLE)
    job = guarded.client.submit(WAITING | {"observations": {"file": file}}, idempotency_key="k")
    study = guarded.client.submit_study({"base": ENDLESS, "repeats": 1})["id"]
    other = {"Authorization": "Bearer other-key"}
    for path in (job["links"]["self"], f"/v1/files/{file}", f"/v1/studies/{study}"):
        assert guarded.http.get(path, headers=other).status_code == 404
        assert guarded.http.delete(path, headers=other).status_code == 404
        assert guarded.http.get(path.rpartition("/")[0], headers=other).json()["items"] == []
        assert guarded.http.get(path, headers={"Authorization": "Bearer rotated-key"}).is_success
    guarded.http.delete(f"/v1/studies/{study}")
    for part in ("events", "request", "result", "ensemble", "logs", "plots", "report"):
        assert guarded.http.get(f"/v1/jobs/{job['id']}/{part}", headers=other).status_code == 404
    with Client(guarded.url, api_key="other-key") as client:
        with pytest.raises(ServiceError, match="there is no file"):
            client.submit(cubic(observations={"file": file}))
        assert client.wait(client.submit(cubic(), idempotency_key="k")["id"])["id"] != job["id"]


@pytest.mark.parametrize(
    ("path", "limit"), [("/v1/jobs", "BODY_BYTES"), ("/v1/files", "UPLOAD_BYTES")]
)
def test_a_large_body_is_refused_whether_or_not_it_states_its_length(guarded, path, limit):
    for content in (b" " * 30_000, iter([b" " * 1000] * 30)):
        response = guarded.http.post(path, content=content)
        assert response.status_code == 413
        assert f"ETDA_MAX_{limit}" in response.json()["detail"]


def test_too_many_observations_are_refused_by_the_limits_name(guarded):
    with pytest.raises(ServiceError, match="ETDA_MAX_OBSERVATIONS"):
        guarded.client.submit(cubic(observations={"values": [1] * 6, "std": 1}))


def test_a_full_queue_answers_429_until_the_time_limit_stops_the_job_ahead(guarded):
    ahead = guarded.client.submit(ENDLESS)["id"]
    eventually(lambda: guarded.client.job(ahead)["status"] == "running")
    queued = [guarded.client.submit(cubic())["id"] for _ in range(2)]
    refused = guarded.http.post("/v1/jobs", json=cubic())
    assert (refused.status_code, "Retry-After" in refused.headers) == (429, True)
    assert "ETDA_MAX_QUEUE_LENGTH" in refused.json()["detail"]
    assert "ETDA_MAX_RUN_SECONDS" in guarded.ended(ahead)["error"]["message"]
    assert [guarded.ended(id)["status"] for id in queued] == ["succeeded"] * 2


def test_results_and_uploads_expire_but_nothing_that_a_live_job_needs(guarded):
    needed = guarded.upload("needed.csv", TABLE)
    live = guarded.run(WAITING | {"observations": {"file": needed}})
    idle, ended = guarded.upload("idle.csv", TABLE), guarded.run(cubic())
    assert guarded.http.delete(f"/v1/files/{needed}").status_code == 409
    for path in (f"jobs/{ended}", f"files/{idle}"):
        eventually(lambda path=path: not (guarded.data_dir / path).exists())
        assert guarded.http.get(f"/v1/{path}").status_code == 404
    guarded.client.run_external(live, lambda values: values["u"][:, None])
    assert guarded.client.result(live)["observations"]["names"] == ["well"]


@pytest.mark.parametrize("role", ["serve", "api"])
def test_listening_beyond_loopback_needs_keys_or_an_opt_out(role, tmp_path):
    command = [*ETDA, role, "--host", "0.0.0.0"]
    refused = subprocess.run(
        command, env=environment(), cwd=tmp_path, capture_output=True, text=True
    )
    assert refused.returncode == 1
    assert "ETDA_API_KEYS" in refused.stderr
