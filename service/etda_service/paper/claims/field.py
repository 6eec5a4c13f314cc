"""Claims on the field of 2500 cells, with all modes and with three."""

import numpy as np

from etda_core.support.arrays import Vector
from etda_service.paper.claims.rules import (
    ALMOST_ALL,
    LARGE_ABOVE,
    SMALL_UP_TO,
    SMALLEST,
    Claims,
    Verdict,
    above,
    compared,
    numbers,
    roughness,
    share,
)
from etda_service.paper.experiments import GLOBAL
from etda_service.paper.results import FIELD, MODES, Setup, Sweep

ALL_MODES = Claims()
TRUNCATED = Claims()


def _means(sweep: Sweep, measure: str) -> tuple[Vector, Vector]:
    """Return ETPF's and ETKF's mean at each size."""
    return sweep.values("etpf", measure).mean(axis=1), sweep.values("etkf", measure).mean(axis=1)


def _error_range(sweep: Sweep, method: str) -> Vector:
    errors = sweep.values(method, "error_norm")[-1]
    return np.array([errors.min(), errors.max()])


@ALL_MODES.add("ETPF is underdispersive beside ETKF.", "Its variance is lower at 90% of the sizes.")
def _variance(setup: Setup) -> Verdict:
    particle, kalman = _means(setup["field"], "variance")
    lower = particle < kalman
    last = f"{particle[-1]:.0f} against {kalman[-1]:.0f}"
    return lower.mean() >= ALMOST_ALL, f"{share(lower)}; at the largest, {last}."


@ALL_MODES.add(
    "Above 150 members ETPF's misfit is smaller than ETKF's in almost all runs.",
    "It is in 90% of the pairs of runs that share a prior ensemble.",
)
def _misfit(setup: Setup) -> Verdict:
    sweep = setup["field"]
    particle, kalman = (sweep.values(m, "misfit", sizes=above(sweep, SMALL_UP_TO)) for m in GLOBAL)
    lower = particle < kalman
    means = f"{particle.mean():.3g} against {kalman.mean():.3g}"
    return lower.mean() >= ALMOST_ALL, f"{share(lower)}; on average {means}."


@ALL_MODES.add("ETPF's error is larger than ETKF's.", "It is at 90% of the sizes.")
def _error(setup: Setup) -> Verdict:
    particle, kalman = _means(setup["field"], "error_norm")
    larger = particle > kalman
    last = f"{particle[-1]:.2f} against {kalman[-1]:.2f}"
    return larger.mean() >= ALMOST_ALL, f"{share(larger)}; at the largest, {last}."


@ALL_MODES.add(
    "ETKF is robust to the prior ensemble and ETPF is sensitive (errors of 32.5 to 33.9, "
    "against 30.5 to 39.2).",
    "At the largest size ETPF's errors span at least twice the range.",
)
def _sensitive(setup: Setup) -> Verdict:
    found = {method: _error_range(setup["field"], method) for method in GLOBAL}
    holds = np.ptp(found["etpf"]) >= 2 * np.ptp(found["etkf"])
    return holds, f"The least and the largest: {compared(found, 4)}."


@ALL_MODES.add(
    "ETKF lowers both misfit and error, except with 10 members.", "Both fall in every larger run."
)
def _kalman_improves(setup: Setup) -> Verdict:
    misfit, error = _changes(setup["field"], "etkf")
    holds = (misfit < 0).all() and (error < 0).all()
    return holds, f"The misfit falls in {share(misfit < 0)} and the error in {share(error < 0)}."


def _changes(sweep: Sweep, method: str) -> list[Vector]:
    return [
        sweep.values(method, measure, sizes=above(sweep, SMALLEST)).ravel()
        for measure in ("misfit_change", "error_norm_change")
    ]


@ALL_MODES.add(
    "ETPF overfits: it lowers the misfit but raises the error.",
    "Above 10 members the misfit falls in 90% of the runs, and the error rises in at least 10%.",
)
def _overfits(setup: Setup) -> Verdict:
    misfit, error = _changes(setup["field"], "etpf")
    holds = np.mean(misfit < 0) >= ALMOST_ALL and np.mean(error > 0) >= 0.1
    return holds, f"The misfit falls in {share(misfit < 0)}; the error rises in {share(error > 0)}."


@ALL_MODES.add(
    "ETPF raises the error less often as the ensemble grows.",
    "A line fitted to the share of such runs falls.",
)
def _overfits_less(setup: Setup) -> Verdict:
    sweep = setup["field"]
    rose = 100 * sweep.values("etpf", "error_rose").mean(axis=1)
    # Rounded, so that a constant share has no slope.
    slope = round(100 * np.polyfit(sweep.sizes, rose, 1)[0], 9)
    ends = f"{rose[0]:.0f}% at the least size and {rose[-1]:.0f}% at the largest"
    return slope < 0, f"{slope:+.1f} points per 100 members; {ends}."


@ALL_MODES.add(
    "From a good prior ensemble ETPF comes closer to the truth than ETKF and the reference "
    "(30.51, against 32.48 and 32.62).",
    "At the largest size its least error is below both.",
)
def _lucky(setup: Setup) -> Verdict:
    sweep = setup["field"]
    found = {method: _error_range(sweep, method)[0] for method in GLOBAL}
    found["is"] = sweep.reference.measures["error_norm"]
    return found["etpf"] < min(found["etkf"], found["is"]), f"{compared(found, 4)}."


