"""The compute process's loop."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from queue import Empty

from etda_core.errors import EtdaError
from etda_worker.compute.heap import keep_freed_memory, return_freed_memory
from etda_worker.compute.link import Link
from etda_worker.logs import configure_logging
from etda_worker.records.record import Assignment
from etda_worker.settings import Settings

_KEEP_MEMORY_SECONDS = 10

log = logging.getLogger("etda.compute")


def main() -> None:
    configure_logging()
    link = Link()

    from etda_worker.compute.assignments import Assignments
    from etda_worker.compute.warming import warm_up

    assignments = Assignments(Settings.from_environment(), link)
    keep_freed_memory()
    warming = warm_up()
    while True:
        assignment = Assignment.model_validate_json(_next_assignment(link, warming))
        try:
            link.send(**assignments.work_on(assignment))
        except Exception as error:
            link.send(**_ending_for(error, assignment))


def _next_assignment(link: Link, warming: Iterator[float]) -> str:
    for seconds in chain([0], warming, [_KEEP_MEMORY_SECONDS]):
        with suppress(Empty):
            return link.assignments.get(timeout=seconds)
    return_freed_memory()
    return link.assignments.get()


def _ending_for(error: Exception, assignment: Assignment) -> dict[str, str]:
    if isinstance(error, EtdaError):
        return {"ending": "failed", "code": "computation_failed", "cause": str(error)}
    if isinstance(error, MemoryError):
        cause = "The worker ran out of memory. Use fewer members or cells, or a larger worker."
        return {"ending": "failed", "code": "out_of_memory", "cause": cause}
    log.error("The computation raised", exc_info=error, extra={"job": assignment.record.id})
    if isinstance(error, OSError):
        return {"ending": "stalled", "cause": f"The file store failed: {error.strerror}."}
    cause = f"An unexpected {type(error).__name__} stopped the job; the worker's log has more."
    return {"ending": "failed", "code": "internal_error", "cause": cause}


if __name__ == "__main__":
    main()
