"""What a job keeps in the file store.

files/<id>/data                        an upload, as it came
jobs/<id>/request.json                 the request, and how to read the uploads it names
jobs/<id>/result-<token>/summary.json  with arrays.npz; a study has study.json instead
jobs/<id>/so-far/<token>-<round>/      the same, of the last finished round
jobs/<id>/archive/<round>.npz          every run of the finished rounds
jobs/<id>/logs/<step>/<member>.log     a simulator's output
jobs/<id>/work/                        checkpoints and batches, until the job ends
"""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self
from urllib.parse import quote

from numpy.typing import NDArray
from pydantic import BaseModel

from etda_core.formats.arrays.npz import open_npz
from etda_core.formats.contents import KeptRows, SourceFile
from etda_core.formats.inputs import Inputs
from etda_core.problem.earlier import EarlierJob, Signature
from etda_core.results.verdict import with_verdict
from etda_core.runs.archive import RunArchive
from etda_core.spec.results.document import FORMAT_VERSION, Summary
from etda_core.support.limits import Limits
from etda_worker.records.record import Record
from etda_worker.store import FileStore


class Upload(BaseModel):
    """An uploaded file's name, and what the user said of how to read it."""

    id: str
    name: str
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    @property
    def folder(self) -> str:
        return f"files/{self.id}"

    @property
    def key(self) -> str:
        return f"{self.folder}/data"

    def source(self, store: FileStore) -> SourceFile:
        return SourceFile(
            store.local_path(self.key), self.name, self.encoding, self.decimal, self.sheet
        )


@dataclass(frozen=True)
class StoredRequest:
    request: dict[str, Any]
    uploads: dict[str, Upload]
    signature: Signature | None = None

    def save(self, store: FileStore, folder: str) -> None:
        uploads = [upload.model_dump() for upload in self.uploads.values()]
        document = {"format_version": FORMAT_VERSION, "request": self.request, "uploads": uploads}
        document["signature"] = self.signature
        store.write(f"{folder}/request.json", json.dumps(document).encode())

    @classmethod
    def load(cls, store: FileStore, folder: str) -> Self:
        document = json.loads(store.read(f"{folder}/request.json"))
        uploads = {upload["id"]: Upload(**upload) for upload in document["uploads"]}
        return cls(document["request"], uploads, document.get("signature"))

    def inputs(self, store: FileStore, limits: Limits) -> Inputs:
        return Inputs(lambda id: self.uploads[id].source(store), limits)


@dataclass(frozen=True)
class StoredResult:
    store: FileStore
    folder: str

    @property
    def arrays_key(self) -> str:
        return f"{self.folder}/arrays.npz"

    @property
    def summary_key(self) -> str:
        return f"{self.folder}/summary.json"

    @property
    def study_key(self) -> str:
        return f"{self.folder}/study.json"

    @cached_property
    def summary(self) -> Summary:
        stored = Summary.model_validate_json(self.store.read(self.summary_key))
        return stored if stored.verdict else with_verdict(stored, self.arrays)

    @cached_property
    def arrays(self) -> dict[str, NDArray[Any]]:
        return open_npz(self.store.local_path(self.arrays_key))


class Offer(BaseModel):
    """What the client of an external model is asked for. Its arrays are in an npz beside it."""

    format_version: int = FORMAT_VERSION
    members: list[int | str]
    dropped: list[int | str]
    parameter_names: dict[str, list[str]]
    observation_count: int
    observation_names: list[str] | None
    observation_rows: KeptRows | None = None


def archive_of(store: FileStore, job: Record) -> RunArchive:
    return RunArchive(store, f"{job.folder}/archive")


def earlier_job(store: FileStore, id: str | None) -> EarlierJob | None:
    if id is None:
        return None
    rounds = RunArchive(store, f"jobs/{id}/archive").reusable()
    return EarlierJob(StoredRequest.load(store, f"jobs/{id}").signature, rounds)


def log_key(job: Record, step: int, member: int | str, *, failed: bool) -> str:
    name = quote(str(member), safe="")[:200]
    return f"{job.folder}/logs/{step}/{name}.{'failed' if failed else 'log'}"
