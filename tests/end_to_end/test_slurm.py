"""The members on a real Slurm: the local result, whatever happens to the jobs or to etda."""

import json
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest

from etda_core import assimilate
from etda_service.cli import main
from tests.core.cases.kit import ert_case, write
from tests.core.models.simulators.kit import EXAMPLES, NUMBERS, register, toml
from tests.end_to_end.harness import ETDA, Served, environment, eventually
from tests.end_to_end.slurm import LACKING, Slurm, is_available
from tests.sample_requests import assert_same_arrays

pytestmark = pytest.mark.skipif(not is_available(), reason=f"Slurm cannot start: {LACKING}")

TEMPLATE = {"type": "template", "template": "in.template", "path": "in.txt"}
TOY = {
    "model": {"type": "simulator", "name": "toy"},
    "prior": {"a": {"type": "ensemble", "values": [0.0, 1.0, 2.0, 3.0]}},
    "observations": {"values": [1], "std": 0.5},
    "method": {"type": "etkf"},
    "seed": 1,
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Slurm(tmp_path_factory.mktemp("slurm")) as started:
        yield started


@pytest.fixture
def slurm(cluster, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", cluster.path)
    monkeypatch.chdir(tmp_path)
    cluster.take_calls()
    return cluster


def etda(*arguments):
    return main(list(map(str, arguments)))


def arrays_in(path):
    with np.load(path) as arrays:
        return dict(arrays)


class Gate:
    """Stands before a model's program. It counts the runs, and holds those not yet allowed."""

    def __init__(self, folder, name, program, licences=2):
        self.folder = folder / "gate"
        script = f"""#!/bin/sh
            for n in $(seq {licences}) none; do
                exec 8>{self.folder}/licence-$n; flock -n 8 && break
            done
            n=$(cd {self.folder}; flock started sh -c 'echo >> started; wc -l < started')
            until [ -e {self.folder}/all -o -e {self.folder}/allow-$n ]; do sleep 0.1; done
            {program} "$@" && echo >> {self.folder}/finished
        """
        write(self.folder, {name: script, "started": "", "finished": ""})
        self.program = self.folder / name

    def count(self, what):
        return len((self.folder / what).read_text())

    def allow(self, runs=None):
        for name in ["all"] if runs is None else [f"allow-{n + 1}" for n in range(runs)]:
            (self.folder / name).touch()

    def await_started(self, runs):
        eventually(lambda: self.count("started") == runs, 120)

    @property
    def kept_to_its_licences(self):
        return not (self.folder / "licence-none").exists()


class Match:
    """`etda run` of an example, through Slurm and behind a gate."""

    def __init__(self, folder, slurm, name):
        self.folder, is_pest = folder / name, name == "pest"
        shutil.copytree(EXAMPLES / name, self.folder / "model")
        file = "rating.pst" if is_pest else "request.json"
        self.arguments = ["run", self.folder / "model" / file, "--members", 10, "--seed", 1]
        self.arguments += ["--method", '{"type": "esmda", "steps": 1}']
        self.arguments += [] if is_pest else ["--simulators", self.folder / "model/simulators.toml"]
        # A run waits at the gate for as long as the test needs.
        path = self.arguments[1 if is_pest else -1]
        text = path.read_text().replace("time_limit = 60", "overdue_factor = 1e6")
        path.write_text(text + "++overdue_giveup_fac(1e6)\n" * is_pest)
        program = ("python3", sys.executable) if is_pest else ("flow", shutil.which("flow"))
        self.gate, self.process = Gate(self.folder, *program), None
        self._environment = environment(PATH=f"{self.gate.folder}:{slurm.path}")

    def start(self, stack, *more):
        more += ("--folder", self.folder / "there", "-o", self.folder / "there.npz")
        command = [*ETDA, *map(str, (*self.arguments, *more))]
        self.process = stack.enter_context(subprocess.Popen(command, env=self._environment))
        stack.callback(self.process.kill)

    @property
    def stage(self):
        return json.loads((self.folder / "there/run-1/progress.json").read_text())["stage"]

    def result(self, name, *more):
        output = self.folder / f"{name}.npz"
        assert etda(*self.arguments, *more, "--folder", self.folder / name, "-o", output) == 0
        return arrays_in(output)


@pytest.mark.timeout(600)
@pytest.mark.skipif(not shutil.which("flow"), reason="OPM Flow is not installed")
def test_no_mishap_changes_the_result_or_repeats_a_finished_run(slurm, tmp_path):
    matches = [Match(tmp_path, slurm, name) for name in ("pest", "fivespot")]

    def advance(allowed, started):
        for match in matches:
            match.gate.allow(allowed)
        for match in matches:
            match.gate.await_started(started)

    with ExitStack() as stack:
        for match in matches:
            match.start(stack, "--queue", "slurm", "--jobs", 2)
        advance(1, 3)
        eventually(lambda: matches[0].stage.endswith("7 waiting, 2 running, 1 done"))

        by_folder = {folder: id for id, folder in slurm.jobs("--states=RUNNING").items()}
        assert len(by_folder) == 2
        slurm("scancel", *by_folder.values())
        advance(1, 4)

        slurm.stop_controller()
        advance(4, 6)
        eventually(lambda: "waiting for Slurm" in matches[0].stage)
        slurm.start_controller()
        eventually(lambda: all("waiting for" not in match.stage for match in matches))

        for match in matches:
            match.process.kill()
            match.process.wait()
        advance(6, 8)
        slurm.take_calls()
        for match in matches:
            match.start(stack, "--resume")
        eventually(lambda: matches[0].stage.endswith("3 waiting, 2 running, 5 done"))
        assert "sbatch" not in [call[0] for call in slurm.take_calls()]
        for match in matches:
            match.gate.allow()
        assert [match.process.wait(200) for match in matches] == [0, 0]

    assert not slurm.jobs()
    for match, runs in zip(matches, (20, 21), strict=True):
        assert_same_arrays(arrays_in(match.folder / "there.npz"), match.result("here"))
        assert (match.gate.count("finished"), match.gate.count("started")) == (runs, runs + 1)
        assert match.gate.kept_to_its_licences
        assert not list(match.folder.glob("there/run-1/runs/*"))


def test_an_ert_case_has_its_queue_and_so_has_its_forecast(slurm, tmp_path):
    folder = tmp_path / "it's 100%j $(touch x)\n#SBATCH -p none"
    lines = "QUEUE_SYSTEM SLURM\nQUEUE_OPTION SLURM PARTITION main\nNUM_CPU 2\nMAX_RUNNING 1\n"
    case = ert_case(folder, f"{lines}REALIZATION_MEMORY 1Gb\nRANDOM_SEED 1")
    run = ["run", case, "--method", "etkf", "-o"]
    assert etda(*run, "here.npz", "--queue", "local") == 0
    assert not slurm.take_calls()

    assert etda(*run, "there.npz") == 0

    assert_same_arrays(arrays_in("there.npz"), arrays_in("here.npz"))
    submitted = [set(call) for call in slurm.take_calls() if call[0] == "sbatch"]
    assert 1 <= len(submitted) <= 2  # A job that is still there takes the second round too.
    assert {"--partition=main", "--cpus-per-task=2", "--mem=1024M", "--array=1-4%1"} < submitted[0]
    assert etda("forecast", folder / "case.etda", "-o", "forecast.npz") == 0
    assert [call[0] for call in slurm.take_calls()].count("sbatch") == 1
    assert not slurm.jobs()
    assert not list(tmp_path.rglob("x"))


def toy(folder, script, **fields):
    write(folder, {"in.template": "{{a}}", "request.json": json.dumps(TOY)})
    register(folder, script, inputs=[TEMPLATE], **fields)
    return [folder / "request.json", "--simulators", folder / "simulators.toml"]


def test_ctrl_c_leaves_no_job_and_nor_does_cancel_after_a_kill(slurm, tmp_path):
    gate = Gate(tmp_path, "model", "true")
    request = toy(tmp_path, str(gate.program), queue={"system": "slurm", "max_running": 1})
    for started, number in enumerate((signal.SIGINT, signal.SIGKILL), 1):
        with subprocess.Popen([*ETDA, "run", *request, "--resume"]) as process:
            try:
                gate.await_started(started)
                assert len(slurm.jobs()) == 4
            finally:
                process.send_signal(number)
        if number == signal.SIGKILL:
            assert etda("cancel", tmp_path / "request.etda") == 0
        eventually(lambda: not slurm.jobs(), 20)
    assert not (tmp_path / "request.etda/run-1/queue").exists()


def test_a_killed_run_that_goes_on_here_keeps_what_its_jobs_finished(slurm, tmp_path):
    gate = Gate(tmp_path, "model", "cp in.txt out.txt")
    request = [*toy(tmp_path, str(gate.program)), "--method", "none", "--jobs", "1"]
    with subprocess.Popen([*ETDA, "run", *request, "--queue", "slurm"]) as process:
        try:
            gate.await_started(1)
        finally:
            process.kill()
    gate.allow()
    eventually(lambda: len(list(tmp_path.glob("request.etda/run-1/queue/done/0-*"))) == 4)

    assert etda("run", *request, "--resume", "--queue", "local", "-o", "result.npz") == 0

    assert arrays_in("result.npz")["predictions.prior"][:, 0].tolist() == [0, 1, 2, 3]
    assert gate.count("started") == 4
    eventually(lambda: not slurm.jobs(), 20)


def test_check_names_a_wrong_option_and_a_lack_of_memory(slurm, tmp_path, capsys):
    hog = f"{sys.executable} -S -c 'import time; held = b\"x\" * 2**28; time.sleep(100)'"
    check = ["check", *toy(tmp_path, hog), "--queue", "slurm", "--queue-option"]

    assert etda(*check, "partition=absent") == 1
    assert "Slurm refused the job: sbatch: error: invalid partition" in capsys.readouterr().err
    assert not list(tmp_path.glob("check-*"))

    assert etda(*check, "memory=200M") == 1
    assert "the run failed: its job ran out of memory" in capsys.readouterr().err


def test_a_service_keeps_its_jobs_within_one_limit_and_its_worker_free(slurm, tmp_path, capsys):
    gate = Gate(tmp_path, "model", "cp in.txt out.txt", licences=1)
    toy(tmp_path, str(gate.program), queue={"system": "slurm", "max_running": 1})
    hangs = {"command": ["sh", "-c", "grep -q ^3 in.txt && sleep 600; cp in.txt out.txt"]}
    hangs |= {"inputs": [TEMPLATE], "outputs": [NUMBERS], "overdue_factor": 2}
    with (tmp_path / "simulators.toml").open("a") as file:
        file.write(f"hangs = {toml(hangs | {'queue': {'system': 'slurm', 'max_running': 1}})}")
    expected = assimilate(
        TOY | {"model": {"type": "external"}}, model=lambda values: values["a"].reshape(-1, 1)
    )
    with Served(tmp_path, workers=1, ETDA_SIMULATORS=tmp_path / "simulators.toml") as service:

        def stage(id):
            return service.client.job(id)["progress"]["stage"]

        def only_jobs_of(id):
            return all(id in folder or "/hangs/" in folder for folder in slurm.jobs().values())

        strict = {"model": {"type": "simulator", "name": "hangs"}, "min_members": 4}
        hanging = service.client.submit(TOY | strict)["id"]
        first = service.client.submit(TOY)["id"]
        eventually(lambda: stage(first).endswith("3 waiting, 1 running, 0 done"))
        second = service.client.submit(TOY)["id"]
        eventually(lambda: stage(second).endswith("4 waiting, 0 running, 0 done"))
        assert only_jobs_of(first)

        gate.await_started(1)  # A job runs for a while before its model does.
        service.client.cancel(first)
        gate.await_started(2)
        assert only_jobs_of(second)
        service.parts("worker")[0].kill()
        gate.allow()
        service.client.wait(second, timeout=200)

        assert_same_arrays(service.client.arrays(second), expected.arrays)
        assert (gate.count("finished"), gate.kept_to_its_licences) == (8, True)
        assert len(service.http.get(f"/v1/jobs/{second}/logs").json()["items"]) == 4
        assert "it was overdue" in service.ended(hanging)["error"]["message"]
        eventually(lambda: not (slurm.jobs() or list(service.data_dir.glob("queues/*/[!.]*"))))

        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("ETDA_SIMULATORS", str(tmp_path / "simulators.toml"))
            assert etda("doctor", "--data-dir", service.data_dir) == 0
        assert "a job on slurm ran on localhost" in capsys.readouterr().out
