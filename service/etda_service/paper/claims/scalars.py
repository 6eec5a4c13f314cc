"""Claims on the problems with one and with five parameters."""

import numpy as np

from etda_core.support.arrays import Vector
from etda_service.paper.claims.rules import (
    SMALLEST,
    Claims,
    Verdict,
    above,
    compared,
    numbers,
    share,
)
from etda_service.paper.experiments import GLOBAL
from etda_service.paper.results import LAYERS, LAYERS_SHOWN, Setup, Sweep

CUBIC = Claims()
LAYERED = Claims()


@CUBIC.add(
    "ETPF approximates the posterior better than ETKF.", "Its divergence is lower at every size."
)
def _cubic_divergence(setup: Setup) -> Verdict:
    sweep = setup["cubic"]
    found = {one: sweep.values(one, "kullback_leibler", "u").mean(axis=1) for one in GLOBAL}
    holds = (found["etpf"] < found["etkf"]).all()
    return holds, f"With {numbers(sweep.sizes)} members: {compared(found, 2)}."


@CUBIC.add(
    "ETKF's posterior is not Gaussian, but wrongly skewed.",
    "At the largest size its skewness is over 0.5 away from both zero and the reference's.",
)
def _cubic_skewness(setup: Setup) -> Verdict:
    sweep = setup["cubic"]
    found = {one: sweep.at_largest(one, "skewness", "u") for one in GLOBAL}
    right = sweep.reference.by_parameter["u"]["skewness"]
    holds = min(abs(found["etkf"]), abs(found["etkf"] - right)) > 0.5
    return holds, f"{compared(found, 2)}; the reference {right:.2f}."


def _each(sweep: Sweep, method: str, measure: str, names: tuple[str, ...] = LAYERS) -> Vector:
    return np.array([sweep.at_largest(method, measure, name) for name in names])


@LAYERED.add(
    "ETPF's members stay within the prior ensemble's range, and ETKF's do not.",
    "No ETPF run has a member outside it, and some ETKF run has.",
)
def _bounds(setup: Setup) -> Verdict:
    sweep = setup["layered"]
    left = {
        method: np.any([sweep.values(method, "outside_range", name) for name in LAYERS], axis=0)
        for method in GLOBAL
    }
    holds = not left["etpf"].any() and left["etkf"].any()
    return holds, f"Runs that leave it: ETPF {share(left['etpf'])}; ETKF {share(left['etkf'])}."


@LAYERED.add(
    "ETKF's densities of a, c and log k₂ are closer to the reference than ETPF's.",
    "Its divergence is lower in most of six cases: three parameters, in the sweep's largest size "
    "and in the large run.",
)
def _divergences(setup: Setup) -> Verdict:
    sweeps = (setup["layered"], setup["layered-large"])
    found = {
        method: np.array([_each(one, method, "kullback_leibler", LAYERS_SHOWN) for one in sweeps])
        for method in GLOBAL
    }
    lower = found["etkf"] < found["etpf"]
    return lower.mean() > 0.5, f"{share(lower)}: {compared(found, 2)}."


@LAYERED.add(
    "With a much larger ensemble ETPF gives the better posterior (the paper's conclusions).",
    "In the large run its divergence, averaged over the five parameters, is lower.",
)
def _large_divergence(setup: Setup) -> Verdict:
    found = {one: _each(setup["layered-large"], one, "kullback_leibler").mean() for one in GLOBAL}
    return found["etpf"] < found["etkf"], f"{compared(found, 2)}."


@LAYERED.add(
    "All methods, importance sampling too, are biased in the geometry.",
    "At the largest size each misses one of a, b and c by over 0.05.",
)
def _bias(setup: Setup) -> Verdict:
    sweep, names = setup["layered"], LAYERS[:3]
    means = {method: _each(sweep, method, "mean", names) for method in GLOBAL}
    means["is"] = np.array([sweep.reference.by_parameter[name]["mean"] for name in names])
    truth = [sweep.truth.values[name] for name in names]
    misses = {method: np.abs(mean - truth).max() for method, mean in means.items()}
    return min(misses.values()) > 0.05, f"The largest miss: {compared(misses, 2)}."


@LAYERED.add(
    "ETPF and ETKF estimate the mean comparably.",
    "At the largest size their relative errors differ by under a tenth of the larger.",
)
def _comparable(setup: Setup) -> Verdict:
    found = {method: setup["layered"].at_largest(method, "relative_error") for method in GLOBAL}
    return min(found.values()) > 0.9 * max(found.values()), f"{compared(found)}."


@LAYERED.add(
    "ETPF's spread is smaller than ETKF's for each parameter.",
    "Averaged over the sizes, it is for all five.",
)
def _spread(setup: Setup) -> Verdict:
    particle, kalman = (
        np.array([setup["layered"].values(method, "std", name).mean() for name in LAYERS])
        for method in GLOBAL
    )
    return (particle < kalman).all(), f"ETPF over ETKF: {numbers(particle / kalman)}."


@LAYERED.add(
    "Both are underdispersive: spread over error is below 1 (0.81 to 0.99).",
    "At the largest size, the spread is below the mean's root mean square error for all five.",
)
def _underdispersive(setup: Setup) -> Verdict:
    sweep = setup["layered"]
    found = {
        method: _each(sweep, method, "std") / np.sqrt(_each(sweep, method, "squared_error"))
        for method in GLOBAL
    }
    return np.max(list(found.values())) < 1, f"{compared(found, 2)}."


@LAYERED.add(
    "ETKF's ratio of spread to error is the better one for four of the five parameters.",
    "Taking the error of the members, not of their mean, it is nearer 1 for at least four.",
)
def _ratios(setup: Setup) -> Verdict:
    sweep, found = setup["layered"], {}
    for method in GLOBAL:
        std = _each(sweep, method, "std")
        found[method] = std / np.sqrt(std**2 + _each(sweep, method, "squared_error"))
    better = found["etkf"] > found["etpf"]
    return better.sum() >= 4, f"{share(better)}: {compared(found, 2)}."


def _rises(setup: Setup, measure: str) -> tuple[dict[str, bool], str]:
    sweep = setup["layered"]
    rose = {
        one: sweep.values(one, f"{measure}_change", sizes=above(sweep, SMALLEST)) >= 0
        for one in GLOBAL
    }
    text = (
        f"Runs in which it does not fall: ETPF {share(rose['etpf'])}; ETKF {share(rose['etkf'])}."
    )
    return {method: bool(runs.any()) for method, runs in rose.items()}, text


@LAYERED.add("Both lower the misfit, except with 10 members.", "It falls in every larger run.")
def _misfit(setup: Setup) -> Verdict:
    rose, text = _rises(setup, "misfit")
    return not any(rose.values()), text


@LAYERED.add(
    "ETKF lowers the relative error, except with 10 members; ETPF does not always.",
    "It falls in every larger run of ETKF, and not in every one of ETPF.",
)
def _relative_error(setup: Setup) -> Verdict:
    rose, text = _rises(setup, "relative_error")
    return rose["etpf"] and not rose["etkf"], text
