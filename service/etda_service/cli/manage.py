"""etda jobs, status, fetch, logs, cancel, finish, delete and forecast, on a service's jobs."""

import json
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import islice
from typing import Any

from etda_core.errors import InvalidInputError
from etda_service.cli.jobs import follow
from etda_service.cli.output import check_output, download_options
from etda_service.cli.request_file import read_request
from etda_service.cli.terminal import print_note, print_outcome, printable
from etda_service.client import Client

_ID_LENGTH = 32
_MOST_CANDIDATES = 5


def jobs(options: Namespace) -> None:
    with Client(options.url) as client:
        found = list(islice(client.jobs(status=options.status), (options.limit or 2**62) + 1))
    shown = found[: options.limit or None]
    if options.json:
        _print_json(shown)
    else:
        print(f"{'ID':{_ID_LENGTH}}  {'STATUS':12}  {'CREATED':16}  NAME")
        for job in shown:
            name = job["name"] or ""
            if matched := job.get("forecast_of"):
                name = f"{name} (forecast of {matched[:8]})".lstrip()
            line = f"{job['id']}  {_state(job):12}  {_local(job['created_at'])}  {printable(name)}"
            print(line.rstrip())
    if len(found) > len(shown):
        print_note(f"These are the newest {len(shown)}. --limit 0 lists all.")


def status(options: Namespace) -> None:
    with _chosen(options) as (client, id):
        job = client.job(id)
        _print_job(job, options)
        if job["status"] == "succeeded" and not options.json:
            print()
            print_outcome(client.result(id, arrays=False), None)


def fetch(options: Namespace) -> None:
    check_output(options.output)
    chosen = download_options(options)
    with _chosen(options) as (client, id):
        if options.runs:
            client.download_runs(id, options.output)
        else:
            client.download(
                id, options.output, **chosen | ({"so_far": "true"} if options.so_far else {})
            )
    if options.json:
        _print_json({"id": id, "saved": str(options.output)})
    else:
        print(f"Saved {options.output}")


def logs(options: Namespace) -> None:
    with _chosen(options) as (client, id):
        kept = sorted(client.logs(id), key=lambda one: (one["step"], one["member"].zfill(12)))
        chosen = [
            one
            for one in kept
            if options.member in (None, one["member"])
            and options.step in (None, one["step"])
            and (one["failed"] or not options.failed)
        ]
        texts = (one | {"text": client.log(id, one["step"], one["member"])} for one in chosen)
        if options.json:
            _print_json(list(texts))
            return
        for one in texts:
            fate = ", failed" if one["failed"] else ""
            print(f"==> step {one['step']}, member {printable(one['member'])}{fate} <==")
            for line in one["text"].expandtabs().splitlines():
                print(printable(line))
        if not chosen:
            why = (
                f"None of its {len(kept)} logs matches." if kept else "Only simulators leave them."
            )
            print_note(f"There are no logs to show. {why}")
        if error := client.job(id)["error"]:
            print_note(f"The job failed: {error['message']}")


def cancel(options: Namespace) -> None:
    with _chosen(options) as (client, id):
        job = client.cancel(id)
    if options.json:
        _print_json(job)
    elif job["status"] == "cancelled":
        print(f"Job {id} is cancelled.")
    else:
        print(f"Job {id} has already {job['status']}.")


def finish(options: Namespace) -> None:
    with _chosen(options) as (client, id):
        job = client.finish(id)
    if options.json:
        _print_json(job)
    elif job["finished_at"]:
        print(f"Job {id} has ended as {job['status']}.")
    else:
        print(f"Job {id} ends as soon as a round has finished.")


def delete(options: Namespace) -> None:
    with _chosen(options) as (client, id):
        client.delete(id)
    if options.json:
        _print_json({"id": id, "deleted": True})
    else:
        print(f"Job {id} is deleted.")


def forecast(options: Namespace) -> None:
    for flag in ("simulators", "jobs"):
        if getattr(options, flag) is not None:
            raise InvalidInputError(f"--{flag}", "is for a run's folder", "Leave it out.")
    changes = read_request(options.request) if options.request else {}
    check_output(options.output)
    chosen = download_options(options)
    with _chosen(options) as (client, id):
        folder = options.request.parent if options.request else "."
        changes = client.upload_files(
            changes, folder, encoding=options.encoding, decimal=options.decimal
        )
        follow(client, client.forecast(id, changes)["id"], options.output, chosen)


@contextmanager
def _chosen(options: Namespace) -> Iterator[tuple[Client, str]]:
    with Client(options.url) as client:
        yield client, _whole_id(client, options.id.strip().lower())


def _whole_id(client: Client, start: str) -> str:
    if len(start) == _ID_LENGTH:
        return start
    ids = [job["id"] for job in client.jobs() if job["id"].startswith(start)] if start else []
    if not ids:
        raise InvalidInputError("ID", f"no job's id starts with {start[:40]!r}", "See etda jobs.")
    if len(ids) > 1:
        some = ", ".join(ids[:_MOST_CANDIDATES]) + ", ..." * (len(ids) > _MOST_CANDIDATES)
        cause = f"{start!r} is ambiguous: it starts {len(ids)} ids ({some})"
        raise InvalidInputError("ID", cause, "Give more of it.")
    return str(ids[0])


def _print_job(job: dict[str, Any], options: Namespace) -> None:
    if options.json:
        _print_json(job)
        return
    facts = {
        "Job": job["id"],
        "Name": job["name"],
        "Forecast of": job.get("forecast_of"),
        "Status": _state(job),
        "Stage": job["progress"]["stage"] != job["status"] and job["progress"]["stage"],
        "Created": _local(job["created_at"]),
        "Finished": job["finished_at"] and _local(job["finished_at"]),
        "Computing": job["started_at"] and f"{job['compute_seconds']:,.1f} s",
        "Attempts": job["attempts"] > 1 and job["attempts"],
        "Error": job["error"] and job["error"]["message"],
    }
    for label, value in facts.items():
        if value:
            print(f"{label:13}{printable(str(value))}")


def _state(job: dict[str, Any]) -> str:
    share = f" {job['progress']['fraction']:.0%}" if job["status"] == "running" else ""
    return f"{job['status']}{share}"


def _local(moment: str) -> str:
    return f"{datetime.fromisoformat(moment).astimezone():%Y-%m-%d %H:%M}"


def _print_json(document: Any) -> None:
    print(json.dumps(document, indent=2))
