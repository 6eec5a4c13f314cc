"""The time and peak memory of ipls beside ERT's smoothers, around a model that is all but free.

Every method runs each member nine times. Each job has a process of its own and one core, and times
are the processor's. Arguments name some methods or sizes. Linux only.
"""

import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import psutil

import etda_core
from benchmarks.memory import peak, restart_peak
from benchmarks.timing import duration, megabytes, print_cells, print_header, timed
from etda_core.support.parallel import use_cores

STEPS, STD = 8, 0.3
SIZES = {"small": (250, 50, 100), "large": (100, 316, 1000), "million": (100, 1000, 1000)}
"""The members, the cells along a side, and the observations."""
BATCH = 2000
"""The cells that the adaptive peer updates at once, as its documentation advises."""


class Case:
    """A twin in which each observation is sinh(x / 2) of one cell."""

    def __init__(self, members: int, side: int, count: int) -> None:
        self.cells = np.random.default_rng(0).choice(side**2, count, replace=False)
        places = (np.column_stack([self.cells % side, self.cells // side]) + 0.5) / side
        field = {"type": "gaussian_field", "std": 1, "range": 0.1, "grid": {"nx": side, "ny": side}}
        self.request = {"model": {"type": "external"}, "prior": {"x": field}, "seed": 1, "twin": {}}
        self.request |= {"observations": {"locations": places, "std": STD}}
        self.members = members

    def predict(self, fields: np.ndarray) -> np.ndarray:
        return np.sinh(fields.reshape(len(fields), -1)[:, self.cells] / 2)

    def run(self, method: dict, members: int | None = None) -> etda_core.Result:
        request = self.request | {"method": method, "ensemble_size": members or self.members}
        return etda_core.assimilate(request, model=lambda v: self.predict(v["x"]), cores=1)


def ours(case: Case, **method: object) -> Callable[[], float]:
    case.run({"type": "etkf"}, 4)  # makes the field's basis, which later jobs share
    return lambda: case.run(method).summary.diagnostics.rmse.posterior


def peer(case: Case, *, adaptive: bool) -> Callable[[], float]:
    """It gets our prior members ready-made, and keeps none of its runs."""
    import iterative_ensemble_smoother as ies

    arrays = case.run({"type": "etkf"}).arrays
    truth, values = arrays["truth.x"].ravel(), arrays["observations"]
    fields = np.ascontiguousarray(arrays["prior.x"].reshape(case.members, -1).T)

    def run() -> float:
        kind, options = (ies.AdaptiveESMDA, {"n_jobs": 1}) if adaptive else (ies.ESMDA, {})
        smoother = kind(np.full(len(values), STD**2), values, alpha=STEPS, seed=1)
        for _ in range(STEPS):
            smoother.prepare_assimilation(Y=case.predict(fields.T).T)
            for some in np.split(fields, range(BATCH, len(fields), BATCH)):
                some[:] = smoother.assimilate_batch(X=some, overwrite=True, **options)
        return float(np.sqrt(np.mean((fields.mean(axis=1) - truth) ** 2)))

    return run


METHODS = {
    "ipls": partial(ours, type="ipls"),
    "esmda": partial(ours, type="esmda", steps=STEPS),
    "ESMDA": partial(peer, adaptive=False),
    "AdaptiveESMDA": partial(peer, adaptive=True),
}


def measure(method: str, size: str) -> tuple[float, int, float]:
    program = METHODS[method](Case(*SIZES[size]))
    restart_peak(psutil.Process())
    with use_cores(1):  # Otherwise the peers would be charged for BLAS's idle threads.
        error, seconds = timed(program, time.process_time)
    return seconds, peak(), error


def main() -> None:
    sizes = [size for size in SIZES if size in sys.argv] or ["small", "large"]
    print_header("Members", "Cells", "Observations", "Method", "Time", "Peak", "Field's RMSE")
    for size in sizes:
        members, side, count = SIZES[size]
        for method in [method for method in METHODS if method in sys.argv] or METHODS:
            with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as process:
                seconds, most, error = process.submit(measure, method, size).result()
            cells = [f"`{method}`", duration(seconds), megabytes(most), f"{error:.3f}"]
            print_cells(*(f"{one:,}" for one in (members, side**2, count)), *cells)


if __name__ == "__main__":
    main()
