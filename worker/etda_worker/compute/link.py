"""The compute process's side of the pipes to its worker."""

import json
import os
import queue
import sys
import threading
from typing import Any


class Link:
    def __init__(self) -> None:
        # Whatever a library prints must not get into the messages.
        self._channel = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        self.assignments: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._give_way: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._cores = 1
        threading.Thread(target=self._listen, daemon=True).start()

    def cores(self) -> int:
        """This worker's share, which changes as others on the machine start and stop."""
        return self._cores

    def send(self, **message: Any) -> None:
        self._channel.write(json.dumps(message) + "\n")

    def must_give_way(self, checkpoint: str) -> bool:
        """Have a checkpoint recorded, and return whether the job is to pause there."""
        self.send(checkpoint=checkpoint)
        return self._give_way.get()

    def _listen(self) -> None:
        for line in sys.stdin:
            subject, _, text = line.partition(" ")
            if subject == "cores":
                self._cores = json.loads(text)
            elif subject == "give_way":
                self._give_way.put(json.loads(text))
            else:
                self.assignments.put(text)
        # The pipe closes only when the worker is gone, however it went.
        os._exit(0)
