"""ipls beside ES-MDA on the OPM Flow five-spot, over 32 truths at 450 runs each.

ES-MDA spends them on its usual four steps, which leaves it nearly twice the members. Eight truths
are too few: the difference in the field's error then has a standard error of 0.05.
"""

import json
from pathlib import Path

import numpy as np

import etda_core

EXAMPLE = Path(__file__).parents[1] / "examples" / "fivespot"
MEMBERS = {"ipls": 50, "esmda": 90}
TRUTHS = range(1, 33)
HEADINGS = ("field RMSE", "cells in 90%", "held-out RMSE", "held-out in 90%", "χ²/m")


def scores(method: str, truth: int) -> dict[str, list[float]]:
    request = json.loads((EXAMPLE / "request.json").read_text())
    request |= {"method": {"type": method}, "ensemble_size": MEMBERS[method]}
    request |= {"seed": truth, "twin": {"seed": truth}}
    result = etda_core.assimilate(request, simulators=EXAMPLE / "simulators.toml", jobs=4)
    diagnostics, arrays = result.summary.diagnostics, result.arrays
    used = np.array(request["observations"]["assimilate"])
    std = np.array(result.summary.observations.std)
    found = {}
    for side in ("prior", "posterior"):
        fields, true = arrays[f"{side}.log_permx"], arrays["truth.log_permx"]
        low, high = np.quantile(fields, [0.05, 0.95], axis=0)
        residuals = (arrays[f"predictions.{side}"] - arrays["observations"]) / std
        found[side] = [
            float(np.sqrt(np.mean((fields.mean(axis=0) - true) ** 2))),
            float(np.mean((low <= true) & (true <= high))),
            getattr(diagnostics.validation.rmse, side),
            getattr(diagnostics.validation.coverage_90, side),
            float(np.median(np.mean(residuals[:, used] ** 2, axis=1))),
        ]
    warnings = [warning.code for warning in result.summary.warnings]
    print(f"  truth {truth}, {method:6}", np.round(found["posterior"], 3), *warnings)
    return found


def main() -> None:
    rows: dict[str, list[list[float]]] = {"prior": [], **{name: [] for name in MEMBERS}}
    for truth in TRUTHS:
        for name in MEMBERS:
            found = scores(name, truth)
            rows[name].append(found["posterior"])
        rows["prior"].append(found["prior"])
    rows["ipls less esmda"] = np.subtract(rows["ipls"], rows["esmda"]).tolist()
    print(f"{'mean ± standard error':22}", *(f"{heading:>17}" for heading in HEADINGS))
    for name, values in rows.items():
        means, errors = np.mean(values, axis=0), np.std(values, axis=0, ddof=1) / len(values) ** 0.5
        cells = (f"{mean:9.3f} ± {error:5.3f}" for mean, error in zip(means, errors, strict=True))
        print(f"{name:22}", *cells)


if __name__ == "__main__":
    main()
