"""What the routes answer, apart from results."""

from datetime import UTC, datetime
from typing import Generic, Self, TypeVar

from pydantic import BaseModel, Field

from etda_core.spec.files.uploads import FileSummary
from etda_worker.records.record import Record, Status

Item = TypeVar("Item")

COLLECTIONS = {"job": "/v1/jobs", "study": "/v1/studies", "file": "/v1/files"}


class Progress(BaseModel):
    fraction: float
    stage: str
    misfit: float | None = Field(None, description="Of the last finished round.")


class Failure(BaseModel):
    code: str
    message: str


class Job(BaseModel):
    """A job or a study."""

    id: str
    name: str | None
    forecast_of: str | None = Field(None, description="The job whose members a forecast runs.")
    status: Status
    progress: Progress
    attempts: int
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    compute_seconds: float = Field(description="Summed over the workers that took part.")
    step: int | None = Field(description="While waiting, the step that needs predictions.")
    error: Failure | None
    links: dict[str, str]

    @classmethod
    def of(cls, record: Record) -> Self:
        path = f"{COLLECTIONS[record.kind]}/{record.id}"
        parts = ["events", "request", "result", "cancel"]
        links = {"self": path} | {part: f"{path}/{part}" for part in parts}
        waiting = record.status == "waiting"
        if waiting:
            links["ensemble"] = f"{path}/ensemble"
            links["predictions"] = f"{path}/predictions/{record.round}"
        if record.status == "succeeded" and record.kind == "job":
            offers = ["plots", "report"] + ["forecasts"] * (record.forecast_of is None)
            links |= {part: f"{path}/{part}" for part in offers}
        if record.kind == "job":
            links["runs"] = f"{path}/runs"
        if record.so_far and not record.result:
            links["so_far"] = f"{path}/result?so_far=true"
        if record.kind == "job" and not (record.has_ended or record.forecast_of):
            links["finish"] = f"{path}/finish"
        code, message = record.error_code, record.error
        return cls(
            id=record.id,
            name=record.name,
            forecast_of=record.forecast_of,
            status=record.status,
            progress=Progress(fraction=record.fraction, stage=record.stage, misfit=record.misfit),
            attempts=record.attempts,
            created_at=_time(record.created),
            started_at=record.started and _time(record.started),
            finished_at=record.finished and _time(record.finished),
            compute_seconds=record.milliseconds / 1000,
            step=record.round if waiting else None,
            error=Failure(code=code, message=message) if code and message else None,
            links=links,
        )


class File(FileSummary):
    """An upload, and what was understood of it."""

    id: str
    name: str
    size: int
    created_at: datetime | None = None

    @classmethod
    def of(cls, record: Record) -> Self:
        file = cls.model_validate_json(record.details)
        return file.model_copy(update={"created_at": _time(record.created)})


class Items(BaseModel, Generic[Item]):
    items: list[Item]


class Page(Items[Item], Generic[Item]):
    next_cursor: str | None


def _time(milliseconds: int) -> datetime:
    return datetime.fromtimestamp(milliseconds / 1000, UTC)
