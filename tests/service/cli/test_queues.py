"""Choosing a queue and its options: on the command line, in a TOML file and in an ERT case."""

import os

import pytest

from etda_core.errors import FormatError, InvalidInputError
from etda_core.models.simulators.queue import Queue
from etda_service.cli import main
from tests.core.cases.kit import ert_case, pest_case, translated, write
from tests.core.models.simulators.kit import EXAMPLES, register

REFUSING = '#!/bin/sh\necho "no: $*" >&2; exit 1'


@pytest.fixture
def commands(tmp_path, monkeypatch):
    names = (
        "sbatch",
        "squeue",
        "scancel",
        "bsub",
        "bjobs",
        "bkill",
        "qsub",
        "qstat",
        "qdel",
        "own",
    )
    write(tmp_path / "bin", dict.fromkeys(names, REFUSING))
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")


def etda(*arguments):
    return main(list(map(str, arguments)))


@pytest.mark.parametrize(
    ("time", "seconds"),
    [(90, 5400), ("5:30", 330), ("1:30:00", 5400), ("1-2", 93600), ("45s", 45), ("2d", 172800)],
)
def test_a_time_is_read_as_slurm_reads_it_or_by_its_unit(time, seconds):
    assert Queue(time=time).seconds == seconds


@pytest.mark.parametrize(
    ("memory", "megabytes"), [(500, 500), ("1.5G", 1536), ("16 GiB", 16384), ("2048kb", 2)]
)
def test_memory_is_in_megabytes_or_its_unit(memory, megabytes):
    assert Queue(memory=memory).megabytes == megabytes


def test_options_replace_the_tables_and_flags_add_up():
    own = Queue(partition="a", account="b", flags=["-x"])
    queue = own.with_options("lsf", ["partition=c", "account=", "cores=2", "flags=-R 'p q'"])
    assert queue == Queue(system="lsf", partition="c", cores=2, flags=["-x", "-R", "p q"])


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("qos=high", "flags=--qos=high"),
        ("memory=lots", "--queue-option memory: 'lots' is not an amount of memory"),
        ("time=1:2:3:4", "--queue-option time: '1:2:3:4' is not a time"),
        ("cores=0", "--queue-option cores: should be greater than or equal to 1"),
        ("partition=a\n#SBATCH -x", "--queue-option partition: .* is not a name"),
        ("flags='open", "is not closed"),
    ],
)
def test_a_wrong_option_is_named(option, message):
    with pytest.raises(InvalidInputError, match=message):
        Queue().with_options("slurm", [option])


def test_a_wrong_table_is_named_and_a_right_one_changes_no_fingerprint(tmp_path):
    with pytest.raises(FormatError, match=r"simulators.toy.queue.memory: 'x' is not an amount"):
        register(tmp_path, queue={"memory": "x"})
    assert register(tmp_path, queue={"cores": 2}).fingerprint() == register(tmp_path).fingerprint()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--queue", "lsf"], "queue: bsub is not on the PATH"),
        (["--queue-option", "memory=1G"], "--queue-option: has no queue to apply to"),
    ],
)
def test_runs_that_were_meant_for_a_queue_do_not_run_here(tmp_path, capsys, arguments, message):
    assert etda("run", pest_case(tmp_path), *arguments) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "case.etda").exists()


def test_a_built_in_model_has_no_queue(tmp_path, capsys):
    request = EXAMPLES / "aquifer/request.json"
    assert etda("run", request, "--queue", "slurm", "--folder", tmp_path) == 1
    assert "--queue: takes only a simulator's runs" in capsys.readouterr().err


def test_resuming_keeps_the_queue_and_takes_changes_to_it(commands, tmp_path, capsys):
    case, option = pest_case(tmp_path / "model"), "--queue-option"
    first = ["--queue", "slurm", option, "account=a", option, "partition=wrong", "--jobs", 3]
    assert etda("run", case, "--members", 4, "--method", "etkf", *first) == 1
    capsys.readouterr()
    write(tmp_path / "bin", {"sbatch": f'#!/bin/sh\necho "$@" > {tmp_path}/asked; exit 1'})

    assert etda("run", case, "--resume", option, "partition=right") == 1

    asked = set((tmp_path / "asked").read_text().split())
    assert {"--partition=right", "--account=a", "--array=1-4%3"} < asked
    assert etda("run", case, "--resume", "--queue", "local") == 0


