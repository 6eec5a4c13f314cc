"""Mixed jobs from many clients while parts of the service are killed at random."""

import hashlib
import json
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil

from benchmarks.services import warm
from benchmarks.timing import megabytes, print_cells, print_header, timed
from etda_service.client import Client, JobError
from tests.end_to_end.harness import Served, kill
from tests.sample_requests import cubic, cubic_response, linear_ensemble, small

JOBS, CLIENTS = int(sys.argv[1]) if sys.argv[1:] else 1000, 20
ROLES = ("api", "worker", "compute", "redis")
MEAN_SECONDS_BETWEEN_KILLS = 3
TRANSIENT = small(method={"type": "esmda", "steps": 2})
TRANSIENT["model"] |= {
    "storage": 1,
    "periods": [{"steady": True}, {"end": 0.1, "steps": 4}],
    "wells": [{"name": "well", "location": [0.3, 0.5], "rate": {"by_period": [0, -1]}}],
}
TRANSIENT["observations"] |= {"times": [0.05, 0.1] * 8}
KINDS = [
    cubic(),
    cubic(method={"type": "mcmc", "steps": 1500}),
    cubic(method={"type": "esmda", "steps": 2}, model={"type": "external"}),
    linear_ensemble()[0],
    small("layered-informative", method={"type": "tempered_etpf", "moves": 3}),
    small(method={"type": "letkf", "radius": 0.5}),
    small(method={"type": "importance_sampling"}, ensemble_size=2000),
    small(method={"type": "esmda", "steps": 8}, ensemble_size=500),
    small(method={"type": "ipls", "rounds": 4}),
    small(method={"type": "hmc", "steps": 12}, ensemble_size=16),
    TRANSIENT,
    small(method={"type": "etkf"}, ensemble_size=3000),  # large enough to be written ahead
]
FORECASTS = {
    "ipls": {"model": {"source": 1}},
    "transient": {"model": {"wells": [{"name": "well", "location": [0.3, 0.5], "rate": -3}]}},
}


def request_of(index: int) -> tuple[dict, dict | None]:
    """Return a job, and the forecast that follows it, if any."""
    kind = KINDS[index % len(KINDS)]
    forecast = FORECASTS.get("transient" if kind is TRANSIENT else kind["method"]["type"])
    job = kind | {"name": f"soak {index}", "seed": index}
    return job, forecast and forecast | {"name": f"forecast {index}"}


def digest(arrays: dict) -> str:
    content = hashlib.sha256()
    for key in sorted(arrays):
        content.update(key.encode() + np.asarray(arrays[key]).tobytes())
    return content.hexdigest()


def use_service(url: str, indices: range) -> dict[str, str]:
    """Return each job's digest, or why it failed, by its name."""
    found = {}
    with Client(url) as client:
        for job, forecast in map(request_of, indices):
            try:
                client.run_external(id := client.submit(job)["id"], cubic_response)
                found[job["name"]] = digest(client.arrays(id))
                if forecast:
                    id = client.wait(client.forecast(id, forecast)["id"])["id"]
                    found[forecast["name"]] = digest(client.arrays(id))
            except JobError as error:
                found[error.job["name"]] = str(error)
    return found


def run_all(service: Served, indices: range) -> dict[str, str]:
    with ThreadPoolExecutor(CLIENTS) as clients:
        shares = [indices[first::CLIENTS] for first in range(CLIENTS)]
        parts = clients.map(lambda share: use_service(service.url, share), shares)
        return {name: outcome for part in parts for name, outcome in part.items()}


def kill_at_random(service: Served, stop: threading.Event, kills: Counter) -> None:
    chance = random.Random(0)
    while not stop.wait(1 + chance.expovariate(1 / (MEAN_SECONDS_BETWEEN_KILLS - 1))):
        role = chance.choice(ROLES)
        if parts := service.parts(role):
            kill(chance.choice(parts))
            kills[role] += 1


def was_given_up(job: dict) -> bool:
    """A job that is killed in all three of its attempts must fail, and say so."""
    error = job["error"] or {}
    return job["attempts"] == 3 and error.get("code") == "attempts_exhausted"


def with_kills(service: Served) -> tuple[dict[str, str], dict[str, int], set[str]]:
    """Return the digests, a count of each fault, and the names of the jobs that were given up."""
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
    given_up = {job["name"] for job in jobs if was_given_up(job)}
    faults = {
        "Lost": len(found.keys() - names),
        "Stored twice": len(jobs) - len(names),
        "Committed twice": sum(count > 1 for count in commits.values()),
        "Failed otherwise": sum(job["status"] != "succeeded" for job in jobs) - len(given_up),
    }
    print(
        f"\n{len(jobs)} jobs and forecasts from {CLIENTS} clients took {seconds:.0f} s. "
        f"Killed: {dict(kills)}. "
        f"{sum(job['attempts'] > 1 for job in jobs)} jobs needed a further attempt."
    )
    for job in jobs:
        if job["status"] != "succeeded":
            print(f"{job['name']} is {job['status']} after {job['attempts']} tries: {job['error']}")
    return found, faults, given_up


def without_kills(service: Served) -> dict[str, str]:
    """Run the same jobs in peace, and follow the memory, in which a kill would hide a leak."""
    print_header("Requests since the last kill", *ROLES)
    found = {}
    for quarter in range(4):
        found |= run_all(service, indices := range(JOBS * quarter // 4, JOBS * (quarter + 1) // 4))
        time.sleep(1)
        print_cells(str(indices.stop), *(megabytes(largest(service, role)) for role in ROLES))
    return found


def largest(service: Served, role: str) -> int:
    sizes = []
    for process in service.parts(role):
        with suppress(psutil.NoSuchProcess):
            sizes.append(process.memory_info().rss)
    return max(sizes)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Served(folder, workers=2) as service:
        warm(service)
        found, faults, given_up = with_kills(service)
        expected = without_kills(service)
    unanswered = given_up | {name.replace("soak", "forecast") for name in given_up}
    unlike = {name for name, _ in expected.items() - found.items()}
    faults["Unlike an undisturbed run"] = len(unlike - unanswered)
    print_header("Killed three times, and given up", *faults)
    print_cells(*map(str, (len(given_up), *faults.values())))
    if any(faults.values()):
        raise SystemExit("A job was lost, doubled or changed.")


if __name__ == "__main__":
    main()
