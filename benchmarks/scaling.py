"""How a whole job's time and memory grow with ten times the members, cells or observations."""

import sys
import time
import tracemalloc

import numpy as np

import etda_core
from benchmarks.timing import duration, megabytes, print_cells, print_header
from tests.sample_requests import small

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
LONG_SECONDS = 3
BASE = {"members": 300, "side": 50, "count": 100}
TENFOLD = {"Members": {"members": 3000}, "Cells": {"side": 158}, "Observations": {"count": 1000}}


def cost(method: dict, *, members: int, side: int, count: int) -> np.ndarray:
    """Return the CPU seconds on one core, and the peak of NumPy's and Python's allocations."""
    request = etda_core.example("field-informative") | {"method": method, "ensemble_size": members}
    if method["type"] == "hmc":  # a short run, but enough for a draw for each member
        request["method"] = method | {"max_model_runs": 1300 + 6 * members}
    request["model"] |= {"grid": {"nx": side, "ny": side}, "kernel_width": None}
    # The error grows with the count, so that the data say as much and the weights stay alike.
    locations = np.random.default_rng(0).random((count, 2))
    request["observations"] = {"locations": locations, "std": 0.02 * np.sqrt(count)}
    # This loads the basis and the solver's plan, which later jobs share.
    etda_core.assimilate(request | {"ensemble_size": 16, "method": {"type": "etkf"}}, cores=1)
    times = []
    while len(times) < 3 and sum(times) < LONG_SECONDS:
        start = time.process_time()
        etda_core.assimilate(request, cores=1)
        times.append(time.process_time() - start)
    tracemalloc.start()
    etda_core.assimilate(request, cores=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return np.array([min(times), peak])


def main() -> None:
    print_header("Method", "Time, memory", *(f"{name} × 10" for name in TENFOLD))
    for method in (one for one in METHODS if one["type"] in sys.argv or not sys.argv[1:]):
        etda_core.assimilate(small(method=method))  # compiles what it needs
        base = cost(method, **BASE)
        growths = [cost(method, **BASE | change) / base for change in TENFOLD.values()]
        cells = [f"{seconds:.1f}×, {memory:.1f}×" for seconds, memory in growths]
        print_cells(f"`{method['type']}`", f"{duration(base[0])}, {megabytes(base[1])}", *cells)


if __name__ == "__main__":
    main()
