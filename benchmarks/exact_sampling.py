"""hmc on the six aquifers: its accuracy, a gradient's cost, and its pace beside tempered_etpf.

Times are the processor's, on one core. Independent draws are counted alike for both methods, as
1 / error²: that many draws of the posterior would give a mean so far from the reference's.

Arguments name some aquifers, or give seeds with which to sample the manual's worked aquifer.
"""

import json
import sys
import time
from functools import partial

import numpy as np

import etda_core
from benchmarks.aquifers import AQUIFERS, error_and_spread, request_for
from benchmarks.few_runs import ForPeer
from benchmarks.timing import print_cells, print_header, timed
from tests.end_to_end.harness import ROOT

SHARPEST = ("rough", "wellfield")
MEMBERS = {"hmc": 1000, "tempered_etpf": 300}


def gradient_cost(name: str) -> float:
    case = ForPeer(name, 1, 64)
    model, values = case.problem.model, case.parameters.physical(case.members)

    def seconds(program) -> float:
        start = time.process_time()
        program()
        return time.process_time() - start

    def gradients() -> None:
        model.differentiate(values, lambda predictions, _: predictions[None], 1)

    pairs = [(seconds(gradients), seconds(lambda: model.run(values))) for _ in range(9)]
    return float(np.divide(*np.min(pairs, axis=0)))


def sample(name: str, method: str) -> None:
    request = request_for(name) | {"method": {"type": method}, "seed": 1}
    request["ensemble_size"] = MEMBERS[method]
    start = time.process_time()
    result = etda_core.assimilate(request, cores=1)
    seconds, summary = time.process_time() - start, result.summary
    error, spread = error_and_spread(name, result.arrays["posterior.log_k"])
    figures = (f"{error:.3f}", f"{spread:.3f}", f"{summary.diagnostics.model_runs:,}")
    pace = (f"{seconds:.1f}", f"{1 / error**2 / seconds:.3g}")
    print_cells(name, method, *figures, *pace, " ".join(one.code for one in summary.warnings))


def worked_aquifer(seeds: list[int]) -> None:
    folder = ROOT / "examples/aquifer"
    request = json.loads((folder / "request.json").read_text())

    def run(**changes: object) -> etda_core.Result:
        return etda_core.assimilate(request | changes, folder=folder, cores=1)

    run(method={"type": "hmc", "steps": 6}, ensemble_size=16)  # compiles, and makes the basis
    print_header("Seed", "Seconds", "Runs", "Effective draws: median", "Least", "Divergences")
    for seed in seeds:
        job = partial(run, method={"type": "hmc"}, ensemble_size=1000, seed=seed)
        result, seconds = timed(job, time.process_time)
        found = result.summary.diagnostics
        names = ("median_effective_sample_size", "least_effective_sample_size", "divergences")
        measures = (f"{found.method_measures[name]:.0f}" for name in names)
        print_cells(str(seed), f"{seconds:.1f}", f"{found.model_runs:,}", *measures)


def main() -> None:
    if seeds := [int(one) for one in sys.argv[1:] if one.isdigit()]:
        worked_aquifer(seeds)
        return
    names = sys.argv[1:] or list(AQUIFERS)
    print("A gradient, in forward solves:", *(f"{n} {gradient_cost(n):.2f};" for n in names))
    print_header("Aquifer", "Method", "Error", "Spread", "Runs", "Seconds", "Draws/s", "Warnings")
    for name in names:
        sample(name, "hmc")
    for name in () if sys.argv[1:] else SHARPEST:
        sample(name, "tempered_etpf")


if __name__ == "__main__":
    main()
