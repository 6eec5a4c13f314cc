"""Run a method on the suite: a row for each case and budget, of means over truths (and the worst).

python -m benchmarks.suite --family loggers --budget 900 --method '{"type": "ipls", "rounds": 4}'
"""

import argparse
import json
from collections import Counter
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

import etda_core
from benchmarks.aquifers import Request
from benchmarks.suite import FAMILIES, HALVES, Case, cases, score
from benchmarks.suite.case import Values
from benchmarks.timing import print_cells, print_header, timed

BUDGETS = (120, 400, 900)
STEPS, LEAST_MEMBERS = 8, 30
COLUMNS = {
    "runs": ("Runs", ".0f", None),
    "chi2_prior": ("Prior χ²/m", ".3g", None),
    "chi2_posterior": ("χ²/m", ".3g", max),
    "widest": ("Widest", ".3g", max),
    "field_spread": ("Field spread", ".2f", None),
    "widest_cell": ("Widest cell", ".2f", None),
    "field_error": ("Field error", ".2f", max),
    "cells_inside_90": ("Cells in 90%", ".0%", min),
    "exact_error": ("Error to exact", ".2f", max),
    "exact_spread": ("Spread to exact", ".2f", lambda found: max(found, key=lambda x: abs(x - 1))),
    "rmse": ("RMSE", ".3g", None),
    "crps": ("CRPS", ".3g", None),
    "inside_90": ("In 90%", ".0%", min),
    "inside_95": ("In 95%", ".0%", min),
    "interval_score": ("Interval score", ".3g", max),
    "seconds": ("s", ".1f", None),
    "model_seconds": ("Model s", ".1f", None),
}
"""Each score's heading, its format, and what picks the worst where that is shown."""


def within(method: Request, budget: int) -> Request:
    """Return the method and the members that spend the budget, the posterior's runs included."""
    if method["type"] == "auto":
        return {"method": method | {"max_model_runs": budget}}
    if method["type"] == "esmda":
        method = {"steps": max(1, min(STEPS, budget // LEAST_MEMBERS - 1))} | method
    steps = method.get("steps", method.get("rounds", STEPS if method["type"] == "ipls" else 1))
    return {"method": method, "ensemble_size": budget // (steps + 1)}


def run(case: Case, method: Request, budget: int, extra: Request) -> dict[str, Any]:
    """Return the job's scores and times, or why it failed."""
    request, spent = case.request | within(method, budget), []
    request["observations"] = request["observations"] | extra
    row = {"case": case.name, "family": case.family, "tuning": case.tuning, "budget": budget}
    row |= {"seed": request["seed"], "method": request["method"], "extra": extra}

    def model(values: Values) -> np.ndarray:
        predictions, seconds = timed(lambda: case.model(values))
        spent.append(seconds)
        return predictions

    try:
        result, seconds = timed(
            lambda: etda_core.assimilate(request, model=model if case.model else None, cores=1)
        )
    except etda_core.ComputationError as error:
        return row | {"verdict": "FAILED", "warnings": [], "cause": str(error)}
    times = {"seconds": seconds} | ({"model_seconds": sum(spent)} if spent else {})
    return row | score(case, result) | times


def cells(rows: list[dict[str, Any]]) -> dict[str, str]:
    shown = {"Case": rows[0]["case"], "Budget": str(rows[0]["budget"])}
    for key, (heading, form, worst) in COLUMNS.items():
        if scored := [row for row in rows if key in row]:
            found = [row[key] for row in scored]
            shown[heading] = f"{np.mean(found):{form}}"
            if worst and len(found) > 1:
                shown[heading] += f" ({worst(found):{form}})"
            if f"teams_median_{key}" in scored[0]:
                median, best = (scored[0][f"teams_{team}_{key}"] for team in ("median", "best"))
                shown[f"Teams' {heading.lower()}: median, best"] = f"{median:{form}}, {best:{form}}"
    words = Counter(row["verdict"] for row in rows), Counter(w for r in rows for w in r["warnings"])
    for heading, counts in zip(("Verdicts", "Warnings"), words, strict=True):
        shown[heading] = ", ".join(f"{word} {count}" for word, count in counts.most_common())
    return shown


def main() -> None:
    def method(text: str) -> Request:
        return json.loads(text) if text.lstrip().startswith("{") else {"type": text}

    parser = argparse.ArgumentParser(prog="python -m benchmarks.suite", description=__doc__)
    parser.add_argument("--half", choices=HALVES, default="tuning")
    parser.add_argument("--family", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--case", default="", help="only cases whose name holds this text")
    parser.add_argument("--budget", nargs="+", type=int, default=BUDGETS, help="model runs")
    parser.add_argument("--method", type=method, default="auto", help="auto, esmda or JSON")
    parser.add_argument("--truths", type=int, default=3, help="seeds 1 to this")
    parser.add_argument("--extra", type=json.loads, default={}, help="JSON for the observations")
    parser.add_argument("--json", type=Path, help="add a line for each job to this file")
    options, headings = parser.parse_args(), None
    chosen = cases(options.half, options.family, options.truths)
    for name, group in groupby(chosen, lambda case: case.name):
        twins = list(group)
        for budget in options.budget if options.case in name else ():
            rows = [run(case, options.method, budget, options.extra) for case in twins]
            if options.json:
                with options.json.open("a") as file:
                    file.writelines(json.dumps(row) + "\n" for row in rows)
            if list(shown := cells(rows)) != headings:
                print_header(*(headings := list(shown)))
            print_cells(*shown.values())


if __name__ == "__main__":
    main()
