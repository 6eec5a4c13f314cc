"""What is measured of a result. Members count equally, and a score that does not apply is absent.

Ranges lie between the members' quantiles, by linear interpolation. Those of a perfect sample of N
hold (N − 1) / (N + 1) of their nominal share: for 90%, 84% with 30 members and 88% with 100.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from benchmarks.aquifers import Request, moments
from benchmarks.suite.case import Case, Values, stream_for
from etda_core import Result


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def inside(members: np.ndarray, values: np.ndarray, share: float) -> float:
    low, high = np.quantile(members, [(1 - share) / 2, (1 + share) / 2], axis=0)
    return float(np.mean((low <= values) & (values <= high)))


def crps(members: np.ndarray, values: np.ndarray) -> float:
    """Return E|X − y| − E|X − X'| / 2, over distinct pairs, so that no N is favoured."""
    n = len(members)
    half_gap = (2 * np.arange(n) - n + 1) @ np.sort(members, axis=0) / (n * (n - 1))
    return float(np.mean(np.abs(members - values).mean(axis=0) - half_gap))


def interval_score(members: np.ndarray, values: np.ndarray) -> float:
    """Return the 95% range's width plus 40 times any miss, over the values' standard deviation."""
    low, high = np.quantile(members, [0.025, 0.975], axis=0)
    miss = np.abs(values - np.clip(values, low, high))
    return float(np.mean(high - low + 40 * miss) / values.std())


def gaussian(prior: Request, values: np.ndarray) -> np.ndarray:
    """Return the values in coordinates in which the prior is normal."""
    if prior["type"] == "lognormal":
        return np.log(np.clip(values, 1e-300, 1e300))
    if prior["type"] == "uniform":
        share = (values - prior["low"]) / (prior["high"] - prior["low"])
        return ndtri(np.clip(share, 1e-16, 1 - 1e-16))
    return values


def of_parameters(case: Case, arrays: Values) -> dict[str, float]:
    """`widest` is the largest ratio of the posterior members' spread to the prior members', among
    the scalars and the field's rms. `widest_cell` is the largest among the field's cells."""
    found, ratios = {}, []
    for name, prior in case.request["prior"].items():
        before, after = (
            gaussian(prior, arrays[f"{side}.{name}"]) for side in ("prior", "posterior")
        )
        if prior["type"] != "gaussian_field":
            ratios.append(after.std() / before.std())
            continue
        active = np.array(prior.get("grid", {}).get("active", np.ones(after.shape[1:])), dtype=bool)
        before, after = before[:, active], after[:, active]
        ratios.append(rms(after.std(axis=0)) / rms(before.std(axis=0)))
        found["field_spread"] = ratios[-1]
        found["widest_cell"] = float(np.max(after.std(axis=0) / before.std(axis=0)))
        if name in case.truth:
            true = case.truth[name][active]
            found["field_error"] = rms(after.mean(axis=0) - true) / rms(prior.get("mean", 0) - true)
            found["cells_inside_90"] = inside(after, true, 0.9)
    return found | {"widest": float(max(ratios))}


def of_exact(case: Case, arrays: Values) -> dict[str, float]:
    """The mean's RMS error in exact standard deviations, and the mean ratio of the spreads."""
    errors, ratios = [], []
    for name, (true_mean, true_std) in case.exact.items():
        mean, std = moments(arrays[f"posterior.{name}"])
        errors.append(np.ravel((mean - true_mean) / true_std))
        ratios.append(np.ravel(std / true_std))
    ratios = np.concatenate(ratios)
    found = {"exact_error": rms(np.concatenate(errors)), "exact_spread": float(ratios.mean())}
    if case.family == "geologies":
        found["exact_spread_worst"] = float(ratios[np.argmax(np.abs(ratios - 1))])
    return found


def of_data(case: Case, arrays: Values) -> dict[str, float]:
    """Held-out RMSE and CRPS are in the data's unit, or in stated errors where those differ."""
    observations, found = case.request["observations"], {}
    values = np.array(observations["values"])
    std = np.broadcast_to(observations["std"], values.shape)
    used = np.array(observations.get("assimilate", [True] * len(values)))
    for side in ("prior", "posterior"):
        residuals = ((arrays[f"predictions.{side}"] - values) / std)[:, used]
        found[f"chi2_{side}"] = float(np.nanmedian(np.mean(residuals**2, axis=1)))
    if used.all():
        return found
    if "predictions.measured" in arrays:
        centres = measured = arrays["predictions.measured"]
    else:
        centres = arrays["predictions.posterior"]
        measured = stream_for("scores", case.request["seed"]).normal(centres, std)
    unit = std if np.ptp(std) else 1
    centre, measured, values = (
        (array / unit)[..., ~used] for array in (centres.mean(axis=0), measured, values)
    )
    found |= {"rmse": rms(centre - values), "crps": crps(measured, values)}
    found["inside_90"] = inside(measured, values, 0.9)
    if case.teams:
        found["inside_95"] = inside(measured, values, 0.95)
        found["interval_score"] = interval_score(measured, values)
    return found


def score(case: Case, result: Result) -> dict[str, Any]:
    summary, arrays = result.summary, result.arrays
    return {
        "runs": summary.diagnostics.model_runs,
        "members": len(arrays["members"]),
        **of_data(case, arrays),
        **of_parameters(case, arrays),
        **(of_exact(case, arrays) if case.exact else {}),
        **{f"teams_{name}": figure for name, figure in case.teams.items()},
        "verdict": summary.verdict.level,
        "warnings": sorted({warning.code for warning in summary.warnings}),
    }
