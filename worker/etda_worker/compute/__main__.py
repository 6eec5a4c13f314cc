"""The compute process's loop."""

import json
import logging
import os
import queue
import sys
import threading
from typing import Any

from etda_core.errors import EtdaError
from etda_worker.logs import configure_logging
from etda_worker.records.record import Assignment
from etda_worker.settings import Settings

log = logging.getLogger("etda.compute")


def main() -> None:
    configure_logging()
    # Whatever a library prints must not get into the messages.
    channel = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(lines,), daemon=True).start()

    def send(**message: Any) -> None:
        channel.write(json.dumps(message) + "\n")

    from etda_worker.compute.runner import Runner
    from etda_worker.compute.warming import warm_up

    runner = Runner(Settings.from_environment(), send)
    warming = warm_up()
    while True:
        if lines.empty() and next(warming, False):
            continue
        assignment = Assignment.model_validate_json(lines.get())
        try:
            send(**runner.work_on(assignment))
        except Exception as error:
            send(**_ending_for(error, assignment))


def _listen(lines: queue.SimpleQueue[str]) -> None:
    for line in sys.stdin:
        lines.put(line)
    # The pipe closes only when the worker is gone, however it went.
    os._exit(0)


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
