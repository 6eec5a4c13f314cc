"""The `etda` command. Each subcommand loads what it needs only once it is chosen."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from etda_core import EtdaError, __version__

# Each command's module in this package, and the function there that takes its options.
_COMMANDS = {
    "serve": "roles.serve",
    "api": "roles.api",
    "worker": "roles.worker",
    "doctor": "doctor.doctor",
    "submit": "jobs.submit",
    "example": "jobs.example",
    "run": "local.run",
    "check": "local.check",
    "import": "local.import_case",
    "demo": "showcases.demo",
    "reproduce": "showcases.reproduce",
}


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a warning may quote any name
    # Before NumPy loads: BLAS would start a spinning thread a core, and etda shares them itself.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        module, function = _COMMANDS[options.command].split(".")
        return int(getattr(import_module(f"etda_service.cli.{module}"), function)(options) or 0)
    except (EtdaError, OSError) as error:
        print(f"etda: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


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
    run = command("run", "run a request, or a PEST or ERT case, with no server")
    check = command("check", "run the model once, and show each observation beside its prediction")
    imports = command("import", "write a PEST or ERT case as a request and a simulator")
    submit.add_argument("request", type=Path, help="a JSON or YAML file")
    for local in (run, check):
        local.add_argument("request", type=Path, help="a JSON or YAML file, or a .pst or .ert case")
        local.add_argument(
            "--simulators", type=Path, metavar="FILE", help="default: ETDA_SIMULATORS"
        )
        local.add_argument("--keep", action="store_true", help="keep the model's run folders")
    imports.add_argument("request", type=Path, metavar="case", help="a .pst or .ert file")
    imports.add_argument("--into", type=Path, metavar="DIR", required=True, help="where to write")
    for runner in (submit, run):
        runner.add_argument(
            "-o",
            "--output",
            type=Path,
            help="where to save: .npz, .json, .csv, .nc, .grdecl, .bgrdecl, .roff, .tif or .asc",
        )
    for reader in (submit, run, check, imports):
        reader.add_argument("--encoding", help="of the files it names, if they leave it open")
    for reader in (submit, run, check):
        reader.add_argument("--decimal", choices=".,", metavar="MARK", help="likewise: . or ,")
    for chooser in (run, imports):
        chooser.add_argument("--members", type=_count, metavar="N", help="the ensemble's size")
        chooser.add_argument("--method", help="a name such as esmda, or the method in JSON")
        chooser.add_argument("--seed", type=_count, metavar="N", help="in place of the file's")
    for reader in (run, check, imports):
        reader.add_argument(
            "--interpolate", action="store_true", help="read summary dates between report steps"
        )
    run.add_argument(
        "--jobs", type=_count, metavar="N", help="simulator runs at once; default: one a core"
    )
    run.add_argument("--resume", action="store_true", help="go on with the last run, if any")
    submit.add_argument("--url", help="default: ETDA_URL, or http://127.0.0.1:8000")

    example = command("example", "print a ready request, or list them")
    example.add_argument("name", nargs="?")
    demo = command("demo", "run the 2500-parameter example through a service of its own")
    demo.add_argument("-o", "--output", type=Path, default=Path("demo.npz"))
    reproduce = command("reproduce", "run the paper's experiments and draw its figures")
    reproduce.add_argument("--full", action="store_true", help="at the paper's sizes; resumable")
    reproduce.add_argument("-o", "--output", type=Path, default=Path("reproduction"))
    reproduce.add_argument("--url", help="a running service; default: one of its own")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)
