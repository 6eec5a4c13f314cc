"""What `etda doctor` looks at. One fault does not hide the others."""

import difflib
import logging
import os
import shutil
import socket
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from redis import AuthenticationError, RedisError, ResponseError

from etda_core.errors import EtdaError, InvalidInputError
from etda_core.models.simulators.queue import Queue
from etda_core.models.simulators.registry import Simulator, load_simulators
from etda_core.models.simulators.steps import RunStep
from etda_core.runs.queue.executor import Queued
from etda_core.support.limits import Limits
from etda_service.api.access import Access
from etda_worker.broker import IGNORED_VARIABLES
from etda_worker.connection import RedisAddress
from etda_worker.records.records import Records
from etda_worker.settings import DEFAULT_DATA_DIR, Settings
from etda_worker.store import open_store
from etda_worker.store.checking import check_store

_PLACES = ("ETDA_DATA_DIR", "ETDA_STORE_URL", "ETDA_SIMULATORS")
_NUMBERS = ("ETDA_CORES", "ETDA_EXPIRE_SECONDS", "ETDA_LEASE_SECONDS", *Limits.variables())
_KNOWN = (
    *_PLACES,
    *_NUMBERS,
    *("ETDA_REDIS_URL", "ETDA_CACHE_DIR", "ETDA_LOG_LEVEL", "ETDA_SAMPLE_DATA"),
    *("ETDA_API_KEYS", "ETDA_ALLOW_OPEN_ACCESS", "ETDA_ALLOWED_HOSTS", "ETDA_URL", "ETDA_API_KEY"),
)
_JOB_SECONDS = 60
_UNUSED_URL = "unix:///dev/null"
"""Lets the other settings be read where Redis's is wrong or absent."""


@dataclass(frozen=True)
class Finding:
    verdict: Literal["ok", "warning", "FAULT", "skipped"]
    text: str
    remedy: str = ""

    @classmethod
    def of(cls, error: InvalidInputError) -> Self:
        return cls("FAULT", f"{error.field}: {error.cause}", error.remedy)


def examine(environment: Mapping[str, str]) -> Iterator[tuple[str, Finding]]:
    """Yield each finding with the part that it is about."""
    faults = list(_settings(environment))
    for finding in faults or [Finding("ok", "every setting can be read")]:
        yield "settings", finding
    usable = {name: environment[name] for name in _PLACES if name in environment}
    numbers = (name for name in _NUMBERS if name in environment)
    usable |= {name: environment[name] for name in numbers if not _refusal(environment, name)}
    usable["ETDA_REDIS_URL"] = _UNUSED_URL
    yield from _queue(environment, usable)
    settings = Settings.from_environment(usable)
    yield "store", _store(settings)
    yield from _simulators(settings)


def _refusal(environment: Mapping[str, str], name: str) -> InvalidInputError | None:
    """Read one setting on its own."""
    try:
        Settings.from_environment({"ETDA_REDIS_URL": _UNUSED_URL, name: environment.get(name, "")})
    except InvalidInputError as error:
        return error
    return None


def _settings(environment: Mapping[str, str]) -> Iterator[Finding]:
    for name in _NUMBERS:
        if error := _refusal(environment, name):
            yield Finding.of(error)
    try:
        Access.from_environment(environment)
    except InvalidInputError as error:
        yield Finding.of(error)
    if environment.get("ETDA_LOG_LEVEL", "info").upper() not in logging.getLevelNamesMapping():
        yield Finding("warning", "ETDA_LOG_LEVEL is not a level", "Use debug, info or warning.")
    for name in sorted(environment):
        if name in IGNORED_VARIABLES:
            yield Finding("ok", f"{name} is set, and etda ignores it")
        elif name.startswith("ETDA_") and name not in _KNOWN:
            (nearest,) = difflib.get_close_matches(name, _KNOWN, n=1, cutoff=0)
            yield Finding("warning", f"{name} is not a setting", f"The nearest is {nearest}.")


