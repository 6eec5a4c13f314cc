"""The `etda` command. Each subcommand loads what it needs only once it is chosen."""

import argparse
import io
import os
import re
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from etda_core import EtdaError, InvalidInputError, __version__

# Each command's module in this package, and the function there that takes its options.
_COMMANDS = {
    "serve": "roles.serve",
    "api": "roles.api",
    "worker": "roles.worker",
    "doctor": "doctor.doctor",
    "submit": "jobs.submit",
    "example": "jobs.example",
    **{
        name: f"manage.{name}"
        for name in ("jobs", "status", "fetch", "logs", "cancel", "finish", "delete", "forecast")
    },
    "draft": "drafts.draft",
    "run": "local.run",
    "check": "local.check",
    "import": "local.import_case",
    "demo": "showcases.demo",
    "reproduce": "showcases.reproduce",
}
_ALSO_FOR_FOLDERS = ("status", "fetch", "cancel", "finish", "forecast")
_URL_HELP = "default: ETDA_URL, or http://127.0.0.1:8000"
_ENCODING_HELP = "of the files it reads, if they leave it open"
_CASES = "mfsim.nam, a .DATA deck, or a .pst or .ert case"
_STATUSES = ("queued", "running", "waiting", "succeeded", "failed", "cancelled")


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a warning may quote any name
    # Before NumPy loads: BLAS would start a spinning thread a core, and etda shares them itself.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        module, function = _COMMANDS[options.command].split(".")
        if options.command in _ALSO_FOR_FOLDERS and _is_folder(options.id):
            module = "folders"
        return int(getattr(import_module(f"etda_service.cli.{module}"), function)(options) or 0)
    except BrokenPipeError:
        # The reader, such as head, has had enough. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (EtdaError, OSError) as error:
        if isinstance(error, InvalidInputError):
            import_module("etda_service.cli.remedies").reword(error, options)
        path = getattr(error, "filename", None)
        cause = f"{path}: {error.strerror}" if isinstance(error, OSError) and path else error
        print(f"etda: {cause}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _is_folder(text: str) -> bool:
    """A folder that is named like a job's id is given as ./NAME."""
    return not re.fullmatch(r"\s*[0-9a-fA-F]*\s*", text) and (Path(text).exists() or "/" in text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="etda", description="Ensemble history matching.")
    parser.add_argument("--version", action="version", version=f"etda {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary)

    serve = command("serve", "start the API, workers and, without ETDA_REDIS_URL, a Redis server")
    api = command("api", "start the API alone, on ETDA_REDIS_URL and ETDA_DATA_DIR")
    worker = command("worker", "start one worker, on ETDA_REDIS_URL and ETDA_DATA_DIR")
    for server in (serve, api):
        server.add_argument("--host", default="127.0.0.1", help="default: %(default)s")
        server.add_argument("--port", type=int, default=8000, help="default: %(default)s")
    serve.add_argument("--data-dir", type=Path, help="default: ETDA_DATA_DIR, or ./etda-data")
    serve.add_argument("--workers", type=_count, default=2, help="jobs at once; default: 2")
    api.add_argument("--fd", type=int, help=argparse.SUPPRESS)
    worker.add_argument("--check", action="store_true", help="exit 0 if one on this host is alive")
    doctor = command("doctor", "check the settings, Redis, the store, workers and simulators")
    doctor.add_argument("--data-dir", type=Path, help="default: ETDA_DATA_DIR, or ./etda-data")

    submit = command("submit", "upload a request's files, run it on a service, and download")
    run = command("run", "match a MODFLOW 6 model or a deck, or run a case or a request, here")
    check = command("check", "run the model once, and show each observation beside its prediction")
    imports = command("import", "write a model, a deck or a case as a request and a simulator")
    submit.add_argument("request", type=Path, help="a JSON or YAML file")
    for local in (run, check):
        local.add_argument("request", type=Path, help=f"{_CASES}; or a JSON or YAML request")
        local.add_argument(
            "--simulators", type=Path, metavar="FILE", help="default: ETDA_SIMULATORS"
        )
        local.add_argument("--keep", action="store_true", help="keep the model's run folders")
    imports.add_argument("request", type=Path, metavar="case", help=_CASES)
    imports.add_argument("--into", type=Path, metavar="DIR", required=True, help="where to write")
    for runner in (submit, run):
        _add_output(runner)
    for reader in (submit, run, check, imports):
        _add_text_options(reader)
    for chooser in (run, imports):
        chooser.add_argument("--members", type=_count, metavar="N", help="the ensemble's size")
        chooser.add_argument("--method", help="a name such as esmda, or the method in JSON")
        chooser.add_argument("--seed", type=_count, metavar="N", help="in place of the file's")
    for reader in (run, check, imports):
        reader.add_argument(
            "--interpolate", action="store_true", help="read summary dates between report steps"
        )
        bare = reader.add_argument_group("for mfsim.nam and decks")
        bare.add_argument("--observations", type=Path, metavar="FILE", help="what was measured")
        bare.add_argument("--settings", type=Path, metavar="FILE", help="in TOML, as for --set")
        bare.add_argument(
            "--set",
            action="append",
            metavar="NAME=VALUE",
            help="such as runs=300, k.std=0.5, range=2000, ss=false or zones=FILE; may be repeated",
        )
    run.add_argument(
        "--jobs", type=_count, metavar="N", help="simulator runs at once; default here: one a core"
    )
    _add_queue(run, "where the members run; default: as the case or the simulator says")
    _add_queue(
        check, "try one job there, or with no name in the model's own", nargs="?", const=False
    )
    _add_queue(doctor, "check only this: that it runs one job")
    run.add_argument("--resume", action="store_true", help="go on with the last run, if any")
    run.add_argument(
        "--reuse", nargs="?", const="", metavar="FOLDER", help="start from its runs, or the last's"
    )
    run.add_argument(
        "--accept-change",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="with --resume: this changed file leaves the model's answer as it was",
    )
    run.add_argument(
        "--folder", type=Path, metavar="DIR", help="where run-N goes; default: NAME.etda, beside"
    )
    submit.add_argument("--url", help=_URL_HELP)
    _add_job_commands(command)
    _add_draft(command("draft", "write a request that runs, from a table of wells and heads"))

    example = command("example", "print a ready request, or list them")
    example.add_argument("name", nargs="?")
    demo = command("demo", "run the 2500-parameter example through a service of its own")
    demo.add_argument("-o", "--output", type=Path, default=Path("demo.npz"))
    reproduce = command("reproduce", "run the paper's experiments and draw its figures")
    reproduce.add_argument("--full", action="store_true", help="at the paper's sizes; resumable")
    reproduce.add_argument("-o", "--output", type=Path, default=Path("reproduction"))
    reproduce.add_argument("--url", help="a running service; default: one of its own")
    return parser


def _add_job_commands(command: Callable[[str, str], argparse.ArgumentParser]) -> None:
    jobs = command("jobs", "list a service's jobs, newest first")
    status = command("status", "show a job's progress, and its verdict once it has one")
    fetch = command("fetch", "download a job's result or report")
    logs = command("logs", "print what a job's simulator printed")
    cancel = command("cancel", "stop a job")
    finish = command("finish", "end a match early, with the result of its last finished round")
    delete = command("delete", "stop a job, and remove it with its result")
    forecast = command("forecast", "run a finished job's members with other pumping or dates")
    for one in (logs, delete):
        one.add_argument("id", metavar="ID", help="a job's id, or its start if that is unique")
    for one in (status, fetch, cancel, finish, forecast):
        one.add_argument("id", metavar="ID", help="a job's id or its start, or a run's folder")
    jobs.add_argument("--status", choices=_STATUSES, metavar="STATUS", help=", ".join(_STATUSES))
    jobs.add_argument(
        "--limit", type=_count, default=50, metavar="N", help="0 for all; default: 50"
    )
    _add_output(fetch, required=True)
    fetch.add_argument("--so-far", action="store_true", help="of the last finished round")
    fetch.add_argument("--runs", action="store_true", help="every model run, as .npz")
    fields = fetch.add_argument_group(
        "for GRDECL, ROFF and rasters",
        "-o NEW/mfsim.nam or NEW/CASE.DATA saves a bare model's mean or --member as a model.",
    )
    fields.add_argument("--parameter", help="a prior name, or pressure; default: every field")
    fields.add_argument("--member", help="a member's id; default: the posterior's statistic")
    fields.add_argument("--statistic", choices=["mean", "std"], help="default: mean")
    fields.add_argument("--keyword", help="the field's name in the file")
    fields.add_argument("--transform", choices=["exp"], help="for a field that is a logarithm")
    fields.add_argument("--layer", type=_count, metavar="N", help="of a raster, from 0")
    fields.add_argument("--epsg", type=_count, metavar="CODE", help="a GeoTIFF's projection")
    logs.add_argument("--member", help="only this member's")
    logs.add_argument("--step", type=_count, metavar="N", help="only this step's")
    logs.add_argument("--failed", action="store_true", help="only those of failed runs")
    forecast.add_argument(
        "request",
        type=Path,
        nargs="?",
        help="the changes, as JSON or YAML; for a folder, also a changed copy of the case",
    )
    of_folders = forecast.add_argument_group("for a run's folder")
    of_folders.add_argument("--simulators", type=Path, metavar="FILE", help="default: the run's")
    of_folders.add_argument("--jobs", type=_count, metavar="N", help="simulator runs at once")
    _add_queue(of_folders, "where the members run; default: as the run did")
    _add_output(forecast)
    _add_text_options(forecast)
    for one in (jobs, status, fetch, logs, cancel, finish, delete):
        one.add_argument("--json", action="store_true", help="print JSON, for programs")
    for one in (jobs, status, fetch, logs, cancel, finish, delete, forecast):
        one.add_argument("--url", help=_URL_HELP)


def _add_draft(draft: argparse.ArgumentParser) -> None:
    draft.add_argument("table", type=Path, help="a CSV or workbook with x, y and head")
    draft.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=HEADER",
        help="such as value=level; may be repeated",
    )
    draft.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="HEADER=VALUE",
        help="keep these rows, such as parameter_code=62611; may be repeated",
    )
    draft.add_argument("--ground", metavar="HEADER", help="the level that depths count from")
    draft.add_argument("--unit", help="the unit of length to convert to, such as m or ft")
    draft.add_argument(
        "--locations", type=Path, metavar="FILE", help="a table that places the wells"
    )
    draft.add_argument("--sheet", metavar="NAME", help="of a workbook; default: the first")
    draft.add_argument(
        "--degrees",
        action=argparse.BooleanOptionalAction,
        help="whether x and y are longitude and latitude; default: told",
    )
    draft.add_argument(
        "--transmissivity",
        type=float,
        metavar="T",
        help="a typical value, which gives rates their unit; default: relative",
    )
    draft.add_argument(
        "-o",
        "--output",
        type=Path,
        help="write the request alone there, for etda run; default: print it with its notes",
    )
    _add_text_options(draft)


def _add_queue(parser: argparse._ActionsContainer, summary: str, **more: Any) -> None:
    parser.add_argument("--queue", choices=["slurm", "lsf", "pbs", "local"], help=summary, **more)
    parser.add_argument(
        "--queue-option",
        action="append",
        metavar="NAME=VALUE",
        help="partition, account, memory, cores, time, max_running or flags; may be repeated",
    )


def _add_text_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--encoding", help=_ENCODING_HELP)
    parser.add_argument("--decimal", choices=".,", metavar="MARK", help="likewise: . or ,")


def _add_output(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    formats = ".npz, .json, .csv, .nc, .grdecl, .bgrdecl, .roff, .tif, .asc; or .html, the report"
    parser.add_argument(
        "-o", "--output", type=Path, required=required, help=f"where to save: {formats}"
    )
    parser.add_argument(
        "--keys", metavar="KEY,...", help="for .npz: only these, such as posterior.log_k,weights"
    )
    parser.add_argument(
        "--precision", choices=["double", "single"], help="for .npz; default: double"
    )


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)
