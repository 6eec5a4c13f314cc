"""etda submit and example."""

import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from etda_core import examples
from etda_service.cli.output import check_output, download_options
from etda_service.cli.request_file import read_request
from etda_service.cli.terminal import print_outcome, progress_bar

if TYPE_CHECKING:
    from etda_service.client import Client


def submit(options: Namespace) -> None:
    from etda_service.client import Client

    request = read_request(options.request)
    check_output(options.output)
    chosen = download_options(options)
    with Client(options.url) as client:
        request = client.upload_files(
            request, options.request.parent, encoding=options.encoding, decimal=options.decimal
        )
        follow(client, client.submit(request)["id"], options.output, chosen)


def run_on_service(client: "Client", request: dict[str, Any], output: Path | None) -> None:
    follow(client, client.submit(request)["id"], output, {})


def follow(client: "Client", id: str, output: Path | None, chosen: dict[str, str]) -> None:
    print(f"Job {id}", flush=True)
    try:
        with progress_bar() as progress:
            job = client.wait(id, progress=progress)
    except KeyboardInterrupt:
        print(f"The job goes on; etda cancel {id} stops it.", file=sys.stderr)
        raise
    if job["status"] == "waiting":
        print(f"It is waiting for your model: see GET {job['links']['ensemble']}.")
        return
    if output:
        client.download(id, output, **chosen)
    print_outcome(client.result(id, arrays=False), output)


def example(options: Namespace) -> None:
    if options.name:
        print(json.dumps(examples.example(options.name), indent=2))
    else:
        for name, description in examples.DESCRIPTIONS.items():
            print(f"{name:20} {description}")
