"""LSF and PBS, through stand-ins for their commands."""

import json
import os
import sys
from pathlib import Path

import pytest

from etda_core import assimilate
from etda_core.models.simulators.queue import Queue
from etda_core.runs.queue import dispatch
from etda_core.runs.queue.executor import Queued
from tests.core.cases.kit import write
from tests.core.models.simulators.kit import register
from tests.sample_requests import assert_same_arrays

OPTIONS = {"partition": "long", "account": "a b", "memory": "2G", "cores": 4, "time": "90m"}
ASKED = {
    "lsf": "-q long -P a b -W 90 -M 2048MB -R rusage[mem=2048MB] -R span[hosts=1] -n 4 -x /bin/sh",
    "pbs": "-l select=1:ncpus=4:mem=2048mb -q long -A a b -l walltime=5400 -x -N",
}


@pytest.fixture
def home(tmp_path, monkeypatch):
    program = f"#!/bin/sh\nexec {sys.executable} -IS {Path(__file__).with_name('stand_in.py')}"
    names = ("bsub", "bjobs", "bkill", "qsub", "qstat", "qdel")
    write(home := tmp_path / "scheduler", {name: f'{program} {name} "$@"' for name in names})
    monkeypatch.setenv("STAND_IN", str(home))
    monkeypatch.setenv("PATH", f"{home}:{os.environ['PATH']}")
    monkeypatch.setattr(dispatch, "_ASK_SECONDS", (1, 1))
    monkeypatch.chdir(tmp_path)
    return home


@pytest.mark.parametrize("system", ASKED)
def test_an_array_gives_the_local_result_and_is_gone_afterwards(home, tmp_path, system):
    write(tmp_path, {"in.template": "{{a}}"})
    fields = {"inputs": [{"type": "template", "template": "in.template", "path": "in.txt"}]}
    request = {
        "model": {"type": "simulator", "name": "toy"},
        "prior": {"a": {"type": "normal", "mean": 0, "std": 1}},
        "observations": {"values": [1], "std": 0.5},
        "method": {"type": "etkf"},
        "ensemble_size": 5,
        "seed": 1,
    }
    register(tmp_path, "cp in.txt out.txt", **fields)
    here = assimilate(request, simulators="simulators.toml")
    queue = OPTIONS | {"system": system, "flags": ["-x"]}
    register(tmp_path, "cp in.txt out.txt", **fields, queue=queue)

    there = assimilate(request, simulators="simulators.toml", jobs=1)

    assert_same_arrays(there.arrays, here.arrays)
    submitted = " ".join(json.loads((home / "calls").read_text().splitlines()[0]))
    assert ASKED[system] in submitted
    assert "1-4%1" in submitted.replace("]", "")
    jobs = json.loads((home / "jobs").read_text())
    assert all(job.get("killed") or (home / f"{job['id']}.ended").exists() for job in jobs)
    assert not list(tmp_path.glob("*.etda"))


def test_pbs_gets_a_single_job_as_no_array(home):
    assert Queued(Queue(system="pbs"), None).call(abs, -2, show=len).value == 2