def _queue(environment: Mapping[str, str], usable: dict[str, str]) -> Iterator[tuple[str, Finding]]:
    data_dir = Path(environment.get("ETDA_DATA_DIR") or DEFAULT_DATA_DIR).resolve()
    url = given = environment.get("ETDA_REDIS_URL", "")
    if not given:
        with suppress(OSError):
            url = (data_dir / "redis" / "url").read_text()
    try:
        settings = Settings.from_environment(usable | {"ETDA_REDIS_URL": url})
        with settings.redis.client() as client:
            client.ping()
            yield "redis", Finding("ok", f"answers at {settings.redis}")
            client.eval("return 1", 0)
            for finding in _durability(client):
                yield "redis", finding
        yield from _workers(Records(settings))
        return
    except (InvalidInputError, RedisError) as error:
        if not given:
            text = f"ETDA_REDIS_URL is not set, and no etda serve is running in {data_dir}"
            remedy = "Start etda serve, name its folder with --data-dir, or set ETDA_REDIS_URL."
            yield "redis", Finding("FAULT", text, remedy)
        elif isinstance(error, InvalidInputError):
            yield "redis", Finding.of(error)
        else:
            yield "redis", _redis_fault(settings.redis, error)
    yield "workers", Finding("skipped", "they are found through Redis")


def _redis_fault(address: RedisAddress, error: RedisError) -> Finding:
    if isinstance(error, AuthenticationError):
        remedy = "Put the right password in ETDA_REDIS_URL: redis://:password@host:6379/0."
    elif isinstance(error, ResponseError):
        remedy = "Name a database that exists, and a user who may run scripts on all keys."
    else:
        remedy = "Start Redis, or correct ETDA_REDIS_URL. A server with TLS needs rediss://."
    return Finding("FAULT", f"cannot be used at {address}: {error}", remedy)


def _durability(client: Any) -> Iterator[Finding]:
    try:
        info = client.info()
    except ResponseError:
        remedy = "Make sure of appendonly yes, appendfsync always and maxmemory-policy noeviction."
        yield Finding("warning", "does not tell its configuration", remedy)
        return
    if info.get("cluster_enabled"):
        yield Finding("FAULT", "is a cluster", "Use a single server.")
    if info.get("role") == "slave":
        yield Finding("FAULT", "is a replica", "Point ETDA_REDIS_URL at the primary.")
    yield _persistence(client, info)
    policy = info.get("maxmemory_policy")
    if policy == "noeviction":
        yield Finding("ok", "never evicts a key")
    else:
        text = f"may drop keys when its memory is full: maxmemory-policy is {policy}"
        yield Finding("FAULT", text, "Set maxmemory-policy noeviction.")


def _persistence(client: Any, info: Mapping[str, Any]) -> Finding:
    if not info.get("aof_enabled"):
        text = "would lose accepted jobs in a restart: appendonly is off"
        return Finding("FAULT", text, "Set appendonly yes and appendfsync always.")
    if info.get("aof_last_write_status", "ok") != "ok":
        return Finding("FAULT", "cannot write its append-only file", "Make room on its disk.")
    syncing = "not told"
    with suppress(ResponseError, KeyError):  # hosted servers often forbid CONFIG
        syncing = client.config_get("appendfsync")["appendfsync"]
    if syncing != "always":
        text = f"may lose the latest jobs in a power cut: appendfsync is {syncing}"
        return Finding("warning", text, "Set appendfsync always.")
    return Finding("ok", "writes every change to disk")


def _workers(records: Records) -> Iterator[tuple[str, Finding]]:
    gauges = records.gauges()
    if gauges.workers:
        yield "workers", Finding("ok", f"{len(gauges.workers)} alive, {gauges.running} busy")
    else:
        remedy = "Start etda worker with these settings."
        yield "workers", Finding("FAULT", "none is alive, so jobs would wait", remedy)
    if gauges.undeleted:
        text = f"deletes that it refused are waiting: {gauges.undeleted}"
        yield "store", Finding("warning", text, "The workers' logs name them and the cause.")


def _store(settings: Settings) -> Finding:
    folder = settings.data_dir
    absent = [path for path in (folder / "scratch", folder, *folder.parents) if not path.exists()]
    try:
        store = open_store(settings)
        try:
            check_store(store)
        finally:
            # A folder left by this user might be closed to the service's.
            with suppress(OSError):
                for path in (store.scratch, *absent):
                    path.rmdir()
    except InvalidInputError as error:
        return Finding.of(error)
    return Finding("ok", f"{store}: a file was written, read, listed and deleted")


