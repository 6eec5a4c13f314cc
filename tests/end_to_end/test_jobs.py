import io
import json
import re
import uuid

import numpy as np
import pytest

from etda_core import assimilate
from etda_core.spec.results.document import ResultDocument
from etda_service.client import JobError, ServiceError
from tests.end_to_end.harness import eventually
from tests.sample_requests import assert_same_arrays, codes, cubic, linear_ensemble, small

ENDLESS = cubic(method={"type": "mcmc", "steps": 1_000_000}, ensemble_size=2000)


def test_a_job_goes_from_202_to_the_result_that_a_local_run_gives(service):
    posted = service.http.post("/v1/jobs", json=small())
    assert posted.status_code == 202
    job = service.http.get(posted.headers["Location"], params={"wait": 100}).json()
    assert (job["status"], job["attempts"], job["error"]) == ("succeeded", 1, None)
    assert job["progress"]["fraction"] == 1
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]

    expected = assimilate(small())
    for asked in ({"params": {"format": "npz"}}, {"headers": {"Accept": "application/x-npz"}}):
        with np.load(io.BytesIO(service.http.get(job["links"]["result"], **asked).content)) as npz:
            assert_same_arrays(dict(npz), expected.arrays)
    document = service.client.result(job["id"], members=True)
    ResultDocument.model_validate(document)
    assert document | {"timings": 0} == expected.to_dict(members=True) | {"timings": 0}


def test_every_example_in_the_docs_runs_as_it_stands(service):
    operation = service.http.get("/openapi.json").json()["paths"]["/v1/jobs"]["post"]
    shown = operation["requestBody"]["content"]["application/json"]["examples"]
    listed = [item["name"] for item in service.http.get("/v1/examples").json()["items"]]
    assert listed == list(shown)
    assert len(listed) == 5
    jobs = {name: service.client.submit(shown[name]["value"])["id"] for name in listed}
    for name, id in jobs.items():
        assert shown[name]["value"] == service.client.example(name)
        assert service.ended(id)["status"] == "succeeded"
    posterior = service.client.result(jobs["field"], members=True)["parameters"]["log_k"][
        "posterior"
    ]
    assert np.shape(posterior["members"]) == (1000, 50, 50)
    np.testing.assert_allclose(np.mean(posterior["members"], axis=0), posterior["mean"])


def test_the_docs_page_needs_nothing_from_another_host(service):
    addresses = re.findall(r'(?:src|href)="([^"]+)"', service.http.get("/docs").text)
    assert addresses
    assert all(url.startswith("/") and service.http.get(url).is_success for url in addresses)


def test_posting_the_filled_in_request_repeats_a_job_whose_seed_was_drawn(service):
    first = service.run(small(seed=None, twin={}))
    request = service.http.get(f"/v1/jobs/{first}/request").json()
    assert request["seed"] == service.client.result(first)["provenance"]["seed"]
    assert request["evaluate_posterior"] is True
    assert_same_arrays(service.client.arrays(service.run(request)), service.client.arrays(first))


def test_events_report_rising_progress_and_end_with_the_job(service):
    job = service.client.submit(cubic(method={"type": "mcmc", "steps": 4000}))
    with service.http.stream("GET", job["links"]["events"]) as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        events = [json.loads(line[5:]) for line in stream.iter_lines() if line.startswith("data:")]
    fractions = [event["progress"]["fraction"] for event in events]
    assert fractions == sorted(fractions)
    assert len(events) > 1
    assert events[-1]["status"] == "succeeded"


def test_a_browser_that_has_the_last_event_is_told_to_stop(service):
    path = f"/v1/jobs/{service.run(cubic())}/events"
    lines = service.http.get(path).text.splitlines()
    (last,) = (line.removeprefix("id:").strip() for line in lines if line.startswith("id:"))
    assert service.http.get(path, headers={"Last-Event-ID": last}).status_code == 204
    assert '"succeeded"' in service.http.get(path, headers={"Last-Event-ID": "running"}).text


def test_an_idempotency_key_returns_the_first_job_and_refuses_another_request(service):
    key = uuid.uuid4().hex
    first = service.client.submit(cubic(seed=None), idempotency_key=key)
    assert service.client.submit(cubic(seed=None), idempotency_key=key)["id"] == first["id"]
    with pytest.raises(ServiceError, match="Idempotency-Key"):
        service.client.submit(cubic(seed=2), idempotency_key=key)


def test_the_list_is_newest_first_in_pages_and_by_status(service):
    ids = [service.run(cubic(name=f"job {index}")) for index in range(3)]
    first = service.http.get("/v1/jobs", params={"limit": 2, "status": "succeeded"}).json()
    query = {"limit": 1, "status": "succeeded", "cursor": first["next_cursor"]}
    second = service.http.get("/v1/jobs", params=query).json()
    assert [job["id"] for job in first["items"] + second["items"]] == ids[::-1]
    assert ids[0] not in [job["id"] for job in service.client.jobs(status="queued")]


