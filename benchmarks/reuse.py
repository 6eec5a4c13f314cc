"""400 runs and then 400 more by `reuse`, against 800 at once, on the aquifers.

The error is the posterior mean's, in exact standard deviations, as a mean over the seeds.
"""

import sys
from itertools import groupby

import numpy as np

from benchmarks.suite import HALVES, cases, score
from benchmarks.suite.__main__ import within
from benchmarks.timing import print_cells, print_header
from etda_core import assimilate

BUDGET, SEEDS = 400, 3


def main() -> None:
    print_header("Aquifer", "400", "400 and 400", "800", "Ratio")
    for half in sys.argv[1:] or HALVES:
        for name, group in groupby(cases(half, ["aquifers"], SEEDS), lambda case: case.name):
            errors = []
            for case in group:
                some, twice = (case.request | within({"type": "auto"}, n * BUDGET) for n in (1, 2))
                first = assimilate(some, cores=1)
                results = first, assimilate(some, reuse=first, cores=1), assimilate(twice, cores=1)
                errors.append([score(case, one)["exact_error"] for one in results])
            means = np.mean(errors, axis=0)
            print_cells(name, *(f"{one:.3f}" for one in means), f"{means[1] / means[2]:.2f}")


if __name__ == "__main__":
    main()