def _simulators(settings: Settings) -> Iterator[tuple[str, Finding]]:
    try:
        simulators = load_simulators(settings.simulators)
    except InvalidInputError as error:
        yield "simulator", Finding.of(error)
        return
    here, by_queue = list[Simulator](), defaultdict[str, list[Simulator]](list)
    for one in simulators.values():
        (by_queue[one.queue.model_dump_json()] if one.queue.is_cluster else here).append(one)
    if not ((found := _programs(here)) or by_queue):
        found = [Finding("ok", "no program is registered")]
    yield from (("simulator", finding) for finding in found)
    within = settings.data_dir if settings.data_dir.is_dir() else None
    for some in by_queue.values():
        yield from try_queue(some[0].queue, some, within)


def try_queue(
    queue: Queue, simulators: Sequence[Simulator] = (), within: Path | None = None
) -> Iterator[tuple[str, Finding]]:
    """Run one job, which looks for the simulators' programs on its node."""
    deadline, where = time.monotonic() + _JOB_SECONDS, f"a job on {queue.system}"

    def stop_if_late(state: str) -> None:
        if time.monotonic() > deadline:
            raise TimeoutError(state)

    try:
        with tempfile.TemporaryDirectory(".etda", "doctor-", within or Path.cwd()) as folder:
            done = Queued(queue, Path(folder)).call(_on_a_node, simulators, show=stop_if_late)
    except TimeoutError as late:
        text = f"{where} had not run after {_JOB_SECONDS} s, and was cancelled: {late}"
        yield "queue", Finding("warning", text, "etda check --queue waits for as long as it takes.")
    except (EtdaError, OSError) as error:
        yield "queue", Finding("FAULT", str(error))
    else:
        if done.cause:
            yield "queue", Finding("FAULT", f"{where} failed: {done.cause}")
            return
        yield "queue", Finding("ok", f"{where} ran on {done.value[0]}")
        yield from (("simulator", finding) for finding in done.value[1])


def _on_a_node(simulators: Sequence[Simulator]) -> tuple[str, list[Finding]]:
    return socket.gethostname(), _programs(simulators)


def _programs(simulators: Sequence[Simulator]) -> list[Finding]:
    found = (_program(one, *start) for one in simulators for start in _starts(one))
    return list(dict.fromkeys(found))


def _starts(simulator: Simulator) -> Iterator[tuple[str, str]]:
    """Yield each program with the PATH that it is started on."""
    path = simulator.environment.get("PATH", os.environ.get("PATH", os.defpath))
    if simulator.command:
        yield simulator.command[0], path
    for step in simulator.steps:
        if isinstance(step, RunStep):
            folders = step.environment.get("PATH", path), str(Path(sys.executable).parent)
            yield step.command[0], os.pathsep.join(folders)


def _program(simulator: Simulator, program: str, path: str) -> Finding:
    """Look for it as a member's run would, without starting it."""
    name = simulator.name
    if "/" not in program:
        if found := shutil.which(program, path=path):
            return Finding("ok", f"{name}: {found}")
        remedy = "Install it on each worker, or give its whole path in command."
        return Finding("FAULT", f"{name}: {program} is not on the PATH", remedy)
    file = Path(program)
    if not file.is_absolute():
        # It starts in a folder of copies.
        copied = {Path(source).name: Path(source) for source in simulator.files}
        if not file.parts or file.parts[0] not in copied:
            remedy = "List it under files, or give its path from {here}."
            text = f"{name}: {program} is not among its files"
            # An earlier step may make it.
            return Finding("warning" if simulator.steps else "FAULT", text, remedy)
        file = copied[file.parts[0]].joinpath(*file.parts[1:])
    if not file.is_file():
        return Finding("FAULT", f"{name}: {file} does not exist", "Correct its command.")
    if not os.access(file, os.X_OK):
        return Finding("FAULT", f"{name}: {file} is not executable", "Use chmod +x on it.")
    return Finding("ok", f"{name}: {file}")
