"""etda submit and example."""

import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from etda_core import examples
from etda_core.errors import InvalidInputError
from etda_core.spec.files.downloads import format_of
from etda_service.cli.request_file import read_request
from etda_service.cli.terminal import print_outcome, progress_bar

if TYPE_CHECKING:
    from etda_service.client import Client


def submit(options: Namespace) -> None:
    from etda_service.client import Client

    request = read_request(options.request)
    check_output(options.output)
    with Client(options.url) as client:
        request = client.upload_files(
            request, options.request.parent, encoding=options.encoding, decimal=options.decimal
        )
        run_on_service(client, request, options.output)


def run_on_service(client: "Client", request: dict[str, Any], output: Path | None) -> None:
    id = client.submit(request)["id"]
    print(f"Job {id}", flush=True)
    try:
        with progress_bar() as progress:
            job = client.wait(id, progress=progress)
    except KeyboardInterrupt:
        print(f"The job goes on; POST /v1/jobs/{id}/cancel stops it.", file=sys.stderr)
        raise
    if job["status"] == "waiting":
        print(f"It is waiting for your model: see GET {job['links']['ensemble']}.")
        return
    if output:
        client.download(id, output)
    print_outcome(client.result(id, arrays=False), output)


def example(options: Namespace) -> None:
    if options.name:
        print(json.dumps(examples.example(options.name), indent=2))
    else:
        for name, description in examples.DESCRIPTIONS.items():
            print(f"{name:20} {description}")


def check_output(output: Path | None) -> None:
    """Find out before the work, not after it."""
    if output is not None:
        format_of(output)
        if not output.parent.is_dir():
            raise InvalidInputError("--output", f"there is no folder {output.parent}", "Make it.")
