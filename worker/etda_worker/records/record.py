"""One job, study, batch or upload, as Redis holds it."""

from typing import Literal, TypeAlias

from pydantic import BaseModel

Kind: TypeAlias = Literal["job", "study", "batch", "file"]
Status: TypeAlias = Literal["queued", "running", "waiting", "succeeded", "failed", "cancelled"]

ENDED: tuple[Status, ...] = ("succeeded", "failed", "cancelled")


class Record(BaseModel):
    """Times are milliseconds since 1970, by Redis's clock."""

    version: int
    id: str
    kind: Kind
    folder: str
    """Where its files are in the store."""
    status: Status
    created: int
    owner: str = ""
    name: str | None = None
    sequence: int = 0
    digest: str = ""
    """Of what was posted, to tell a repeat from another use of an idempotency key."""
    details: str = ""
    """An upload's description, as JSON."""
    reading: str = ""
    """How to read an upload, as JSON."""

    forecast_of: str | None = None
    matched_result: str | None = None
    """For a forecast, the `result` of the job whose members it runs."""

    attempts: int = 0
    token: int = 0
    """Rises with every claim. Only the holder of the latest may change the record."""
    started: int | None = None
    finished: int | None = None
    milliseconds: float = 0
    """Spent computing, its batches included."""
    fraction: float = 0.0
    stage: str = "queued"
    error_code: str | None = None
    error: str | None = None
    checkpoint: str | None = None
    result: str | None = None
    so_far: str | None = None
    """The result of the last finished round."""
    misfit: float | None = None

    round: int | None = None
    """The step that is out with children or with the client, or was last."""
    count: int = 0
    """The number of outcomes which that round has."""
    offer: str | None = None
    answered_round: int | None = None
    answer_digest: str = ""
    on_cluster: bool = False
    """Whether its runs go to a cluster's queue, so that it is claimed again and again."""

    parent: str | None = None
    index: int = 0
    """Among the children of the parent's round."""

    @property
    def has_ended(self) -> bool:
        return self.status in ENDED


class Outcome(BaseModel):
    """What a child, or the client, gave back: a file in the store or the cause of a failure."""

    round: int
    index: int
    file: str | None = None
    error: str | None = None


class Renewal(BaseModel):
    """A claim that still stands."""

    record: Record
    busy: list[int]
    give_way: bool
    """Whether it is another key's turn."""


class Assignment(BaseModel):
    """A claimed record, with all that its compute process needs to know from Redis."""

    lineage: list[Record]
    """The record, then its parent, up to the one that the user posted."""
    outcomes: list[Outcome] = []
    reference: Outcome | None = None
    """For a study's job, the outcome of the study's first round."""
    busy: list[int] = []
    """The claims, this one included, in each of the worker's pools of cores."""

    @property
    def record(self) -> Record:
        return self.lineage[0]

    @property
    def root(self) -> Record:
        return self.lineage[-1]
