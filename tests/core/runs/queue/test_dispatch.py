"""What a real Slurm cannot be made to do at will. The tests play the scheduler and the jobs."""

import os
import threading
import time
from functools import partial
from types import SimpleNamespace

import pytest

from etda_core.errors import ComputationError
from etda_core.models.simulators.queue import Queue
from etda_core.runs.queue import arrays, dispatch, job
from etda_core.runs.queue.dispatch import Dispatch, withdraw
from etda_core.runs.queue.executor import Queued
from etda_core.runs.queue.folder import Done, QueueFolder, Ticket
from etda_core.support.processes import run_command
from tests.core.cases.kit import write
from tests.end_to_end.harness import eventually

COMMAND = """#!/bin/sh
cd "$(dirname "$0")"; name=$(basename "$0")
[ -e $name.error ] && cat $name.error >&2 && exit 1
case "$*" in *--array=1-[0-9][0-9][0-9]*) echo "Invalid job array specification" >&2; exit 1;; esac
echo "$@" >> $name.calls
[ $name != squeue ] || cat listing
"""
OUTAGE = "error: Unable to contact slurm controller (connect failure)"


class Stage:
    """A round of runs, a clock, and a Slurm that lists what it is told to."""

    def __init__(self, path, clock):
        self.bin, self.folder, self._clock = path / "bin", QueueFolder(path / "queue"), clock
        write(self.bin, dict.fromkeys(("sbatch", "squeue", "scancel"), COMMAND) | {"listing": ""})

    def offer(self, runs, **options):
        self.queue = Queue(system="slurm", **options)
        self.dispatch = Dispatch(self.queue, self.folder.path)
        self.dispatch.offer(0, abs, {run: partial(tuple, [-run]) for run in range(runs)})
        return self.after(0)

    def after(self, seconds):
        """Return the runs that have ended by then."""
        self._clock.now += seconds
        return dict(self.dispatch.collect())

    def calls(self, name):
        path = self.bin / f"{name}.calls"
        return path.read_text().splitlines() if path.exists() else []

    @property
    def arrays(self):
        return [call.partition("--array=")[2].split()[0] for call in self.calls("sbatch")]

    def name(self, array):
        return f"{arrays.read_ledger(self.folder).prefix}{array}"

    def lists(self, *states):
        """Each text has the states of one array's jobs."""
        rows = (
            f"{self.name(array)}|{array}_{number}|{state}|None\n"
            for array, text in enumerate(states, 1)
            for number, state in enumerate(text.split(), 1)
        )
        (self.bin / "listing").write_text("".join(rows))

    def claim(self, earlier_runs=0, array=1):
        ticket = next(ticket for ticket in self.folder.tickets() if not ticket.job)
        claimed = Ticket(ticket.run, f"{self.name(array)}.1", earlier_runs)
        assert self.folder.change(ticket, claimed)
        return claimed

    def finish(self, ticket, seconds=1.0):
        self.folder.write("done", ticket.run, Done("value", seconds))
        self.folder.remove("tickets", ticket.name)


@pytest.fixture
def stage(tmp_path, monkeypatch):
    clock = SimpleNamespace(now=1e9, sleep=lambda seconds: None)
    clock.time = lambda: clock.now
    for module in (arrays, dispatch):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    return Stage(tmp_path, clock)


def test_short_runs_share_jobs(stage):
    stage.offer(200)
    stage.lists("RUNNING " * 4)
    stage.finish(stage.claim(), seconds=1.0)
    stage.after(5)
    assert stage.arrays == ["1-4", "1-6"]


def test_one_quick_run_does_not_keep_long_ones_to_a_few_jobs(stage):
    stage.offer(50)
    stage.lists("RUNNING " * 4)
    stage.finish(stage.claim(), seconds=0.1)
    stage.folder.change(ticket := stage.claim(), ticket._replace(seconds=25))
    stage.after(30)
    assert stage.arrays == ["1-4", "1-45"]


def test_long_runs_get_a_job_each_within_the_limit_and_few_queries(stage):
    stage.offer(90, max_running=10)
    stage.lists("PENDING " * 4, "PENDING " * 54)
    for _ in range(240):
        assert not stage.after(5)
    assert stage.arrays == ["1-4", "1-54%6"]
    assert len(stage.calls("squeue")) < 70
    assert not stage.dispatch.running  # so these 20 minutes count against no run


def test_an_array_that_is_too_large_for_the_site_is_halved(stage):
    stage.offer(300)
    stage.lists("PENDING " * 4)
    stage.after(30)
    assert stage.arrays == ["1-4", "1-74"]


def test_jobs_that_are_no_longer_needed_are_cancelled(stage):
    stage.offer(2)
    stage.claim(), stage.claim()
    stage.lists("RUNNING PENDING")
    stage.after(5)
    assert stage.calls("scancel") == ["1_2"]


@pytest.mark.parametrize(
    ("state", "earlier_runs"),
    [("PREEMPTED", 0), ("NODE_FAIL", 0), ("CANCELLED", 0), ("PENDING", 0), ("TIMEOUT", 1)],
)
def test_a_run_whose_job_is_taken_away_waits_again(stage, state, earlier_runs):
    stage.offer(1)
    for array in range(1, 6):
        ticket = stage.claim(earlier_runs, array)
        stage.lists(*["CANCELLED"] * (array - 1), state)
        assert not stage.after(30) | stage.after(0)
        assert stage.folder.tickets() == [Ticket(ticket.run)]
        stage.lists(*["CANCELLED"] * array)
        stage.after(30 * (state == "PENDING"))
    assert len(stage.arrays) == 6


