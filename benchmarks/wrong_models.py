"""The learnt error of the model: what it gains, when it switches on in vain, and what it costs.

python -m benchmarks.wrong_models [wrong right cost] [--picture FILE]

ERT's AUTO_SCALE is compared if `ERT_PYTHON` names a Python that has PyPI's `ert`.
"""

import argparse
import os
import pickle
import subprocess
from pathlib import Path

import numpy as np

from benchmarks.memory import in_new_process
from benchmarks.suite import Case, cases, score
from benchmarks.suite.__main__ import run, within
from benchmarks.suite.case import external, normal, stream_for
from benchmarks.suite.scores import of_data, of_parameters
from benchmarks.timing import duration, megabytes, print_cells, print_header
from etda_core import assimilate
from etda_core.plots.render import render_plot

TRUTHS, BUDGET = 20, 900
RIGHT_TRUTHS, RIGHT_BUDGET = 50, 400
AUTO, STATED = {"type": "auto"}, {"model_error": "none"}
ERT_INFLATIONS = (7, 3.5, 1.75)
"""Its default weights of 4, 2 and 1, scaled so that their inverses sum to one."""
ASK_ERT = """
import numpy, pickle, sys
from ert.analysis.misfit_preprocessor import main
while sys.stdin.buffer.peek(1):
    factors = main(*map(numpy.array, pickle.load(sys.stdin.buffer)))[0]
    pickle.dump(factors.tolist(), sys.stdout.buffer)
    sys.stdout.flush()
"""


def auto_scaled(case: Case, ert: subprocess.Popen) -> dict[str, float]:
    """ES-MDA as ERT runs it by default, with its library's factors on the errors at each step.

    Held-out data get the errors that ERT would give them beside the others, in its favour.
    """
    observations, size = case.request["observations"], BUDGET // (len(ERT_INFLATIONS) + 1)
    values, used = np.array(observations["values"]), np.array(observations["assimilate"])
    request = case.request | {"method": {"type": "none"}, "ensemble_size": size}
    arrays = dict(assimilate(request, model=case.model).arrays)
    members = {name: arrays[f"prior.{name}"] for name in case.request["prior"]}
    predictions, stream = arrays["predictions.prior"], stream_for("ert", case.request["seed"])

    def errors(responses: np.ndarray) -> np.ndarray:
        stated = np.full(responses.shape[1], observations["std"])
        pickle.dump((responses.T.tolist(), stated.tolist()), ert.stdin)
        ert.stdin.flush()
        return stated * pickle.load(ert.stdout)

    for inflation in ERT_INFLATIONS:
        std = errors(seen := predictions[:, used]) * np.sqrt(inflation)
        anomalies = (seen - seen.mean(axis=0)) / std
        innovations = (stream.normal(values[used], std, seen.shape) - seen) / std
        gram = anomalies @ anomalies.T + (size - 1) * np.eye(size)
        weights = np.linalg.solve(gram, anomalies @ innovations.T).T
        for name, own in members.items():
            is_log = case.request["prior"][name]["type"] == "lognormal"
            own = np.log(own) if is_log else own
            own = own + np.tensordot(weights, own - own.mean(axis=0), 1)
            members[name] = np.exp(own) if is_log else own
        predictions = case.model(members)
    arrays |= {f"posterior.{name}": own for name, own in members.items()}
    arrays["predictions.posterior"] = predictions
    arrays["predictions.measured"] = stream.normal(predictions, errors(predictions))
    return of_data(case, arrays) | of_parameters(case, arrays)


