"""How quickly a status request is answered, with few and with many jobs stored."""

import random
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.timing import duration, megabytes, print_cells, print_header, timed
from tests.end_to_end.harness import Served
from tests.sample_requests import cubic

STORED = (100, 10_000)
REQUESTS, CLIENTS = 2000, 4


def latencies(service: Served, paths: list[str]) -> str:
    def seconds(path: str) -> float:
        return timed(lambda: service.http.get(path).raise_for_status())[1]

    with ThreadPoolExecutor(CLIENTS) as clients:
        return ", ".join(map(duration, np.percentile(list(clients.map(seconds, paths)), [50, 99])))


def main() -> None:
    print_header("Jobs stored", "A job: median, p99", "The list: median, p99", "Redis's data")
    request, ids = cubic(ensemble_size=10), []
    with tempfile.TemporaryDirectory() as folder, Served(folder, workers=2) as service:
        for count in STORED:
            with ThreadPoolExecutor(CLIENTS) as clients:
                ids += clients.map(service.run, [request] * (count - len(ids)))
            jobs = [f"/v1/jobs/{id}" for id in random.Random(0).choices(ids, k=REQUESTS)]
            one, listed = latencies(service, jobs), latencies(service, ["/v1/jobs"] * REQUESTS)
            with service.redis() as records:
                size = megabytes(records.info("memory")["used_memory"])
            print_cells(f"{count:,}", one, listed, size)


if __name__ == "__main__":
    main()
