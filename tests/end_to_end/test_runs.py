"""A job's runs, its result so far, and ending it early."""

import json
import time

import numpy as np
import pytest

from etda_core import assimilate
from etda_service.cli import main
from tests.core.models.simulators.kit import NUMBERS, toml
from tests.end_to_end.harness import eventually
from tests.sample_requests import cubic, cubic_response, small

EXTERNAL = cubic(model={"type": "external"}, method={"type": "esmda"}, ensemble_size=20)


def answer(service, id, rounds):
    """Return what was on offer in each."""
    offers = []
    for _ in range(rounds):
        step = service.client.wait(id)["step"]
        offers.append(
            np.array(service.http.get(f"/v1/jobs/{id}/ensemble").json()["parameters"]["u"])
        )
        body = {"predictions": cubic_response({"u": offers[-1]}).tolist()}
        assert service.http.put(f"/v1/jobs/{id}/predictions/{step}", json=body).is_success
    service.client.wait(id)
    return offers


def test_a_waiting_job_shows_its_runs_misfit_and_result_and_finishes_with_that(service, tmp_path):
    client, id = service.client, service.client.submit(EXTERNAL)["id"]
    client.wait(id)
    for path in ("runs", "result?so_far=true"):
        assert service.http.get(f"/v1/jobs/{id}/{path}").status_code == 409

    offers = answer(service, id, 2)
    runs, so_far = client.runs(id), client.result(id, so_far=True, members=True)
    assert np.array_equal(runs["parameters.u"], np.concatenate(offers))
    assert runs["round"].tolist() == [0] * 20 + [1] * 20
    assert so_far["parameters"]["u"]["posterior"]["members"] == offers[1].tolist()
    assert client.job(id)["progress"]["misfit"] == pytest.approx(
        so_far["diagnostics"]["misfit"]["posterior"]
    )
    for path in ("result", "report", "plots", "plots/fit"):
        assert service.http.get(f"/v1/jobs/{id}/{path}").status_code == 409
        assert service.http.get(f"/v1/jobs/{id}/{path}?so_far=true").is_success
    for flag, name in (("--so-far", "so-far.html"), ("--runs", "runs.npz")):
        assert main(["fetch", id, flag, "-o", str(tmp_path / name), "--url", service.url]) == 0

    assert client.finish(id)["status"] == "succeeded"
    time.sleep(4.5)  # What the job no longer needs has gone by now.
    assert client.result(id, members=True) == so_far
    assert so_far["warnings"][0]["code"] == "stopped_early"
    forecast = client.forecast(id)["id"]
    assert service.http.post(f"/v1/jobs/{forecast}/finish").status_code == 409
    assert np.array_equal(answer(service, forecast, 1)[0], offers[1])


def test_a_job_that_is_finished_before_any_round_ends_after_its_first(service):
    id = service.client.submit(EXTERNAL)["id"]
    assert service.client.finish(id)["status"] != "succeeded"
    answer(service, id, 1)
    assert service.client.result(id)["diagnostics"]["model_runs"] == 20


@pytest.mark.parametrize(
    "method", [{"type": "mcmc", "steps": 10**5}, {"type": "hmc", "steps": 10**5}]
)
def test_chains_finish_where_they_are_and_keep_no_runs(service, method):
    id = service.client.submit(small(method=method))["id"]
    service.client.finish(id)
    assert service.ended(id)["status"] == "succeeded"
    assert service.client.result(id, arrays=False)["warnings"][0]["code"] == "stopped_early"
    assert "too many and cheap" in service.http.get(f"/v1/jobs/{id}/runs").json()["detail"]


def test_a_twins_runs_begin_with_its_truth_and_end_with_the_posterior(service):
    id = service.run(small(method={"type": "ipls", "rounds": 5}))
    runs, result = service.client.runs(id), service.client.arrays(id)
    assert len(runs["round"]) == service.client.result(id)["diagnostics"]["model_runs"]
    assert runs["members"][:2].tolist() == ["truth", "0"]
    assert np.array_equal(runs["parameters.log_k"][-60:], result["posterior.log_k"])
    assert service.client.finish(id)["status"] == "succeeded"
    assert "stopped_early" not in json.dumps(service.client.result(id, so_far=True, arrays=False))


def test_the_runs_count_against_a_keys_quota(start_service):
    service = start_service(ETDA_MAX_KEY_STORED_BYTES=1e6)
    id = service.run(small(method={"type": "esmda", "steps": 30}))
    assert len(service.http.get(f"/v1/jobs/{id}/result?format=npz").content) < 5e5
    assert service.http.post("/v1/jobs", json=cubic()).status_code == 507


def test_a_worker_gives_up_a_run_that_hangs(start_service, tmp_path):
    (tmp_path / "in.template").write_text("{{a}}")
    table = {
        "command": ["sh", "-c", "case $(tee out.txt < in.txt) in 4.*) sleep 600;; esac"],
        "inputs": [{"type": "template", "template": "in.template", "path": "in.txt"}],
        "outputs": [NUMBERS | {"keep": True}],
        "overdue_factor": 20,
    }
    (tmp_path / "simulators.toml").write_text(f"[simulators]\nhangs = {toml(table)}")
    service = start_service(ETDA_SIMULATORS=tmp_path / "simulators.toml")
    request = {
        "model": {"type": "simulator", "name": "hangs"},
        "prior": {"a": {"type": "ensemble", "values": list(range(6))}},
        "observations": {"names": ["a"]},
        "method": {"type": "none"},
    }
    id = service.run(request)
    (failed,) = service.client.result(id)["failed_members"]
    assert failed["member"] == 4 and "overdue" in failed["cause"]
    kept = service.client.runs(id)["unobserved.values"].ravel()
    np.testing.assert_array_equal(kept, [0, 1, 2, 3, np.nan, 5])
    eventually(lambda: "sleep" not in [one.name() for one in service.everything()])


def test_a_job_goes_on_from_anothers_runs_as_it_does_in_python(service):
    request = small(method={"type": "ipls", "rounds": 3}, ensemble_size=20, seed=1)
    first = service.run(request)
    second = service.run(request | {"reuse": first})
    service.client.delete(first)
    third = service.run(request | {"reuse": second})

    expected = assimilate(request, reuse=assimilate(request, reuse=assimilate(request)))
    found = service.client.arrays(third)["posterior.log_k"]
    np.testing.assert_allclose(found, expected.arrays["posterior.log_k"], atol=1e-8)
    assert service.client.result(third, arrays=False)["diagnostics"]["runs_reused"] == 140
    for reuse, changes, cause in (
        (first, {}, "no match with this id"),
        (second, {"model": request["model"] | {"kernel_width": 0.1}}, "model.kernel_width"),
    ):
        refused = service.http.post("/v1/jobs", json=request | changes | {"reuse": reuse})
        assert refused.status_code == 422 and cause in refused.text
