"""Mixed jobs from many clients while parts of the service are killed at random."""

import hashlib
import json
import random
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil

from benchmarks.timing import megabytes, print_cells, print_header, timed
from etda_core import assimilate
from etda_service.client import Client, JobError
from tests.end_to_end.harness import Served, kill
from tests.sample_requests import cubic, cubic_response, linear_ensemble, small

JOBS, CLIENTS = 1000, 20
ROLES = ("api", "worker", "compute", "redis")
MEAN_SECONDS_BETWEEN_KILLS = 3
KINDS = [
    cubic(),
    cubic(method={"type": "mcmc", "steps": 1500}),
    cubic(method={"type": "esmda", "steps": 2}, model={"type": "external"}),
    linear_ensemble()[0],
    small("layered-informative", method={"type": "tempered_etpf", "moves": 3}),
    small(method={"type": "letkf", "radius": 0.5}),
    small(method={"type": "importance_sampling"}, ensemble_size=2000),
    small(method={"type": "esmda", "steps": 8}, ensemble_size=500),
]


def request_of(index: int) -> dict:
    return KINDS[index % len(KINDS)] | {"name": f"soak {index}", "seed": index}


def digest(arrays: dict) -> str:
    content = hashlib.sha256()
    for key in sorted(arrays):
        content.update(key.encode() + np.asarray(arrays[key]).tobytes())
    return content.hexdigest()


def undisturbed(index: int) -> str:
    request = request_of(index)
    model = cubic_response if request["model"]["type"] == "external" else None
    return digest(assimilate(request, model=model, cores=1).arrays)


def use_service(url: str, indices: range) -> dict[int, str]:
    """Return each job's digest, or why it failed."""
    found = {}
    with Client(url) as client:
        for index in indices:
            id = client.submit(request_of(index))["id"]
            try:
                client.run_external(id, cubic_response)
                found[index] = digest(client.arrays(id))
            except JobError as error:
                found[index] = str(error)
    return found


def run_all(service: Served, indices: range) -> dict[int, str]:
    with ThreadPoolExecutor(CLIENTS) as clients:
        shares = [indices[first::CLIENTS] for first in range(CLIENTS)]
        parts = clients.map(lambda share: use_service(service.url, share), shares)
        return {index: outcome for part in parts for index, outcome in part.items()}


def kill_at_random(service: Served, stop: threading.Event, kills: Counter) -> None:
    chance = random.Random(0)
    while not stop.wait(1 + chance.expovariate(1 / (MEAN_SECONDS_BETWEEN_KILLS - 1))):
        role = chance.choice(ROLES)
        if parts := service.parts(role):
            kill(chance.choice(parts))
            kills[role] += 1


def with_kills(service: Served) -> None:
    stop, kills = threading.Event(), Counter()
    killer = threading.Thread(target=kill_at_random, args=(service, stop, kills))
    killer.start()
    try:
        found, seconds = timed(lambda: run_all(service, range(JOBS)))
    finally:
        stop.set()
        killer.join()
    jobs = list(service.client.jobs())
    names = Counter(job["name"] for job in jobs)
    lines = [json.loads(line) for line in service.log.read_text().splitlines() if line[:1] == "{"]
    commits = Counter(line["job"] for line in lines if line["message"] == "succeeded")
    faults = {
        "Lost": JOBS - len(names),
        "Stored twice": len(jobs) - len(names),
        "Committed twice": sum(count > 1 for count in commits.values()),
        "Not succeeded": sum(job["status"] != "succeeded" for job in jobs),
        "Unlike an undisturbed run": sum(found[i] != undisturbed(i) for i in range(JOBS)),
    }
    print(
        f"\n{JOBS} jobs from {CLIENTS} clients took {seconds:.0f} s. Killed: {dict(kills)}. "
        f"{sum(job['attempts'] > 1 for job in jobs)} jobs needed a further attempt."
    )
    print_header(*faults)
    print_cells(*map(str, faults.values()))
    if any(faults.values()):
        raise SystemExit("A job was lost, doubled or changed.")


def without_kills(service: Served) -> None:
    """A kill would hide a leak, so memory is followed through as many jobs again without one."""
    print_header("Jobs since the last kill", *ROLES)
    for done in range(JOBS // 4, JOBS + 1, JOBS // 4):
        run_all(service, range(JOBS + done - JOBS // 4, JOBS + done))
        time.sleep(1)
        print_cells(str(done), *(megabytes(largest(service, role)) for role in ROLES))


def largest(service: Served, role: str) -> int:
    sizes = []
    for process in service.parts(role):
        with suppress(psutil.NoSuchProcess):
            sizes.append(process.memory_info().rss)
    return max(sizes)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Served(folder, workers=2) as service:
        with_kills(service)
        without_kills(service)


if __name__ == "__main__":
    main()
