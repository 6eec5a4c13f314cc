"""Data folders that format version 1 wrote. Never regenerate one: all releases must open it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from etda_core import assimilate
from etda_service.cli import main
from tests.end_to_end.harness import Served
from tests.sample_requests import assert_same_arrays, cubic_response

STORED = Path(__file__).with_name("format_1")
ANSWERS = json.loads((STORED / "answers.json").read_text())
"""What that release answered, by path."""
IDS = {job["name"]: job["id"] for job in ANSWERS["/v1/jobs"]["items"]}


@pytest.fixture(scope="module")
def reopened(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format_1")
    shutil.copytree(STORED / "data", folder / "data")
    with Served(folder, workers=0) as service:
        yield service


def holds(found, expected):
    """Whether all that was there still is. A later release may add fields."""
    if isinstance(expected, dict):
        return all(key in found and holds(found[key], value) for key, value in expected.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(holds, found, expected))
    return found == expected


@pytest.mark.parametrize("path", ANSWERS)
def test_every_answer_is_as_it_was(reopened, path):
    assert holds(reopened.http.get(path).json(), ANSWERS[path])


def test_a_result_still_downloads_and_draws(reopened):
    (stored,) = (STORED / "data/jobs" / IDS["succeeded"]).glob("result-*/arrays.npz")
    with np.load(stored) as arrays:
        assert_same_arrays(reopened.client.arrays(IDS["succeeded"]), dict(arrays))
    assert reopened.http.get(f"/v1/jobs/{IDS['succeeded']}/report").is_success


def model(values):
    return cubic_response({"u": values["u"].ravel()})


def test_unfinished_jobs_go_on_to_their_results(tmp_path):
    shutil.copytree(STORED / "data", tmp_path / "data")
    np.save(tmp_path / "members.npy", np.arange(6.0).reshape(6, 1))
    with Served(tmp_path) as service:
        for name in ("waiting esmda", "waiting tempered_etpf", "waiting mcmc", "queued"):
            service.client.run_external(IDS[name], model)

            request = service.http.get(f"/v1/jobs/{IDS[name]}/request").json()
            if name == "queued":
                request["prior"]["u"]["values"] = {"file": "members.npy"}
            expected = assimilate(request, model=model, folder=tmp_path)
            found = service.client.arrays(IDS[name])["posterior.u"]
            np.testing.assert_allclose(found, expected.arrays["posterior.u"], rtol=1e-6)


def test_work_that_was_killed_halfway_ends_as_it_would_have(tmp_path):
    """Release 352edde was killed with a job past a checkpoint, a third of another's batches done,
    one of a simulator's three runs, and one of a study's three jobs. Chains on a large field were
    waiting for their model. `expected.json` has what that release gave when left in peace.
    """
    stored = STORED.with_name("format_1_half_run")
    expected = json.loads((stored / "expected.json").read_text())
    shutil.copytree(stored / "data", tmp_path / "data")
    with Served(tmp_path, ETDA_SIMULATORS=stored / "simulators.toml") as service:
        ids = {job["name"]: job["id"] for job in service.client.jobs()}
        assert ids.keys() == expected.keys() - {"study"}
        for name, id in ids.items():
            service.client.run_external(id, lambda values: values["k"][:, [10, 60], [20, 70]])
            for key, values in expected[name].items():
                np.testing.assert_allclose(service.client.arrays(id)[key], values, rtol=1e-6)

        (study,) = service.http.get("/v1/studies").json()["items"]
        runs = service.client.study_result(service.client.wait_study(study["id"])["id"])["runs"]
        misfits = [run["measures"]["misfit"] for run in runs]
        np.testing.assert_allclose(misfits, expected["study"]["misfit"], rtol=1e-6)
    about_chains = [line for line in service.log.read_text().splitlines() if ids["chains"] in line]
    assert any(json.loads(line).get("step", 0) > 100 for line in about_chains), "it began anew"


SECOND = STORED.with_name("format_1_d4eeb6a")
"""Release d4eeb6a was killed in each job's second round or later. `expected.json` has the
posterior's predictions that it gave when left in peace."""
EXPECTED = json.loads((SECOND / "expected.json").read_text())


def test_a_service_that_the_second_release_left_half_run_finishes(tmp_path):
    shutil.copytree(SECOND / "data", tmp_path / "data")
    with Served(tmp_path, ETDA_SIMULATORS=SECOND / "request/simulators.toml") as service:
        jobs = list(service.client.jobs())
        assert len(jobs) == 6
        for job in jobs:
            service.client.run_external(job["id"], lambda values: values["k"][:, [1, 4], [2, 3]])
            found = service.client.arrays(job["id"])["predictions.posterior"]
            expected = np.array(EXPECTED[job["name"]])
            if not job["name"].startswith("ipls"):
                np.testing.assert_allclose(found, expected, rtol=1e-6)
            # ipls has another schedule, and with it other draws from the same posterior.
            np.testing.assert_allclose(found.mean(axis=0), expected.mean(axis=0), atol=0.01)
            np.testing.assert_allclose(found.std(axis=0), expected.std(axis=0), rtol=0.05)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("case.pst", ["pest/case.pst"]),
        ("simulator", ["request/request.json", "--simulators", "request/simulators.toml"]),
    ],
)
def test_a_folder_that_the_second_release_left_half_run_finishes(
    tmp_path, monkeypatch, name, arguments
):
    monkeypatch.chdir(shutil.copytree(SECOND, tmp_path / "moved"))
    assert main(["run", *arguments, "--resume", "-o", "result.npz"]) == 0
    with np.load("result.npz") as arrays:
        np.testing.assert_allclose(arrays["predictions.posterior"], EXPECTED[name], rtol=1e-6)


def test_a_folder_that_the_second_release_finished_gives_its_result_and_a_forecast(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(shutil.copytree(SECOND, tmp_path / "moved"))
    for command in ("fetch", "forecast"):
        assert main([command, "pest/case.etda/run-1", "-o", "found.npz"]) == 0
        with np.load("found.npz") as arrays:
            np.testing.assert_allclose(arrays["predictions.posterior"], EXPECTED["case.pst"])
