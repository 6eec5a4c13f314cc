"""Submitting, listing and cancelling arrays of jobs, by each scheduler's own commands.

PSI/J has no arrays, and fails every job when three queries in a row do. submitit knows only Slurm,
and needs its accounting. Parsl's nodes connect back over the network.
"""

import getpass
import json
import math
import os
import re
import shutil
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple, TypeAlias

from etda_core.errors import EtdaError, InvalidInputError
from etda_core.models.simulators.queue import Queue
from etda_core.models.simulators.registry import SECRET_PREFIXES
from etda_core.models.simulators.running import last_lines

Ending: TypeAlias = Literal["memory", "time", "evicted", "failed"]

_ANSWER_SECONDS = 60
_UNSET = (*SECRET_PREFIXES, "SQUEUE_", "SCANCEL_")
"""A scheduler stores a job's environment. The last two would hide jobs from a query."""


class SchedulerError(EtdaError):
    """A command failed, with this text."""

    @property
    def is_outage(self) -> bool:
        return self._says(
            "timed out|unable to contact|cannot connect|connection re|zero bytes|temporarily"
            "|try again|not responding|is down|communication|standby mode"
        )

    @property
    def is_about_size(self) -> bool:
        """Whether a smaller array might be accepted."""
        return self._says("maxsubmit|job array|array (size|job exceeds)|threshold|would exceed")

    def _says(self, pattern: str) -> bool:
        return bool(re.search(pattern, str(self), re.IGNORECASE))


class Job(NamedTuple):
    array: str
    number: int
    """In its array, from 1."""
    id: str
    state: Literal["waiting", "running", "ended"]
    detail: str
    """The scheduler's own words for why it waits, or how it ended."""

    @property
    def name(self) -> str:
        return f"{self.array}.{self.number}"


