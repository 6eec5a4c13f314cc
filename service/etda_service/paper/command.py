"""`etda reproduce`: run the paper's studies, keep their results, and report on them."""

import secrets
import time
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from etda_core.errors import required
from etda_core.spec.study import StudyResult
from etda_service.cli.terminal import progress_bar
from etda_service.client import Client, JobError
from etda_service.paper.experiments import FULL, QUICK, Scale, studies
from etda_service.paper.report import write_report
from etda_service.paper.results import SavedStudy


def reproduce(client: Client, output: Path, *, full: bool) -> None:
    """Write the figures and `claims.md` to `output`, running only what is not saved there."""
    reproduce_at(client, output, FULL if full else QUICK)


def reproduce_at(client: Client, output: Path, scale: Scale) -> None:
    records: dict[str, SavedStudy] = {}
    for request in studies(scale, lambda name: required(records[name].result)):
        name = request["name"]
        records[name] = _finished(client, request, _folder(output, scale) / f"{name}.json")
    write_report(output, scale, records)
    print(f"Wrote {output / 'claims.md'} and {output / 'figures'}")


def _folder(output: Path, scale: Scale) -> Path:
    return output / "studies" / scale.name


def _read(path: Path) -> SavedStudy | None:
    try:
        return SavedStudy.model_validate_json(path.read_bytes())
    except (FileNotFoundError, ValidationError):
        return None


def _finished(client: Client, request: dict[str, Any], path: Path) -> SavedStudy:
    record = _read(path)
    if record is None or record.request != request:
        # Saved before it is sent, so that after any interruption the same study is found again.
        record = SavedStudy(request=request, idempotency_key=secrets.token_hex(16))
        record.save(path)
    if record.result is not None:
        return record
    start = time.monotonic()
    try:
        record.result = _run(client, record)
    except JobError:
        # The next attempt must start a new study, not find the failed one.
        record.idempotency_key = secrets.token_hex(16)
        raise
    finally:
        record.wall_seconds += time.monotonic() - start
        record.save(path)
    return record


def _run(client: Client, record: SavedStudy) -> StudyResult:
    print(f"Running {record.request['name']}", flush=True)
    study = client.submit_study(record.request, idempotency_key=record.idempotency_key)
    with progress_bar() as progress:
        client.wait_study(study["id"], progress=progress)
    return StudyResult.model_validate(client.study_result(study["id"]))