@ALL_MODES.add(
    "Importance sampling on the same ensemble gives ETPF's mean.",
    "Their errors agree to 1e-6 in every repeat of the largest size.",
)
def _same_mean(setup: Setup) -> Verdict:
    weighted = setup["field-weighted"].values("importance_sampling", "error_norm")[-1]
    gap = np.abs(weighted - setup["field"].values("etpf", "error_norm")[-1]).max()
    return gap < 1e-6, f"They differ by at most {gap:.0e}."


def _rougher(setup: Setup, kind: str) -> Verdict:
    sweep = setup["field"]
    found = {
        method: [roughness(getattr(maps, kind)) for _, maps in sweep.extremes(method)]
        for method in GLOBAL
    }
    found["is"] = [roughness(getattr(sweep.reference.fields[FIELD], kind))]
    return min(found["etpf"]) > max(found["etkf"] + found["is"]), f"{compared(found, 2)}."


_ROUGHER = "Its steps between neighbouring cells are larger, in the best and the worst repeat."
ALL_MODES.add("ETPF's mean field is rougher than ETKF's and the reference's.", _ROUGHER)(
    lambda setup: _rougher(setup, "mean")
)
ALL_MODES.add("So is its field of variances.", _ROUGHER)(lambda setup: _rougher(setup, "variance"))


@ALL_MODES.add(
    "ETPF estimates the three leading modes better than ETKF.",
    "For each mode its median squared error is lower at most sizes.",
)
def _mode_errors(setup: Setup) -> Verdict:
    particle, kalman = (
        np.median([setup["field"].values(method, "squared_error", mode) for mode in MODES], axis=2)
        for method in GLOBAL
    )
    lower = particle < kalman
    return (lower.mean(axis=1) > 0.5).all(), f"By mode: {', '.join(map(share, lower))}."


@ALL_MODES.add(
    "ETKF's densities of those modes are closer to the reference (0.16, 0.07, 0.5, against 0.21, "
    "0.42, 0.6).",
    "In the large run its divergence is lower for each mode.",
)
def _mode_divergences(setup: Setup) -> Verdict:
    found = {method: mode_divergences(setup, method) for method in GLOBAL}
    return (found["etkf"] < found["etpf"]).all(), f"{compared(found, 2)}."


def mode_divergences(setup: Setup, method: str) -> Vector:
    sweep = setup["field-large"]
    return np.array([sweep.at_largest(method, "kullback_leibler", mode) for mode in MODES])


@TRUNCATED.add(
    "With three modes, ETPF beats ETKF in large ensembles, whatever the prior ensemble.",
    "Its error is lower in 90% of the pairs of large runs.",
)
def _truncated_error(setup: Setup) -> Verdict:
    sweep = setup["field-truncated"]
    sizes = above(sweep, LARGE_ABOVE)
    particle, kalman = (sweep.values(method, "error_norm", sizes=sizes) for method in GLOBAL)
    lower = particle < kalman
    means = f"{particle.mean():.2f} against {kalman.mean():.2f}"
    return lower.mean() >= ALMOST_ALL, f"{share(lower)}; on average {means}."


@TRUNCATED.add(
    "ETPF then no longer overfits, except in small ensembles.",
    "Its error rises in no run above 150 members.",
)
def _truncated_overfits(setup: Setup) -> Verdict:
    sweep = setup["field-truncated"]
    rose = sweep.values("etpf", "error_rose", sizes=above(sweep, SMALL_UP_TO))
    return not rose.any(), f"It rises in {share(rose)}."


def _before_and_after(setup: Setup, method: str) -> tuple[Vector, str]:
    whole, cut = (_error_range(setup[part], method) for part in ("field", "field-truncated"))
    return cut - whole, f"The least and the largest: from {numbers(whole, 4)} to {numbers(cut, 4)}."


@TRUNCATED.add(
    "ETPF's largest error falls a lot and its least rises a little (from 30.5, 39.2 to 31.1, 33).",
    "At the largest size the largest falls, and by more than the least rises.",
)
def _truncated_particle(setup: Setup) -> Verdict:
    (least, largest), text = _before_and_after(setup, "etpf")
    return -largest > max(least, 0), text


@TRUNCATED.add(
    "ETKF's least and largest errors both fall a little (from 32.5, 33.9 to 32.3, 33.2).",
    "At the largest size both fall.",
)
def _truncated_kalman(setup: Setup) -> Verdict:
    change, text = _before_and_after(setup, "etkf")
    return (change < 0).all(), text


@TRUNCATED.add(
    "Truncation affects ETKF less than ETPF.",
    "At the largest size it changes ETKF's mean error less.",
)
def _less_affected(setup: Setup) -> Verdict:
    found = {
        method: setup["field-truncated"].at_largest(method, "error_norm")
        - setup["field"].at_largest(method, "error_norm")
        for method in GLOBAL
    }
    return abs(found["etkf"]) < abs(found["etpf"]), f"The change: {compared(found, 2)}."