@pytest.mark.parametrize(
    ("state", "output", "cause"),
    [
        ("OUT_OF_MEMORY", "", "its job ran out of memory"),
        ("TIMEOUT", "", "its job ran out of time (2h)"),
        ("", "*** JOB 1 ON a CANCELLED AT 1 DUE TO TIME LIMIT ***", "its job ran out of time (2h)"),
    ],
)
def test_a_run_that_passes_its_jobs_limits_fails_with_that_cause(stage, state, output, cause):
    stage.offer(1, time="2h")
    (stage.folder.jobs / f"{stage.claim().job}.out").write_text(output)
    stage.lists(state)
    (done,) = (stage.after(31) | stage.after(0)).values()
    assert (done.cause, done.value.log.decode(), len(stage.arrays)) == (cause, output, 1)


def test_a_run_that_keeps_crashing_its_job_fails(stage):
    stage.offer(1)
    for array in (1, 2, 3):
        stage.claim(array=array)
        stage.lists(*["FAILED"] * array)
        assert not stage.after(30)
    assert stage.after(0)[0].cause == "its job was lost 3 times (FAILED)"


@pytest.mark.parametrize("shows_ticket", [True, False])
@pytest.mark.parametrize("comes", [True, False])
def test_late_output_is_waited_for_but_not_for_ever(stage, shows_ticket, comes):
    stage.offer(1)
    ticket = stage.claim()
    if not shows_ticket:
        stage.folder.remove("tickets", ticket.name)
    stage.lists("COMPLETED")
    assert not stage.after(5) | stage.after(110)
    assert len(stage.arrays) == 1
    if comes:
        stage.finish(ticket)
    assert list(stage.after(30)) == [0] * comes
    assert len(stage.arrays) == 2 - comes


def test_an_hour_without_the_scheduler_loses_nothing(stage):
    stage.offer(2, max_running=1)
    ticket = stage.claim()
    (stage.bin / "squeue.error").write_text(OUTAGE)
    for _ in range(12):
        assert not stage.after(300)
    assert (
        stage.dispatch.describe(0) == f"1 waiting, 1 running, 0 done (waiting for Slurm: {OUTAGE})"
    )
    assert stage.dispatch.running == {0: 0}  # A job that says nothing does not become overdue.
    stage.finish(ticket)
    assert list(stage.after(30)) == [0]
    assert stage.arrays == ["1-2%1"]


@pytest.mark.parametrize("was_accepted", [True, False])
def test_an_array_whose_answer_was_lost_is_submitted_again_only_if_absent(stage, was_accepted):
    (stage.bin / "sbatch.error").write_text("Socket timed out on send/recv operation")
    stage.offer(1)
    (stage.bin / "sbatch.error").unlink()
    stage.lists("PENDING" * was_accepted)
    stage.after(5)
    assert len(stage.arrays) == 1 - was_accepted


def test_jobs_that_cannot_start_stop_the_match_with_what_they_printed(stage):
    stage.offer(1)
    stage.lists("FAILED", "FAILED", "FAILED")
    (stage.folder.jobs / f"{stage.name(3)}.1.out").write_text("python: not found")
    with pytest.raises(ComputationError, match=r"(?s)must see etda's Python.*python: not found"):
        for _ in range(3):
            stage.after(5)


def test_withdrawing_keeps_only_what_succeeded(stage):
    stage.offer(3)
    stage.finish(stage.claim())
    stage.folder.write("done", stage.claim().run, Done(None, 1.0, "failed"))
    stage.lists("RUNNING PENDING COMPLETED")
    withdraw(stage.folder.path)
    assert stage.calls("scancel") == ["1_1 1_2"]
    assert list(stage.offer(3)) == [0]
    assert len(stage.folder.tickets()) == 2


def test_a_scheduler_that_is_away_at_the_end_costs_only_a_warning(stage, caplog):
    stage.offer(1)
    (stage.bin / "squeue.error").write_text(OUTAGE)
    Queued(stage.queue, stage.folder.path).close()
    assert "could not be cancelled" in caplog.text
    assert not stage.folder.tickets()


def sleep(folder):
    return run_command(["sleep", "200"], folder=folder, environment={}, time_limit=200, output=len)


def test_a_job_reports_its_runs_time_and_stops_one_that_is_given_up(stage, tmp_path):
    stage.dispatch = Dispatch(Queue(system="slurm"), stage.folder.path)
    stage.dispatch.offer(0, sleep, {0: lambda: (tmp_path,)})
    thread = threading.Thread(target=job.Job(stage.folder, "name", 1.0).serve)
    thread.start()
    eventually(lambda: not stage.after(0) and stage.dispatch.running.get(0))
    stage.dispatch.give_up(0)
    assert stage.after(0)[0].cause == "the run was stopped"
    stage.folder.ledger.unlink()
    thread.join(100)
    assert not thread.is_alive()


def test_a_job_takes_no_run_that_it_may_lack_the_time_for(stage):
    Dispatch(Queue(system="slurm"), stage.folder.path).offer(
        0, time.sleep, dict.fromkeys((0, 1), lambda: (0.1,))
    )
    job.Job(stage.folder, "name", 0.3).serve()
    assert (len(stage.folder.names("done")), len(stage.folder.tickets())) == (1, 1)


@pytest.mark.parametrize(
    ("groups", "path"),
    [
        ("0::/slurm/job_7\n", "slurm/job_7/memory.events"),
        ("5:cpu:/\n4:memory:/job_7\n0::/\n", "memory/job_7/memory.oom_control"),
    ],
)
def test_kills_for_memory_are_read_from_either_kind_of_control_group(tmp_path, groups, path):
    assert job.memory_kills(tmp_path) == 0
    counters = "oom_kill_disable 0\noom 5\noom_kill 2\n"
    write(tmp_path, {"proc/self/cgroup": groups, f"sys/fs/cgroup/{path}": counters})
    assert job.memory_kills(tmp_path) == 2
