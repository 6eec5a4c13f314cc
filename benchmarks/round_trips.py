"""Whole jobs through a warm `etda serve`, beside a script and a bare task."""

import io
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from urllib.request import ProxyHandler, build_opener

import numpy as np

import etda_core
from benchmarks import darcy_peers
from benchmarks.services import warm
from benchmarks.timing import Row, agreement, best_times, duration, print_rows, timed
from etda_core.formats.inputs import Inputs
from etda_core.problem import Problem
from etda_core.spec.request import JobRequest
from etda_core.support.arrays import Matrix
from tests.end_to_end.harness import ETDA, ROOT, Served

ROUND_TRIPS, FIELD_ROUNDS = 200, 9
ALL, ONE = "format=npz", "format=npz&keys=posterior.log_k"


def _result_link(service: Served, request: dict, query: str) -> str:
    job = service.http.post("/v1/jobs", json=request).headers["Location"]
    service.http.get(job, params={"wait": 60})
    return f"{job}/result?{query}"


def fetch_result(service: Served, request: dict, query: str) -> bytes:
    return service.http.get(_result_link(service, request, query)).raise_for_status().content


def save_result(service: Served, request: dict, query: str) -> str:
    """As `curl -o` would, with next to no work in the client. Return the result's URL."""
    url = service.url + _result_link(service, request, query)
    with build_opener(ProxyHandler({})).open(url) as answer, tempfile.TemporaryFile() as file:
        shutil.copyfileobj(answer, file, 2**20)
    return url.partition("?")[0]


def field_script(request: dict, observed: Matrix, output: Path) -> Callable[[], Matrix]:
    """Return the same job in NumPy. The basis, and the members' normal numbers, are ready."""
    problem = Problem(JobRequest(**request), Inputs())
    mean, std = request["prior"]["log_k"]["mean"], request["observations"]["std"]
    basis = problem.parameters.physical(np.eye(2500))["log_k"].reshape(2500, -1) - mean
    normals = problem.parameters.draw(problem.seed, np.arange(problem.size))
    wave = np.cos(np.pi * (np.arange(50) + 0.5) / 50)
    solve = darcy_peers.superlu(50, 2 * np.pi**2 * np.outer(wave, wave).ravel() / 2500)
    weights = darcy_peers.kernel_weights(50, np.array(request["observations"]["locations"]), 0.01)

    def predict(fields: Matrix) -> Matrix:
        return np.array([weights @ solve(field.reshape(50, 50)) for field in fields])

    def script() -> Matrix:
        prior = mean + normals @ basis
        predicted = predict(prior)
        scale = std * np.sqrt(len(prior) - 1)
        left, singular, right = np.linalg.svd((predicted - predicted.mean(0)) / scale, False)
        shift = singular / (1 + singular**2) * (right @ (observed - predicted.mean(0))) / scale
        posterior = prior + (left * ((1 + singular**2) ** -0.5 - 1) + shift) @ (left.T @ prior)
        np.savez(output, prior=prior, posterior=posterior, old=predicted, new=predict(posterior))
        return posterior

    return script


def field(service: Served) -> list[Row]:
    request = etda_core.example("field")
    ours = np.load(io.BytesIO(fetch_result(service, request, ALL)))
    script = field_script(request, ours["observations"], service.log.with_name("script.npz"))
    posterior, first = timed(script)
    agreed = agreement("`field`", ours["posterior.log_k"].reshape(posterior.shape), posterior, 1e-9)
    warm(service)

    rows = []
    for label, get in (("into a file", save_result), ("into memory by httpx", fetch_result)):
        programs = (partial(get, service, request, query) for query in (ALL, ONE))
        times = best_times(*programs, repeats=FIELD_ROUNDS)
        scripted = min(first, timed(script)[1])
        for part, seconds in zip(("the full npz", "`keys=posterior.log_k`"), times, strict=True):
            work = f"`field`, ETKF, M = 1000, POST to {part}, {label}"
            rows.append(Row(work, "NumPy script with `spsolve`", seconds, scripted, agreed))
    return rows


@contextmanager
def bare_task(service: Served) -> Iterator[Callable[[], object]]:
    """Yield a round trip through a worker of its own, on the service's Redis."""
    socket = service.redis_url.removeprefix("unix://")
    os.environ["BARE_URL"] = f"redis+socket://{socket}?virtual_host=1"
    from benchmarks.bare_celery import echo

    command = [sys.executable, "-m", "celery", "-q", "-A", "benchmarks.bare_celery", "worker"]
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*command, "--pool=solo"], cwd=ROOT, **silent) as worker:
        try:
            yield lambda: echo.delay(1).get(timeout=60)
        finally:
            worker.terminate()


def cubic(service: Served) -> Row:
    request = etda_core.example("cubic") | {"ensemble_size": 100}
    with bare_task(service) as bare:
        programs = (lambda: fetch_result(service, request, "format=json"), bare)
        rounds = [[timed(program)[1] for program in programs] for _ in range(ROUND_TRIPS)]
    ours, theirs = map(median, zip(*rounds, strict=True))
    note = f"{duration(ours - theirs)} longer; medians of {ROUND_TRIPS}"
    work = "`cubic`, M = 100, POST to result"
    return Row(work, "a bare Celery task", ours, theirs, "not compared", note)


def first_job(service: Served, warm_seconds: float) -> Row:
    service.process.terminate()
    service.process.wait()
    service.start()
    _, seconds = timed(lambda: save_result(service, etda_core.example("field"), ALL))
    work, note = "`field`, the first job after a restart", "posted as soon as `/readyz` answers"
    return Row(work, "etda, warm", seconds, warm_seconds, "not compared", note)


def command_line() -> Row:
    def run(*command: str) -> Callable[[], object]:
        return lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True)

    times = best_times(run(*ETDA, "--help"), run(sys.executable, "-c", "pass"))
    return Row("`etda --help`", "`python -c pass`", *times, "not compared")


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder, Served(folder, workers=2) as service:
        rows = field(service)
        return [*rows, cubic(service), first_job(service, rows[0].our_seconds), command_line()]


if __name__ == "__main__":
    print_rows(measure())
