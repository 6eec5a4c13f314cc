import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from etda_core.support import processes
from etda_core.support.processes import kill_tree, run_command

# A child, an orphan with a cleared environment, a child that also left the group, and a daemon.
BROOD = f"""
    note='echo $$ >> pids; exec sleep 60'
    leave="{sys.executable} -I -S leave.py"
    sh -c "$note" &
    (env -i /bin/sh -c "$note" &)
    sh -c 'env -i "$@"; true' - $leave "$note" &
    ($leave "$note" &)
    until [ "$(wc -l < pids)" -eq 4 ]; do sleep 0.01; done
"""
LEAVE = "import os, sys; os.setsid(); os.execv('/bin/sh', ['sh', '-c', sys.argv[1]])"
CALLER = """
import os, sys
from etda_core.support.processes import run_command
run_command(["sh", "-c", sys.argv[1]], folder=".", environment=os.environ, time_limit=60, output=id)
"""


def survivors(folder):
    alive = []
    for pid in map(int, (folder / "pids").read_text().split()):
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                alive.append(pid)
    return alive


def wait_until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "leave.py").write_text(LEAVE)
    (tmp_path / "pids").touch()
    yield tmp_path
    for pid in survivors(tmp_path):
        os.kill(pid, signal.SIGKILL)


def run(script, folder, time_limit=30, output=len):
    command = ["sh", "-c", script]
    return run_command(
        command, folder=folder, environment=os.environ, time_limit=time_limit, output=output
    )


@pytest.fixture
def caller(folder):
    environment = os.environ | {"PYTHONPATH": str(Path(processes.__file__).parents[2])}
    command = [sys.executable, "-c", CALLER, f"{BROOD} sleep 60"]
    with subprocess.Popen(command, cwd=folder, env=environment) as process:
        try:
            wait_until(lambda: len(survivors(folder)) == 4)
            yield process
        finally:
            process.kill()


def test_no_process_survives_the_end_of_a_command(folder):
    assert run(f"{BROOD} exit 5", folder) == 5
    assert survivors(folder) == []


def test_no_process_survives_a_time_out(folder):
    assert run(f"trap '' TERM; {BROOD} sleep 60", folder, time_limit=1) is None
    assert (folder / "pids").read_text()
    assert survivors(folder) == []


def test_no_process_survives_an_interrupted_caller(folder):
    def interrupt(chunk):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(f"{BROOD} echo ready; sleep 60", folder, output=interrupt)
    assert survivors(folder) == []


def test_no_process_survives_a_script_that_kills_its_own_group(folder):
    script = f"""
        ({sys.executable} -I -S leave.py 'echo $$ >> pids; exec sleep 60' &)
        until [ -s pids ]; do sleep 0.01; done; kill -9 0
    """
    assert run(script, folder) == -signal.SIGKILL
    assert survivors(folder) == []


def test_no_process_survives_a_killed_caller(folder, caller):
    caller.kill()
    wait_until(lambda: survivors(folder) == [])


def test_kill_tree_ends_a_caller_with_its_daemons_and_spares_other_processes(folder, caller):
    with subprocess.Popen(["sleep", "60"]) as bystander:
        kill_tree(caller.pid)
        spared = bystander.poll() is None and psutil.Process(bystander.pid).status()
        bystander.kill()
    assert spared in {psutil.STATUS_SLEEPING, psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP}
    assert survivors(folder) == []
    assert caller.wait() == -signal.SIGKILL


def test_the_end_of_one_command_spares_another(folder, caller):
    assert run("true", folder) == 0
    assert len(survivors(folder)) == 4


def test_kill_tree_accepts_a_process_that_has_ended():
    with subprocess.Popen(["true"]) as process:
        pass
    assert kill_tree(process.pid) is None