@pytest.mark.parametrize(
    ("lines", "queue"),
    [
        (
            "QUEUE_SYSTEM SLURM\nQUEUE_OPTION SLURM PARTITION p\nQUEUE_OPTION LSF LSF_QUEUE q\n"
            "MAX_RUNNING 9\nQUEUE_OPTION SLURM MAX_RUNNING 5\nQUEUE_OPTION SLURM MAX_RUNTIME 600\n"
            "QUEUE_OPTION SLURM EXCLUDE_HOST a,b\nQUEUE_OPTION SLURM SBATCH own\nNUM_CPU 4",
            {"system": "slurm", "partition": "p", "max_running": 5, "time": "600s", "cores": 4}
            | {"flags": ["--exclude", "a,b"], "commands": {"sbatch": "own"}},
        ),
        (
            "QUEUE_SYSTEM LSF\nQUEUE_OPTION LSF LSF_RESOURCE select[x86] order[ut]\nMAX_RUNNING 0\n"
            "QUEUE_OPTION GENERIC PROJECT_CODE c\nREALIZATION_MEMORY 10Gb",
            {"system": "lsf", "account": "c", "memory": "10Gb"}
            | {"flags": ["-R", "select[x86] order[ut]"]},
        ),
        (
            "QUEUE_SYSTEM TORQUE\nQUEUE_OPTION TORQUE QUEUE q\nQUEUE_OPTION TORQUE QUEUE",
            {"system": "pbs"},
        ),
        ("QUEUE_OPTION LOCAL MAX_RUNNING 3\nNUM_CPU 4", {"max_running": 3}),
    ],
)
def test_an_ert_cases_queue_is_followed(commands, tmp_path, lines, queue):
    case = translated(ert_case(tmp_path, lines))
    assert (case.simulator["queue"], case.notes) == (queue, [])


def test_the_chosen_queue_has_its_own_options_and_its_cores(commands, tmp_path):
    lines = "QUEUE_OPTION SLURM PARTITION p\nQUEUE_OPTION SLURM SACCT x\nNUM_CPU 4\n"
    path = ert_case(tmp_path, f"{lines}FORWARD_MODEL FLOW")
    there, here = translated(path, queue="slurm"), translated(path)
    assert there.simulator["queue"] == {"system": "slurm", "partition": "p", "cores": 4}
    assert there.notes[0].endswith(": QUEUE_OPTION SACCT.")
    threads = [case.simulator["steps"][-1]["command"][-1] for case in (there, here)]
    assert threads == ["--threads-per-process=4", "--threads-per-process=1"]


def test_a_wrong_value_in_an_ert_case_is_refused_with_its_line(commands, tmp_path):
    with pytest.raises(InvalidInputError, match=r"line 7: REALIZATION_MEMORY: 'much' is not"):
        translated(ert_case(tmp_path, "QUEUE_SYSTEM SLURM\nREALIZATION_MEMORY much"))


def test_without_its_scheduler_a_case_runs_here_within_max_running(tmp_path, capsys):
    lines = "QUEUE_SYSTEM LSF\nQUEUE_OPTION LSF MAX_RUNNING 1\nINSTALL_JOB A a\nFORWARD_MODEL A"
    script = f"#!/bin/sh\nflock -n {tmp_path}/licence sleep 0.1"
    case = ert_case(tmp_path, lines, files={"a": "EXECUTABLE a.sh", "a.sh": script})
    assert etda("run", case, "--jobs", 4, "--method", "none") == 0
    printed = capsys.readouterr()
    assert "asks for LSF, but bsub is not on the PATH, so the members run on this" in printed.err
    assert "4 members, 4 model runs" in printed.out
