"""etda demo and reproduce, which bring a service of their own."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from etda_core.support.parallel import available_cores
from etda_service.cli.jobs import run_on_service
from etda_service.cli.output import check_output
from etda_service.client import Client
from etda_service.launcher.supervisor import Service, private_environment


def demo(options: Namespace) -> None:
    check_output(options.output)
    with tempfile.TemporaryDirectory() as folder, _private_service(Path(folder), 1) as client:
        print("Running field-informative. The very first run also compiles the kernels.")
        request = client.example("field-informative") | {"method": {"type": "auto"}}
        run_on_service(client, request, options.output)


def reproduce(options: Namespace) -> None:
    from etda_service.paper.command import reproduce as run_experiments

    options.output.mkdir(parents=True, exist_ok=True)
    own = _private_service(options.output / "service", available_cores())
    with Client(options.url) if options.url else own as client:
        run_experiments(client, options.output, full=options.full)


@contextmanager
def _private_service(folder: Path, workers: int) -> Iterator[Client]:
    service = Service(
        host="127.0.0.1",
        port=0,
        data_dir=folder,
        workers=workers,
        environment=private_environment(),
        log_file=folder / "service.log",
    )
    with service, Client(service.url) as client:
        print(f"The API, a Redis server and Celery workers are up at {service.url}.")
        yield client
