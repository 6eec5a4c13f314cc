"""Each correction of `ipls` switched off, on the untuned half of the suite with 400 runs.

A figure is a family's loss without the correction over its loss with it, as a geometric mean over
the cases and seeds. Above 1 the correction helps. The model's error is not learnt here.
"""

import sys
from itertools import islice

import numpy as np

from benchmarks.suite import Case, cases
from benchmarks.suite.__main__ import run
from benchmarks.timing import print_cells, print_header
from etda_core.analysis.linearisation.settings import settings_changed

BUDGET = 400
NO_LIMIT = 1e100
OFF = {
    "Weights for runs that fit": {"weigh_runs": False},
    "A rough part of the Jacobian": {"rough_share": 0.0},
    "Emphasis on relevant parameters": {"relevance": False},
    "Each member's own Jacobian": {"curved": False},
    "Shrinking Ω's correlations": {"shrinkage_factor": 0.0},
    "Evened draws": {"even_draws": False},
    "A shorter first step": {"first_step": 1.0},
    "Ω in the members' steps": {"error_share": 0.0},
    "The posterior's volume": {"volume_gain": 0.0},
    "Observations' locations": {"locations": False},
    "Undoing steps": {"undo": False},
    "Errors that persist by member": {"persistence": NO_LIMIT},
}


def chosen() -> dict[str, tuple[list[Case], list[str]]]:
    """Return each family's cases and losses. The largest aquifer and Freyberg are too slow."""
    right = [case for case in cases("untuned", ["loggers"], 2) if "right" in case.name]
    return {
        "Aquifers": (list(islice(cases("untuned", ["aquifers"], 2), 4)), ["exact_error"]),
        "Loggers": (right, ["chi2_posterior", "field_error"]),
        "Waterflood": (list(cases("untuned", ["waterflood"], 4)), ["chi2_posterior", "crps"]),
        "Wells": (list(cases("untuned", ["wells"], 1)), ["chi2_posterior"]),
        "Geologies": (list(cases("untuned", ["geologies"], 10)), ["exact_error"]),
    }


def main() -> None:
    families = chosen()

    def losses(changes: dict) -> np.ndarray:
        found = []
        with settings_changed(**changes):
            for twins, keys in families.values():
                rows = [
                    run(case, {"type": "auto"}, BUDGET, {"model_error": "none"}) for case in twins
                ]
                found += [np.mean([np.log(row.get(key, np.inf)) for row in rows]) for key in keys]
        return np.array(found)

    words = {"exact_error": "error", "chi2_posterior": "χ²", "field_error": "field", "crps": "CRPS"}
    print_header(
        "Without",
        *(f"{name}: {words[key]}" for name, (_, keys) in families.items() for key in keys),
    )
    usual = losses({})
    for label, changes in OFF.items():
        if not sys.argv[2:] or changes.keys() & set(sys.argv[2:]):
            print_cells(label, *(f"{ratio:.2f}" for ratio in np.exp(losses(changes) - usual)))


if __name__ == "__main__":
    main()