class Scheduler(ABC):
    title: ClassVar[str]
    programs: ClassVar[tuple[str, str, str]]
    """Those that submit, list and cancel."""
    number_variable: ClassVar[str]
    endings: ClassVar[dict[Ending, str]]
    """What a job's state or its output holds after each. The first that is found counts."""

    def __init__(self, queue: Queue) -> None:
        self._queue = queue
        self._submit, self._list, self._cancel = (
            queue.commands.get(name, name) for name in self.programs
        )

    def absent_program(self) -> str | None:
        programs = self._submit, self._list, self._cancel
        return next((one for one in programs if not shutil.which(one)), None)

    def require_programs(self) -> None:
        if program := self.absent_program():
            remedy = f"Run etda where {self.title}'s commands are, or choose the queue local."
            raise InvalidInputError("queue", f"{program} is not on the PATH", remedy)

    def submit(self, folder: Path, array: str, size: int, at_once: int) -> None:
        """Run the folder's ARRAY.sh `size` times, with each job's output in ARRAY.NUMBER.out."""
        numbers = (f"1-{size}", f"%{at_once}" * (at_once < size))
        self._call([self._submit, *self._arguments(folder, array, *numbers)], folder)

    @abstractmethod
    def _arguments(
        self, folder: Path, array: str, numbers: str, throttle: str
    ) -> Iterator[str]: ...

    @abstractmethod
    def jobs(self, prefix: str) -> list[Job]:
        """Return this user's whose arrays' names start so. Ended ones may have been forgotten."""

    def cancel(self, jobs: Sequence[Job]) -> None:
        self._call([self._cancel, *(job.id for job in jobs)])

    def ending(self, text: str) -> Ending | None:
        found = (one for one, pattern in self.endings.items() if re.search(pattern, text))
        return next(found, None)

    def _call(self, command: list[str], folder: Path | None = None) -> str:
        variables = {name: one for name, one in os.environ.items() if not name.startswith(_UNSET)}
        try:
            done = subprocess.run(
                command,
                executable=Path(shutil.which(command[0]) or command[0]).absolute(),
                cwd=folder,
                env=variables | ({"PWD": str(folder)} if folder else {}),
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_ANSWER_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise SchedulerError(f"{command[0]} timed out") from None
        except OSError as error:
            raise SchedulerError(f"{command[0]}: {error.strerror}") from None
        if done.returncode:
            said = " ".join(last_lines(done.stderr or done.stdout, 4).split())
            raise SchedulerError(said or f"{command[0]} exited with code {done.returncode}")
        return done.stdout.decode(errors="replace")


def _given(flag: str, value: object, form: str = "{}") -> list[str]:
    return [] if value is None else [flag, form.format(value)]


class Slurm(Scheduler):
    title, programs, number_variable = (
        "Slurm",
        ("sbatch", "squeue", "scancel"),
        "SLURM_ARRAY_TASK_ID",
    )
    endings: ClassVar[dict[Ending, str]] = {
        "time": "TIMEOUT|DUE TO TIME LIMIT",
        "memory": "OUT_OF_MEMORY|exceeded (virtual )?memory limit|Exceeded job memory|oom.kill",
        "evicted": "CANCELLED|PREEMPTED|NODE_FAIL|BOOT_FAIL|DEADLINE|REVOKED",
        "failed": "FAILED",
    }

    def _arguments(self, folder: Path, array: str, numbers: str, throttle: str) -> Iterator[str]:
        queue = self._queue
        yield from ("--nodes=1", "--ntasks=1", f"--cpus-per-task={queue.cores}", "--export=ALL")
        minutes = queue.seconds and math.ceil(queue.seconds / 60)
        asked = {"partition": queue.partition, "account": queue.account, "time": minutes}
        asked["mem"] = queue.megabytes and f"{queue.megabytes}M"
        yield from (f"--{flag}={value}" for flag, value in asked.items() if value)
        yield from queue.flags
        yield from (f"--job-name={array}", f"--array={numbers}{throttle}")
        # Slurm reads % in the whole path, even from a relative one, and cannot take a backslash.
        output = f"{str(folder).replace('%', '%%')}/{array}.%a.out"
        yield from ("--output", os.devnull if "\\" in output else output, f"{array}.sh")

    def jobs(self, prefix: str) -> list[Job]:
        flags = ["--all", "--array", "--noheader", "--states=all", "--format=%j|%i|%T|%r"]
        listed, jobs = self._call([self._list, f"--user={os.getuid()}", *flags]), []
        for array, id, number, state, reason in re.findall(
            rf"^({prefix}\d+)\|(\d+_(\d+))\|(\w+)\|(.*)$", listed, re.MULTILINE
        ):
            if state.startswith(("PENDING", "REQUEUE", "SPECIAL_EXIT", "RESV_DEL_HOLD")):
                jobs.append(Job(array, int(number), id, "waiting", reason.removeprefix("None")))
            else:
                has_ended = state == "COMPLETED" or self.ending(state)
                jobs.append(Job(array, int(number), id, "ended" if has_ended else "running", state))
        return jobs


class Lsf(Scheduler):
    title, programs, number_variable = "LSF", ("bsub", "bjobs", "bkill"), "LSB_JOBINDEX"
    endings: ClassVar[dict[Ending, str]] = {
        "time": "TERM_RUNLIMIT|TERM_CPULIMIT",
        "memory": "TERM_MEMLIMIT|TERM_SWAP",
        "evicted": "TERM_(?!CWD_NOTEXIST|PRE_EXEC_FAIL|UNKNOWN)|ZOMBI",
        "failed": "EXIT",
    }

    def _arguments(self, folder: Path, array: str, numbers: str, throttle: str) -> Iterator[str]:
        queue = self._queue
        yield from ("-J", f"{array}[{numbers}]{throttle}", "-o", f"{array}.%I.out")
        yield from _given("-q", queue.partition) + _given("-P", queue.account)
        yield from _given("-W", queue.seconds and math.ceil(queue.seconds / 60))
        yield from _given("-M", queue.megabytes, "{}MB")
        # A section may be given only once, so that of the flags stands.
        own = " ".join(queue.flags)
        if queue.megabytes and "rusage[" not in own:
            yield from ("-R", f"rusage[mem={queue.megabytes}MB]")
        if queue.cores > 1 and "span[" not in own:
            yield from ("-R", "span[hosts=1]")
        yield from ("-n", str(queue.cores), *queue.flags, "/bin/sh", f"{array}.sh")

    def jobs(self, prefix: str) -> list[Job]:
        columns = "jobid job_name stat exit_reason"
        try:
            listed = self._call([self._list, "-a", "-J", f"{prefix}*", "-o", columns, "-json"])
            records = json.loads(listed)["RECORDS"]
        except (SchedulerError, ValueError, KeyError) as error:
            if re.search("is not found|No .*job found", str(error)):
                return []
            raise SchedulerError(str(error)) from None
        jobs = []
        for record in records:
            if named := re.fullmatch(rf"({prefix}\d+)\[(\d+)\]", record.get("JOB_NAME", "")):
                state, id = record["STAT"], f"{record['JOBID']}[{named[2]}]"
                job = Job(named[1], int(named[2]), id, "running", "")
                if state in ("PEND", "PSUSP"):
                    job = job._replace(state="waiting")
                elif state in ("DONE", "EXIT", "ZOMBI"):
                    job = job._replace(state="ended", detail=f"{state} {record['EXIT_REASON']}")
                jobs.append(job)
        return jobs


class Pbs(Scheduler):
    """OpenPBS and PBS Professional. Not every site keeps a history, so the output tells the end."""

    title, programs, number_variable = "PBS", ("qsub", "qstat", "qdel"), "PBS_ARRAY_INDEX"
    endings: ClassVar[dict[Ending, str]] = {
        "time": "job killed: (walltime|cput)",
        "memory": "job killed: v?mem|Cgroup mem(sw)? limit exceeded",
    }

    def _arguments(self, folder: Path, array: str, numbers: str, throttle: str) -> Iterator[str]:
        queue = self._queue
        if numbers == "1-1":  # An array needs two jobs.
            yield from ("-o", f"{array}.1.out")
        else:
            yield from ("-o", f"{array}.^array_index^.out", "-r", "y", "-J", numbers + throttle)
        memory = f":mem={queue.megabytes}mb" if queue.megabytes else ""
        yield from ("-V", "-j", "oe", "-l", f"select=1:ncpus={queue.cores}{memory}")
        yield from _given("-q", queue.partition) + _given("-A", queue.account)
        yield from _given("-l", queue.seconds, "walltime={}")
        yield from (*queue.flags, "-N", array, f"{array}.sh")

    def jobs(self, prefix: str) -> list[Job]:
        listed, jobs = self._call([self._list, "-t", "-w", "-u", getpass.getuser()]), []
        # The id, the user, the queue, the name, five more columns and the state.
        row = rf"^(\d+(?:\[(\d+)\])?)(?:\.\S*)? +(?:\S+ +){{2}}({prefix}\d+) +(?:\S+ +){{5}}(\w) "
        for id, number, array, state in re.findall(row, listed, re.MULTILINE):
            job = Job(array, int(number or 1), id, "waiting" if state in "QHWT" else "running", "")
            jobs.append(job._replace(state="ended") if state in "XF" else job)
        return jobs


def scheduler_of(queue: Queue) -> Scheduler:
    kinds: dict[str, type[Slurm | Lsf | Pbs]] = {"slurm": Slurm, "lsf": Lsf, "pbs": Pbs}
    return kinds[queue.system](queue)
