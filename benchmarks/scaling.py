"""How a whole job's time and memory grow with ten times the members, cells or observations."""

import tracemalloc

import numpy as np

import etda_core
from benchmarks.timing import best_times, duration, megabytes, print_cells, print_header

METHODS = [
    {"type": "importance_sampling"},
    {"type": "etkf"},
    {"type": "etpf"},
    {"type": "letkf", "radius": 0.2},
    {"type": "letpf", "radius": 0.2},
    {"type": "esmda", "steps": 4, "localization": {"type": "adaptive"}},
    {"type": "mcmc", "steps": 8},
]
BASE = {"members": 300, "side": 50, "count": 100}
TENFOLD = {"Members": {"members": 3000}, "Cells": {"side": 158}, "Observations": {"count": 1000}}


def cost(method: dict, *, members: int, side: int, count: int) -> np.ndarray:
    """Return the seconds on one core, and the peak of NumPy's and Python's allocations."""
    request = etda_core.example("field-informative") | {"method": method, "ensemble_size": members}
    request["model"] |= {"grid": {"nx": side, "ny": side}, "kernel_width": None}
    # The error grows with the count, so that the data say as much and the weights stay alike.
    locations = np.random.default_rng(0).random((count, 2))
    request["observations"] = {"locations": locations, "std": 0.02 * np.sqrt(count)}
    (seconds,) = best_times(lambda: etda_core.assimilate(request, cores=1), repeats=3)
    tracemalloc.start()
    etda_core.assimilate(request, cores=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return np.array([seconds, peak])


def main() -> None:
    print_header("Method", "Time, memory", *(f"{name} × 10" for name in TENFOLD))
    for method in METHODS:
        base = cost(method, **BASE)
        growths = [cost(method, **BASE | change) / base for change in TENFOLD.values()]
        cells = [f"{time:.1f}×, {memory:.1f}×" for time, memory in growths]
        print_cells(f"`{method['type']}`", f"{duration(base[0])}, {megabytes(base[1])}", *cells)


if __name__ == "__main__":
    main()