def wrong() -> None:
    twins = [case for case in cases("untuned", ["loggers"], TRUTHS) if "wrong" in case.name]
    methods = {
        "The default": lambda case: run(case, AUTO, BUDGET, {}),
        "The default, with the stated errors": lambda case: run(case, AUTO, BUDGET, STATED),
        "`esmda`": lambda case: run(case, {"type": "esmda"}, BUDGET, {}),
        "`esmda`, learning": lambda case: run(
            case, {"type": "esmda"}, BUDGET, {"model_error": "learn"}
        ),
    }
    if python := os.environ.get("ERT_PYTHON"):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        ert = subprocess.Popen([python, "-c", ASK_ERT], **pipes)
        methods["ES-MDA with ERT's `AUTO_SCALE`"] = lambda case: auto_scaled(case, ert)
    columns = {
        "inside_90": ("Forecast in the 90% range", ".0%"),
        "crps": ("Forecast's CRPS, m", ".3f"),
        "cells_inside_90": ("True cells in the 90% range", ".0%"),
        "field_error": ("Field's error over the prior's", ".2f"),
    }
    print_header("", *(heading for heading, _ in columns.values()))
    for label, method in methods.items():
        rows, shown = [method(case) for case in twins], []
        for key, (_, form) in columns.items():
            found = [row[key] for row in rows]
            shown.append(f"{np.mean(found):{form}} ({min(found):{form}}–{max(found):{form}})")
        print_cells(label, *shown)
    if python:
        ert.communicate()


def right() -> None:
    print_header("Right model", "Twins", "Switched on", "Wild readings", "CRPS", "Field's error")
    for family in ("loggers", "waterflood"):
        twins = [one for one in cases("untuned", [family], RIGHT_TRUTHS) if "wrong" not in one.name]
        ours, stated = (
            [run(one, AUTO, RIGHT_BUDGET, how) for one in twins] for how in ({}, STATED)
        )
        shown = [
            str(sum(code in row["warnings"] for row in ours))
            for code in ("model_error", "wild_readings")
        ]
        for key in ("crps", "field_error"):
            ratios = [one[key] / other[key] for one, other in zip(ours, stated, strict=True)]
            shown.append(f"{np.mean(ratios):.3f} ± {np.std(ratios) / np.sqrt(len(ratios)):.3f}")
        print_cells(twins[0].name, str(len(twins)), *shown)


def many_readings(model_error: str) -> None:
    """100 series of 2000 readings, of a linear model that lacks a random walk in each."""
    stream, times = np.random.default_rng(0), np.tile(np.arange(2000.0), 100)
    patterns = np.sin(np.outer(np.arange(1, 11), times / 300) + np.arange(len(times)) // 2000)
    walks = stream.normal(0, 0.01, (100, 2000)).cumsum(axis=1).ravel()
    values = stream.normal(stream.normal(size=10) @ patterns + walks, 0.02)
    keys = np.repeat([f"L{n}" for n in range(100)], 2000)
    prior = {f"a{n}": normal(0, 1) for n in range(10)}
    request = external(prior, 1, values=values, std=0.02, times=times, keys=keys)
    request["observations"]["model_error"] = model_error
    request |= {"method": {"type": "ipls", "rounds": 8}, "ensemble_size": 30}
    result = assimilate(request, model=lambda one: np.column_stack([*one.values()]) @ patterns)
    assert bool(result.summary.diagnostics.model_error) == (model_error == "auto")


def cost() -> None:
    print_header("200,000 observations, 30 members, 8 rounds", "Peak memory", "Processor time")
    for how in ("none", "auto"):
        code = f"from benchmarks.wrong_models import many_readings\nmany_readings({how!r})"
        before, (used, _) = os.times(), in_new_process(code)
        seconds = sum(os.times()[2:4]) - sum(before[2:4])
        print_cells(f"`model_error` `{how}`", megabytes(used), duration(seconds))


def draw_picture(path: Path) -> None:
    case = next(case for case in cases("untuned", ["wells"], 1) if "Germany" in case.name)
    result = assimilate(case.request | within(AUTO, BUDGET), model=case.model)
    path.write_bytes(render_plot("series", result.summary, result.arrays, format="png"))
    print(result.summary.verdict, score(case, result), sep="\n")


def main() -> None:
    parts, parser = {"wrong": wrong, "right": right, "cost": cost}, argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--picture", type=Path, help="draw a real well's match and forecast")
    options = parser.parse_args()
    if options.picture:
        draw_picture(options.picture)
    for name in () if options.picture else options.parts:
        parts[name]()


if __name__ == "__main__":
    main()
