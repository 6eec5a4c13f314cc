"""Health and metrics. They need no key, and tell nothing of anyone's jobs."""

from collections.abc import Iterator, Mapping
from itertools import accumulate

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from pydantic import BaseModel

from etda_service.api.errors import RETRY_SOON, documented
from etda_worker.records.record import ENDED
from etda_worker.records.records import Records

router = APIRouter(tags=["operation"])

_BUCKET_POWERS = range(2, 28, 2)
"""Of two, in milliseconds: from 4 ms to 19 hours."""


class Health(BaseModel):
    status: str = "ok"


class Readiness(Health):
    workers: int


@router.get("/healthz")
async def get_health() -> Health:
    """The API process is alive."""
    return Health()


@router.get("/readyz", responses=documented(503))
def get_readiness(request: Request) -> Readiness:
    """Redis and at least one worker answer."""
    if not (workers := request.app.state.backend.records.workers()):
        raise HTTPException(503, "No worker is answering. Jobs are accepted, and wait.", RETRY_SOON)
    return Readiness(workers=len(workers))


@router.get("/metrics", response_class=PlainTextResponse, responses=documented(503))
def get_metrics(request: Request) -> Response:
    """Prometheus metrics of the whole service; every API process gives the same."""
    text = generate_latest(_Metrics(request.app.state.backend.records))
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


class _Metrics:
    def __init__(self, records: Records) -> None:
        self._records = records

    def collect(self) -> Iterator[Metric]:
        gauges, counters = self._records.gauges(), self._records.counters()
        yield GaugeMetricFamily("etda_queue_depth", "Jobs and studies queued.", gauges.queued)
        yield GaugeMetricFamily("etda_workers", "Workers that answer.", len(gauges.workers))
        yield GaugeMetricFamily("etda_workers_busy", "Jobs and batches running.", gauges.running)
        ended = CounterMetricFamily("etda_jobs", "Jobs that ended.", labels=["kind", "status"])
        for kind in ("job", "study"):
            for status in ENDED:
                ended.add_metric([kind, status], counters.get(f"ended:{kind}:{status}", 0))
        yield ended
        lost = counters.get("attempts_lost", 0)
        yield CounterMetricFamily("etda_attempts_lost", "Attempts whose process died.", lost)
        pending = "Deleted jobs, uploads and checkpoints that the store has not yet let go."
        yield GaugeMetricFamily("etda_deletes_pending", pending, gauges.undeleted)
        failed = counters.get("deletes_failed", 0)
        yield CounterMetricFamily("etda_deletes_failed", "Tries to delete that failed.", failed)
        yield _histogram("wait", "From posting to the first start.", counters)
        yield _histogram("duration", "From the first start to the end.", counters)


def _histogram(name: str, description: str, counters: Mapping[str, int]) -> Metric:
    totals = list(accumulate(counters.get(f"{name}:{power}", 0) for power in range(64)))
    buckets = [(str(2**power / 1000), totals[power]) for power in _BUCKET_POWERS]
    return HistogramMetricFamily(
        f"etda_job_{name}_seconds",
        description,
        buckets=[*buckets, ("+Inf", totals[-1])],
        sum_value=counters.get(f"{name}:sum", 0) / 1000,
    )
