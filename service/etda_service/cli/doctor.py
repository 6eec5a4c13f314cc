"""etda doctor."""

import os
from argparse import Namespace
from collections import Counter

from etda_core.errors import InvalidInputError
from etda_core.models.simulators.queue import Queue
from etda_service.launcher.checkup import examine, try_queue


def doctor(options: Namespace) -> int:
    chosen = {"ETDA_DATA_DIR": str(options.data_dir)} if options.data_dir else {}
    verdicts: Counter[str] = Counter()
    queue = Queue().with_options(options.queue, options.queue_option or ())
    if options.queue_option and not queue.is_cluster:
        raise InvalidInputError("--queue-option", "has no queue to apply to", "Add --queue slurm.")
    for part, finding in try_queue(queue) if queue.is_cluster else examine(os.environ | chosen):
        verdicts[finding.verdict] += 1
        print(f"{finding.verdict:8}{part:11}{_printable(finding.text)}", flush=True)
        if finding.remedy:
            print(f"{'':19}{_printable(finding.remedy)}")
    faults, warnings = verdicts["FAULT"], verdicts["warning"]
    print(f"Faults: {faults}. Warnings: {warnings}." if faults or warnings else "All is in order.")
    return int(faults > 0)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
