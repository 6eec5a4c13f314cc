import json
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest

from etda_core import InvalidInputError, assimilate
from tests.core.models.simulators.kit import EXAMPLES, register
from tests.end_to_end.harness import ETDA, eventually
from tests.sample_requests import cubic

SCRIPT = EXAMPLES / "script"
TOY = {
    "model": {"type": "simulator", "name": "toy"},
    "prior": {"a": {"type": "normal", "mean": 0, "std": 1}},
    "observations": {"values": [1], "std": 1},
    "method": {"type": "etkf"},
    "ensemble_size": 4,
}


def test_a_result_is_saved_as_its_report(tmp_path, monkeypatch):
    monkeypatch.setattr("etda_core.plots.report.available_plots", lambda *_: [])
    result = assimilate(cubic(name="<b>mine", method={"type": "etkf"}))
    result.save(tmp_path / "report.HTML")
    assert "<h1>&lt;b&gt;mine</h1>" in (tmp_path / "report.HTML").read_text()
    with pytest.raises(InvalidInputError, match="member: is not for the report"):
        result.save(tmp_path / "report.html", member=1)


def test_the_number_of_jobs_leaves_the_result_as_it_is(tmp_path):
    for jobs in "13":
        options = ["--simulators", SCRIPT / "simulators.toml", "--jobs", jobs]
        output = ["-o", tmp_path / f"{jobs}.npz"]
        subprocess.run([*ETDA, "run", SCRIPT / "request.json", *options, *output], check=True)
    with np.load(tmp_path / "1.npz") as one, np.load(tmp_path / "3.npz") as three:
        assert np.array_equal(one["posterior.storativity"], three["posterior.storativity"])


def test_members_run_side_by_side(tmp_path):
    wait_for_all = f"touch {tmp_path}/m$$; until [ $(ls {tmp_path}/m* | wc -l) -ge 4 ]; do :; done"
    register(tmp_path, f"{wait_for_all}; echo 1 > out.txt", time_limit=30)
    result = assimilate(TOY, simulators=tmp_path / "simulators.toml", jobs=4)
    assert result.summary.failed_members == []


def test_a_simulator_that_is_not_registered_is_refused_with_the_way_out():
    with pytest.raises(InvalidInputError, match=r"'toy' is registered.*--simulators"):
        assimilate(TOY)
    with pytest.raises(InvalidInputError, match="Use one of theis"):
        assimilate(TOY, simulators=SCRIPT / "simulators.toml")


def test_ctrl_c_ends_the_members_that_are_running(tmp_path):
    register(tmp_path, f"echo $$ >> {tmp_path}/started; sleep 200")
    (tmp_path / "request.json").write_text(json.dumps(TOY))
    command = [*ETDA, "run", "request.json", "--simulators", "simulators.toml", "--jobs", "2"]
    started = tmp_path / "started"
    with subprocess.Popen(command, cwd=tmp_path) as process:
        eventually(lambda: started.exists() and len(started.read_text().split()) == 2)
        time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert [psutil.pid_exists(int(pid)) for pid in started.read_text().split()] == [False, False]
