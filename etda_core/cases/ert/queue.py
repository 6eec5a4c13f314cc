"""QUEUE_SYSTEM, QUEUE_OPTION and what a realization asks for, as the simulator's `queue`."""

import re
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from etda_core.cases.base import Case, Choices
from etda_core.cases.ert.config import Config
from etda_core.formats.ert.config.statements import Statement
from etda_core.formats.faults import quoted
from etda_core.models.simulators.queue import Queue
from etda_core.runs.queue.schedulers import scheduler_of
from etda_core.spec.parsing import describe_fault

_SYSTEMS = {"LOCAL": "local", "SLURM": "slurm", "LSF": "lsf", "TORQUE": "pbs"}
_FIELDS = {
    **dict.fromkeys(("PARTITION", "LSF_QUEUE", "QUEUE", "QUEUE_NAME"), "partition"),
    **dict.fromkeys(("REALIZATION_MEMORY", "MEMORY", "MEMORY_PER_JOB"), "memory"),
    "PROJECT_CODE": "account",
}
_FLAGS = {
    ("slurm", "INCLUDE_HOST"): "--nodelist",
    ("slurm", "EXCLUDE_HOST"): "--exclude",
    ("slurm", "MEMORY_PER_CPU"): "--mem-per-cpu",
    ("lsf", "LSF_RESOURCE"): "-R",
    ("pbs", "CLUSTER_LABEL"): "-l",
}
_COMMANDS = (
    *("SBATCH", "SQUEUE", "SCANCEL"),
    *("BSUB_CMD", "BJOBS_CMD", "BKILL_CMD", "QSUB_CMD", "QSTAT_CMD", "QDEL_CMD"),
)


def add_queue(case: Case, config: Config, choices: Choices) -> None:
    """Call it before the steps are translated, since it defines <NUM_CPU>."""
    stated = "local"
    if statement := config.last("QUEUE_SYSTEM"):
        if (name := statement.take(1)[0].upper()) in _SYSTEMS:
            stated = _SYSTEMS[name]
        elif not choices.queue:
            case.notes.append(f"etda has no queue {quoted(name)}, so the members run here.")
    system = stated if choices.queue in (None, "local") else choices.queue
    options = _options(config, system)
    commands = {
        name.lower().removesuffix("_cmd"): options.pop(name).arguments[0]
        for name in _COMMANDS
        if name in options and system != "local"
    }
    table: dict[str, Any] = {"system": choices.queue or system, "commands": commands}
    queue = Queue.model_validate(table)
    if not choices.queue and queue.is_cluster and (absent := scheduler_of(queue).absent_program()):
        cause = f"The case asks for {scheduler_of(queue).title}, but {absent} is not on the PATH"
        case.notes.append(f"{cause}, so the members run on this machine.")
        table["system"] = "local"
    limits = [options.pop("MAX_RUNNING", None)]
    if table["system"] == "local":
        limits.append(_options(config, "local").get("MAX_RUNNING"))
        table = {}
    else:
        for option in options.values():
            with case.gathering():
                table |= _checked(option, _follow(case, option, table))
        cores = Queue.model_validate(table).with_options(None, choices.queue_options or ()).cores
        config.defines["<NUM_CPU>"] = str(cores)
    most = min(filter(None, (one.whole() for one in limits if one)), default=None)
    table["max_running"] = most and min(most, 2**31)
    case.simulator["queue"] = {key: value for key, value in table.items() if value} or None


def _options(config: Config, system: str | None) -> dict[str, Statement]:
    """Return each by its name, with one argument. As in ERT, a queue's own outranks a keyword."""
    keywords = config.all("MAX_RUNNING", "NUM_CPU", "REALIZATION_MEMORY")
    options = {one.keyword: one for one in keywords}
    for statement in config.all("QUEUE_OPTION"):
        kind, name, *words = statement.take(2, max(2, len(statement.arguments)))
        if kind.upper() == "GENERIC" or _SYSTEMS.get(kind.upper()) == system:
            options[name.upper()] = replace(statement, keyword=name.upper(), arguments=words)
    return {
        name: replace(one, arguments=[" ".join(one.arguments)])
        for name, one in options.items()
        if one.arguments
    }


def _follow(case: Case, option: Statement, table: dict[str, Any]) -> dict[str, Any]:
    name, (text,), flags = option.keyword, option.arguments, table.get("flags", [])
    if name in _FIELDS:
        is_bytes = name == "REALIZATION_MEMORY" and text.isdecimal()
        return {_FIELDS[name]: text + "B" * is_bytes}
    if flag := _FLAGS.get((table["system"], name)):
        return {"flags": [*flags, flag, text]}
    match table["system"], name:
        case _, "NUM_CPU":
            return {"cores": option.whole(1)}
        case "slurm", "MAX_RUNTIME":
            seconds = replace(option, arguments=[re.sub(r"\.\d*$", "", text)]).whole()
            return {"time": f"{seconds}s" if seconds else None}
        case "lsf", "EXCLUDE_HOST":
            hosts = " && ".join(f"hname!='{host}'" for host in re.findall(r"[^\s,]+", text))
            return {"flags": [*flags, "-R", f"select[{hosts}]"]} if hosts else {}
    case.unused.append(f"QUEUE_OPTION {name}")
    return {}


def _checked(option: Statement, part: dict[str, Any]) -> dict[str, Any]:
    try:
        Queue.model_validate(part)
    except ValidationError as error:
        fault = describe_fault(error.errors()[0], part)
        raise option.at.fault(f"{option.keyword}: {fault.cause}", fault.remedy) from None
    return part
