"""How a whole job's time and memory grow with its size, and whether the memory estimate holds.

Arguments name some methods or sizes. Each job has a process of its own. Linux only.
"""

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

import etda_core
from benchmarks.memory import peak, restart_peak
from benchmarks.timing import duration, megabytes, print_cells, print_header, timed
from etda_core.formats.inputs import Inputs, local_files
from etda_core.problem import Problem
from etda_core.spec.request import JobRequest

METHODS = [
    {"type": "importance_sampling"},
    {"type": "etkf"},
    {"type": "etpf"},
    {"type": "letkf", "radius": 0.2},
    {"type": "letpf", "radius": 0.2},
    {"type": "esmda", "steps": 4, "localization": {"type": "adaptive"}},
    {"type": "mcmc", "steps": 8},
    {"type": "tempered_etpf", "moves": 1},
    {"type": "ipls", "rounds": 6},
    {"type": "hmc"},
]
LONG_SECONDS = 1.5
ALLOWED = 1.3
"""Times the estimate, beyond the start-up's memory."""
TINY = {"members": 40, "side": 6, "count": 8}
SIZES = {
    "usual": {},
    "members": {"members": 3000},
    "cells": {"side": 158},
    "observations": {"count": 1000},
    "bounds": {"bounds": 1000},
    "series": {"side": 10, "count": 20_000},  # No grid's share hides that of the observations.
    "ensemble": {"side": 158, "transform": "none"},
    "transformed_ensemble": {"side": 158, "transform": "normal_score"},
}
LARGER = {
    "more_bounds": {"members": 30, "bounds": 20_000},
    "longer_series": {"members": 30, "side": 10, "count": 200_000},
}
"""These run only if they are named."""


class Cost(NamedTuple):
    seconds: float
    """The processor's, on one core."""
    grown: int
    """The peak resident size, less that after a tiny job of the same kind."""
    estimate: int


def job(
    method: dict,
    members: int = 300,
    side: int = 50,
    count: int = 100,
    bounds: int = 0,
    transform: str | None = None,
) -> dict:
    """With a `transform`, the prior is a file of members, which is saved in the working folder."""
    request = etda_core.example("field-informative") | {"method": method, "ensemble_size": members}
    if method["type"] == "hmc":  # a short run, but enough for a draw for each member
        request["method"] = method | {"max_model_runs": 2100 + 6 * members}
    request["model"] |= {"grid": {"nx": side, "ny": side}, "kernel_width": None}
    # The error grows with the count, so that the data say as much and the weights stay alike.
    locations = np.random.default_rng(0).random((count + bounds, 2))
    request["observations"] = {"locations": locations, "std": 0.02 * np.sqrt(count + bounds)}
    if bounds or transform:  # A twin has neither, so they are made of its arrays.
        drawn = {"method": {"type": "etkf"}, "ensemble_size": members if transform else 2}
        arrays = etda_core.assimilate(request | drawn).arrays
        relations = ["="] * count + ["<"] * bounds
        request["observations"] |= {"values": arrays["observations"], "relations": relations}
        del request["twin"]
    if transform:
        np.save("log_k.npy", arrays["prior.log_k"])
        given = {"type": "ensemble", "values": {"file": "log_k.npy"}, "transform": transform}
        request["prior"] = {"log_k": given}
    return request


def run(request: dict) -> None:
    etda_core.assimilate(request, cores=1)


def cost(method: dict, size: str) -> Cost:
    run(job(method, **TINY))
    request = job(method, **(SIZES | LARGER)[size])
    start_up = restart_peak(psutil.Process())
    times = [timed(partial(run, request), time.process_time)[1]]
    grown = peak() - start_up
    # The first has also loaded the basis and the solver's plan, which later jobs share.
    while len(times) < 3 and sum(times) < LONG_SECONDS:
        times.append(timed(partial(run, request), time.process_time)[1])
    problem = Problem(JobRequest(**request), Inputs(local_files(Path())))
    return Cost(min(times), grown, problem.estimated_bytes())


def costs(method: dict, sizes: list[str]) -> Iterator[tuple[str, Cost]]:
    run(tiny := job(method, **TINY))  # compiles what it needs
    needs = JobRequest(**tiny).method.needs
    refused = {"bounds": needs.measured_values, "transform": needs.distributions}
    for size in sizes:
        if not any(map(refused.get, (SIZES | LARGER)[size])):
            with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as process:
                yield size, process.submit(cost, method, size).result()


def main() -> None:
    methods = [one for one in METHODS if one["type"] in sys.argv] or METHODS
    sizes, over = [size for size in SIZES | LARGER if size in sys.argv] or list(SIZES), []
    print_header("Method", "Size", "Time", "Of the first's", "Memory", "Estimate", "Of that")
    for method in methods:
        first = 0.0
        for size, one in costs(method, sizes):
            growth = one.seconds / (first := first or one.seconds)
            cells = [duration(one.seconds), f"{growth:.1f}×", *map(megabytes, one[1:])]
            print_cells(f"`{method['type']}`", size, *cells, f"{one.grown / one.estimate:.2f}")
            over += [f"{method['type']} ({size})"] * (one.grown > ALLOWED * one.estimate)
    if over:
        raise SystemExit(f"Over {ALLOWED} times the estimate: {', '.join(over)}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        main()
