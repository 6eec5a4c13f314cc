"""The six steady aquifers, on the built-in model. Each has one truth: a seed changes the members.

The first use samples an aquifer's exact posterior, which is then kept in etda's cache folder.
"""

from collections.abc import Iterator

from benchmarks.aquifers import reference, request_for
from benchmarks.suite.case import Case

NAMES = {True: ("strip", "rough", "valley"), False: ("mound", "wellfield", "regional")}


def cases(tuning: bool, seeds: list[int]) -> Iterator[Case]:
    for name in NAMES[tuning]:
        exact = {"log_k": tuple(reference(name)["log_k"])}
        for seed in seeds:
            request = request_for(name) | {"seed": seed}
            yield Case(name, "aquifers", tuning, request, None, exact=exact)
