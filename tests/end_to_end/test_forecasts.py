import json
import shutil

import numpy as np
import pytest

from etda_service.cli import main
from etda_service.client import JobError
from tests.core.models.simulators.kit import toml
from tests.core.runs.forecasting import forecast, match
from tests.end_to_end.harness import Served
from tests.end_to_end.test_stored_formats import IDS, STORED
from tests.sample_requests import assert_same_arrays, cubic, cubic_response, small

WELL = {"name": "<script>", "location": [0.5, 0.5], "rate": -1}
PUMPED = {"model": {"wells": [WELL]}, "observations": {"locations": [[0.4, 0.6], [0.1, 0.1]]}}
# Each reads a from in.txt, and gives "now" or also "later".
SCRIPTS = {
    "history": 'echo "now $(cat in.txt)" > out.txt; echo "ran <$(cat in.txt)>"',
    "longer": 'printf "now %s\\nlater %s\\n" $(cat in.txt) $(cat in.txt) > out.txt',
    "shut_in": 'printf "now %s\\nlater 0\\n" $(cat in.txt) > out.txt',
}


def run_forecast(service, id, request=None):
    return service.client.wait(service.client.forecast(id, request)["id"], timeout=200)["id"]


def test_a_forecast_is_a_job_with_pictures_that_outlives_the_one_it_ran(service):
    matched = service.run(small())
    same, pumped = run_forecast(service, matched), run_forecast(service, matched, PUMPED)
    expected = service.client.arrays(matched)["predictions.posterior"]
    assert "forecasts" in service.client.job(matched)["links"]

    service.client.delete(matched)

    np.testing.assert_array_equal(service.client.arrays(same)["predictions.posterior"], expected)
    assert_same_arrays(service.client.arrays(pumped), forecast(match(small()), **PUMPED).arrays)
    job = service.client.job(pumped)
    assert (job["forecast_of"], "forecasts" in job["links"]) == (matched, False)
    assert service.http.get(job["links"]["request"]).json() == PUMPED | {"compare": True}
    plots = [one["name"] for one in service.http.get(job["links"]["plots"]).json()["items"]]
    assert plots == ["forecast", "change", "pressure"]
    for part in ("plots/change.svg", "report"):
        assert (
            "<script" not in service.http.get(f"/v1/jobs/{pumped}/{part}").raise_for_status().text
        )
    assert service.http.post(f"/v1/jobs/{pumped}/forecasts", json={}).status_code == 409


def test_an_unfinished_forecast_holds_its_job_and_an_external_model_answers_it(service):
    client = service.client
    matched = client.submit(cubic(model={"type": "external"}))["id"]
    assert service.http.post(f"/v1/jobs/{matched}/forecasts", json={}).status_code == 409
    client.run_external(matched, cubic_response)
    answered, cancelled = (client.forecast(matched)["id"] for _ in range(2))

    client.run_external(answered, lambda values: cubic_response(values) + 2)
    refusal = service.http.delete(f"/v1/jobs/{matched}")
    client.cancel(cancelled)
    client.delete(matched)

    assert (refusal.status_code, cancelled in refusal.json()["detail"]) == (409, True)
    assert client.result(answered)["predictions"]["change"]["mean"] == pytest.approx([2])


def test_a_repeated_post_gives_the_first_forecast_but_only_of_the_same_job(service):
    first, second = service.run(cubic()), service.run(cubic())

    def post(id):
        headers = {"Idempotency-Key": f"forecast of {first}"}
        return service.http.post(f"/v1/jobs/{id}/forecasts", json={}, headers=headers)

    assert post(first).json()["id"] == post(first).json()["id"]
    assert post(second).status_code == 422


def test_an_upload_that_has_gone_is_named_and_can_be_done_without(service):
    file = service.upload("heads.csv", b"value,std\n48,4\n")
    matched = service.run(cubic(observations={"file": file}))
    service.http.delete(f"/v1/files/{file}")

    refusal = service.http.post(f"/v1/jobs/{matched}/forecasts", json={})

    assert (refusal.status_code, "heads.csv" in refusal.json()["detail"]) == (409, True)
    assert run_forecast(service, matched, {"observations": {"names": ["again"]}})


