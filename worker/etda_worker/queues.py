"""The folders that workers share with a cluster's nodes: queues/<simulator>/<job> in the data."""

import shutil
import time
from pathlib import Path

from etda_core.errors import ComputationError
from etda_worker.records.records import Records

_OUTAGE_SECONDS = 30


def queue_folder(data_dir: Path, simulator: str, id: str) -> Path:
    return data_dir / "queues" / simulator / id


class QueueSweeper:
    """Cancels the cluster's jobs of a job that has ended, which no worker will claim again."""

    def __init__(self, data_dir: Path, records: Records) -> None:
        self._data_dir, self._records = data_dir, records
        self._ended: list[Path] = []

    def sweep(self) -> None:
        """It waits for the second sight of an end, by when the last claim has been stopped too."""
        earlier = self._ended
        self._ended = [
            folder
            for folder in self._data_dir.glob("queues/*/[!.]*")
            if (record := self._records.get(folder.name)) is None or record.has_ended
        ]
        for folder in (folder for folder in self._ended if folder in earlier):
            from etda_core.runs.queue.dispatch import withdraw  # It loads the numerics.

            try:
                withdraw(folder)
            except ComputationError:
                time.sleep(_OUTAGE_SECONDS)
                raise
            shutil.rmtree(folder, ignore_errors=True)
