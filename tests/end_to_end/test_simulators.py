import json
import shutil
import subprocess
from contextlib import suppress

import numpy as np
import psutil
import pytest

from etda_core import assimilate
from tests.core.models.simulators.kit import EXAMPLES, NUMBERS, toml
from tests.end_to_end.harness import Served, eventually, is_alive, kill
from tests.sample_requests import assert_same_arrays, cubic

# Each reads a from in.txt. The sleepers' children are what a careless kill would leave behind.
SCRIPTS = {
    "echo": "sleep 0.1; cat in.txt > out.txt",
    "picky": "echo tried; case $(tee out.txt < in.txt) in 1.*) exit 3;; 2.*) sleep 60;; esac",
    "sleeper": "sleep 601 & setsid sleep 602 & wait",
}


@pytest.fixture(scope="module")
def single_slot(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulators")
    (folder / "in.template").write_text("{{a}}")
    inputs = [{"type": "template", "template": "in.template", "path": "in.txt"}]
    tables = {
        name: {"command": ["sh", "-c", script], "inputs": inputs, "outputs": [NUMBERS]}
        for name, script in SCRIPTS.items()
    }
    tables["picky"]["time_limit"] = 1
    (folder / "simulators.toml").write_text(f"simulators = {toml(tables)}")
    with Served(folder, workers=1, ETDA_SIMULATORS=folder / "simulators.toml") as served:
        yield served


def request_for(name, members=8):
    return {
        "model": {"type": "simulator", "name": name},
        "prior": {"a": {"type": "ensemble", "values": np.arange(members, dtype=float).tolist()}},
        "observations": {"values": [4.0], "std": 1},
        "method": {"type": "etkf"},
        "evaluate_posterior": False,
        "seed": 1,
    }


def sleepers(service):
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.name() == "sleep" and process.cwd().startswith(str(service.data_dir)):
                found.append(process)
    return found


def test_failed_members_are_dropped_and_named_and_their_logs_kept(single_slot):
    id = single_slot.run(request_for("picky"))

    failed = single_slot.client.result(id)["failed_members"]
    assert [(one["member"], one["cause"]) for one in failed] == [
        (1, "the simulator exited with code 3"),
        (2, "the simulator timed out after 1 s"),
    ]
    arrays = single_slot.client.arrays(id)
    assert arrays["members"].tolist() == arrays["predictions.prior"][:, 0].tolist()
    assert arrays["members"].tolist() == [0, 3, 4, 5, 6, 7]
    logs = single_slot.http.get(f"/v1/jobs/{id}/logs").json()["items"]
    links = {log["member"]: log["link"] for log in logs if log["failed"]}
    assert links.keys() == {"1", "2"}
    assert single_slot.http.get(links["1"]).text.count("tried") == 2


def test_below_the_minimum_the_job_fails_with_the_causes(single_slot):
    id = single_slot.client.submit(request_for("picky", 2))["id"]
    assert "exited with code 3" in single_slot.ended(id)["error"]["message"]


def test_a_worker_killed_among_the_members_changes_nothing(single_slot):
    request = request_for("echo", 12) | {"method": {"type": "esmda", "steps": 2}}
    id = single_slot.client.submit(request)["id"]
    eventually(lambda: single_slot.client.job(id)["progress"]["fraction"] > 0.1)

    kill(*single_slot.parts("worker"))

    single_slot.client.wait(id, timeout=100)
    external = request | {"model": {"type": "external"}}
    expected = assimilate(external, model=lambda values: values["a"].reshape(-1, 1)).arrays
    assert_same_arrays(single_slot.client.arrays(id), expected)


def test_a_short_job_does_not_wait_behind_a_queue_of_members(single_slot):
    long = single_slot.client.submit(request_for("echo", 2000))["id"]
    eventually(lambda: single_slot.client.job(long)["progress"]["fraction"] > 0)

    single_slot.run(cubic())

    assert single_slot.client.job(long)["progress"]["fraction"] < 0.1
    single_slot.client.cancel(long)


def test_cancelling_ends_a_simulators_children_within_two_seconds(single_slot):
    id = single_slot.client.submit(request_for("sleeper"))["id"]
    eventually(lambda: len(sleepers(single_slot)) == 2)
    children = sleepers(single_slot)

    single_slot.client.cancel(id)

    eventually(lambda: not any(map(is_alive, children)), 2)
    assert single_slot.run(cubic())


@pytest.mark.skipif(not shutil.which("flow"), reason="OPM Flow is not installed")
def test_the_five_spot_twin_through_flow_on_two_workers(start_service, tmp_path):
    example = EXAMPLES / "fivespot"
    service = start_service(workers=2, ETDA_SIMULATORS=example / "simulators.toml")

    id = service.run(json.loads((example / "request.json").read_text()))

    diagnostics = service.client.result(id, arrays=False)["diagnostics"]
    misfit, held_out = diagnostics["misfit"], diagnostics["validation"]["rmse"]
    assert misfit["posterior"] < misfit["prior"] / 10
    assert held_out["posterior"] < held_out["prior"]
    service.client.download(id, tmp_path / "k.grdecl", keyword="PERMX", transform="exp", member=0)
    (tmp_path / "k.grdecl").rename(tmp_path / "PERMX.INC")
    shutil.copy(example / "FIVESPOT.DATA", tmp_path)
    flow = subprocess.run(["flow", "FIVESPOT.DATA"], cwd=tmp_path, capture_output=True, text=True)
    assert flow.returncode == 0, flow.stdout[-2000:]
