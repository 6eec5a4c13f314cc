"""The time and peak memory of ipls with 100 members, 8 rounds and 1,000 observations.

The model is all but free, so this is the update's cost. Each size has a process of its own.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import etda_core
from benchmarks.timing import print_cells, print_header

SIDES = (316, 1000)


def measure(side: int) -> tuple[float, float]:
    cells = np.random.default_rng(0).choice(side**2, 1000, replace=False)
    field = {"type": "gaussian_field", "std": 1, "range": 0.1, "grid": {"nx": side, "ny": side}}
    places = (np.column_stack([cells % side, cells // side]) + 0.5) / side
    request = {
        "model": {"type": "external"},
        "prior": {"x": field},
        "observations": {"locations": places, "std": 0.3},
        "twin": {},
        "method": {"type": "ipls"},
        "seed": 1,
    }

    def model(values: dict) -> np.ndarray:
        return np.sinh(values["x"].reshape(-1, side**2)[:, cells] / 2)

    start = time.process_time()
    etda_core.assimilate(request, model=model)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    print_header("Cells", "Processor seconds", "Peak memory, GB")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for side, (seconds, peak) in zip(SIDES, pool.map(measure, SIDES), strict=True):
            print_cells(f"{side**2:,}", f"{seconds:.0f}", f"{peak / 1e9:.2f}")


if __name__ == "__main__":
    main()