def test_a_running_job_has_no_result_and_can_be_cancelled_and_deleted(service):
    id = service.client.submit(ENDLESS)["id"]
    eventually(lambda: service.client.job(id)["progress"]["fraction"] > 0)
    early = service.http.get(f"/v1/jobs/{id}/result")
    assert (early.status_code, early.headers["content-type"]) == (409, "application/problem+json")
    assert service.client.cancel(id)["status"] == "cancelled"
    assert service.client.cancel(id)["status"] == "cancelled"
    with pytest.raises(JobError, match="cancelled"):
        service.client.wait(id)
    service.client.delete(id)
    assert service.http.get(f"/v1/jobs/{id}").status_code == 404
    eventually(lambda: not (service.data_dir / "jobs" / id).exists())


def test_a_failure_is_readable_and_the_workers_go_on(service):
    request, *_ = linear_ensemble()
    request["model"]["predictions"][1:] = [None] * 39
    for _ in range(2):
        job = service.ended(service.client.submit(request)["id"])
        assert (job["status"], job["attempts"]) == ("failed", 1)
        assert "Only 1 of 40 members" in job["error"]["message"]
    assert service.run(cubic())


def test_streamed_sampling_spread_over_workers_gives_the_bits_of_one_process(service):
    observations = {"values": [48] * 200, "std": 50}
    request = cubic(
        method={"type": "importance_sampling"}, observations=observations, ensemble_size=180_000
    )
    id = service.client.submit(request)["id"]
    expected = assimilate(request)
    assert "members_not_kept" in codes(expected.summary)
    service.client.wait(id)
    assert_same_arrays(service.client.arrays(id), expected.arrays)
    with service.redis() as records:
        assert records.hget(f"etda:record:{id}", "count") == "3"


def test_a_large_darcy_ensemble_spread_over_workers_gives_the_bits_of_one_process(service):
    request = small(
        "layered", method={"type": "etkf"}, ensemble_size=8500, evaluate_posterior=False
    )
    request["model"]["grid"] = {"nx": 1000, "ny": 4}
    id = service.client.submit(request)["id"]
    expected = assimilate(request)
    service.client.wait(id)
    assert_same_arrays(service.client.arrays(id), expected.arrays)
    with service.redis() as records:
        assert records.hget(f"etda:record:{id}", "count") == "3"


def test_a_study_runs_on_the_workers_and_gives_json_and_csv(service):
    study = {"base": cubic(), "methods": ["etkf", "etpf"], "ensemble_sizes": [20, 50], "repeats": 2}
    id = service.client.submit_study(study | {"reference": {"ensemble_size": 5000}})["id"]
    assert service.client.wait_study(id)["progress"]["fraction"] == 1
    table = service.client.study_result(id)["table"]
    assert {(row["method"], row["ensemble_size"]) for row in table} >= {("etkf", 20), ("etpf", 50)}
    lines = service.http.get(f"/v1/studies/{id}/result?format=csv").text.splitlines()
    assert len(lines) == len(table) + 1
    assert service.http.get(f"/v1/jobs/{id}").status_code == 404

    id = service.client.submit_study(study | {"base": ENDLESS, "methods": [ENDLESS["method"]]})[
        "id"
    ]
    eventually(lambda: "etda_workers_busy 2.0" in service.http.get("/metrics").text)
    assert service.http.post(f"/v1/studies/{id}/cancel").json()["status"] == "cancelled"
    assert service.run(cubic())


def test_health_metrics_and_logs_account_for_a_job(service):
    from prometheus_client.parser import text_string_to_metric_families

    def metrics():
        families = text_string_to_metric_families(service.http.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for one in families for s in one.samples}

    before, id = metrics(), service.run(cubic())
    after = metrics()
    for key in [
        ("etda_jobs_total", "job", "succeeded"),
        ("etda_job_wait_seconds_count",),
        ("etda_job_duration_seconds_count",),
    ]:
        assert after[key] > before[key]
    assert after["etda_queue_depth",] == 0
    assert service.http.get("/healthz").is_success
    eventually(lambda: service.http.get("/readyz").json()["workers"] == 2)

    def messages():
        lines = [json.loads(line) for line in service.log.read_text().splitlines() if id in line]
        return {line["message"] for line in lines if line["job"] == id}

    eventually(lambda: messages() == {"accepted", "claimed", "succeeded"})


def test_the_api_process_loads_neither_numba_nor_pot(service):
    id = service.run(small(method={"type": "letpf", "radius": 0.5}))
    for part in ("result", "result?format=netcdf", "plots/maps", "plots/fit.svg", "report"):
        assert service.http.get(f"/v1/jobs/{id}/{part}").is_success
    (api,) = service.parts("api")
    libraries = " ".join(one.path for one in api.memory_maps())
    assert "numpy" in libraries
    assert "llvmlite" not in libraries
    assert "emd_wrap" not in libraries