def test_the_command_uploads_the_points_and_saves_the_table(service, tmp_path, capsys):
    (tmp_path / "points.csv").write_text("name,x,y\n=1+1,0.4,0.6\n")
    (tmp_path / "more.json").write_text(
        json.dumps(PUMPED | {"observations": {"file": "points.csv"}})
    )
    matched, table = service.run(small()), tmp_path / "forecast.csv"

    arguments = [matched[:12], tmp_path / "more.json", "-o", table, "--url", service.url]
    assert main(["forecast", *map(str, arguments)]) == 0

    assert "with a change of wells" in capsys.readouterr().out
    assert table.read_text().splitlines()[1].startswith("'=1+1,0.4,0.6,")


@pytest.fixture(scope="module")
def reopened(tmp_path_factory):
    """A service on what the first release stored, with some simulators."""
    folder = tmp_path_factory.mktemp("forecasts")
    shutil.copytree(STORED / "data", folder / "data")
    (folder / "in.template").write_text("{{a}}")
    files = {
        "inputs": [{"type": "template", "template": "in.template", "path": "in.txt"}],
        "outputs": [{"type": "named", "path": "out.txt"}],
    }
    tables = {name: {"command": ["sh", "-c", script]} | files for name, script in SCRIPTS.items()}
    (folder / "simulators.toml").write_text(f"simulators = {toml(tables)}")
    with Served(folder, workers=1, ETDA_SIMULATORS=folder / "simulators.toml") as served:
        yield served


def test_a_result_of_the_first_release_has_a_verdict_and_can_be_forecast(reopened):
    id = IDS["succeeded"]

    summary = reopened.client.result(id, arrays=False)
    found = reopened.client.arrays(run_forecast(reopened, id))

    assert summary["verdict"]["text"].startswith("The data are")
    expected = reopened.client.arrays(id)["predictions.posterior"]
    np.testing.assert_allclose(found["predictions.posterior"], expected, rtol=1e-9)


@pytest.fixture(scope="module")
def simulated(reopened):
    request = {
        "model": {"type": "simulator", "name": "history"},
        "prior": {"a": {"type": "normal", "mean": 5, "std": 1}},
        "observations": {"values": [4.0], "std": 1, "names": ["now"]},
        "method": {"type": "etkf"},
        "ensemble_size": 6,
        "seed": 1,
    }
    return reopened.run(request)


def test_a_simulator_predicts_further_points_and_one_deck_is_compared_with_another(
    reopened, simulated
):
    request = {
        "model": {"name": "shut_in"},
        "baseline": {"name": "longer"},
        "observations": {"names": ["now", "later"]},
    }

    found = reopened.client.arrays(run_forecast(reopened, simulated, request))

    a = reopened.client.arrays(simulated)["posterior.a"]
    np.testing.assert_array_equal(found["predictions.posterior"], np.c_[a, 0 * a])
    np.testing.assert_array_equal(found["predictions.change"], np.c_[0 * a, -a])


def test_a_simulators_baseline_costs_no_runs_where_it_is_known_and_few_where_it_fails(
    reopened, simulated
):
    longer = {"model": {"name": "longer"}}
    known, failing = (
        reopened.client.result(run_forecast(reopened, simulated, request))
        for request in (longer, longer | {"observations": {"names": ["later"]}})
    )

    assert (known["diagnostics"]["model_runs"], known["predictions"]["change"]["mean"]) == (6, [0])
    assert (failing["diagnostics"]["model_runs"], failing["predictions"]["change"]) == (9, None)
    assert (failing["ensemble_size"], failing["warnings"][-1]["code"]) == (6, "not_compared")


def test_a_simulator_that_is_absent_or_lacks_a_point_is_named_and_its_logs_print(
    reopened, simulated, capsys
):
    path = f"/v1/jobs/{simulated}/forecasts"
    refusal = reopened.http.post(path, json={"model": {"name": "absent"}})
    with pytest.raises(JobError, match="later") as failure:
        run_forecast(reopened, simulated, {"observations": {"names": ["later"]}})

    assert main(["logs", failure.value.job["id"][:10], "--failed", "--url", reopened.url]) == 0

    assert refusal.json()["errors"][0]["field"] == "model.name"
    printed = capsys.readouterr()
    assert "==> step 0, member 0, failed <==\nran <" in printed.out
    assert "The job failed" in printed.err
