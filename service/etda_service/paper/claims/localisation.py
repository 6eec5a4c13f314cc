"""Claims on the local filters, each at its best radius."""

from functools import partial

import numpy as np

from etda_core.support.arrays import IntArray, Vector
from etda_service.paper.claims.field import mode_divergences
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
    share,
)
from etda_service.paper.experiments import GLOBAL, LOCAL
from etda_service.paper.results import FIELD, MODES, Setup, Sweep

CLAIMS = Claims()


def _sweep(setup: Setup, method: str) -> Sweep:
    return setup["field-local" if method in LOCAL else "field"]


def _means(setup: Setup, method: str, measure: str, sizes: IntArray) -> Vector:
    return np.asarray(_sweep(setup, method).values(method, measure, sizes=sizes).mean(axis=1))


def _small(setup: Setup) -> IntArray:
    sizes = setup["field-local"].sizes
    return sizes[sizes <= SMALL_UP_TO]


@CLAIMS.add(
    "Above 10 members the best radius is smaller for LETPF than for LETKF (0.6 against 1.2).",
    "It is at 90% of those sizes.",
)
def _radii(setup: Setup) -> Verdict:
    sweep = setup["field-local"]
    sizes = above(sweep, SMALLEST).tolist()
    smaller = [
        (sweep.radii.get(("letpf", n)) or np.inf) < (sweep.radii.get(("letkf", n)) or 0)
        for n in sizes
    ]
    return np.mean(smaller) >= ALMOST_ALL, f"{share(smaller)}."


def _in_small_ensembles(measure: str, sign: int, setup: Setup) -> Verdict:
    sizes = _small(setup)
    found = {one: _means(setup, one, measure, sizes) for one in ("letpf", "etpf", "letkf", "etkf")}
    holds = all((sign * (found[f"l{method}"] - found[method]) > 0).all() for method in GLOBAL)
    return holds, f"With {numbers(sizes)} members: {compared(found, 4)}."


_BOTH = "It does for both filters at each small size."
CLAIMS.add("In small ensembles localisation lowers the error.", _BOTH)(
    partial(_in_small_ensembles, "error_norm", -1)
)
CLAIMS.add("There it lowers the misfit too.", _BOTH)(partial(_in_small_ensembles, "misfit", -1))
CLAIMS.add("There it raises the variance.", _BOTH)(partial(_in_small_ensembles, "variance", 1))


@CLAIMS.add("In small ensembles LETKF beats LETPF.", "Its error is lower at each small size.")
def _small_kalman(setup: Setup) -> Verdict:
    found = {method: _means(setup, method, "error_norm", _small(setup)) for method in LOCAL}
    return (found["letkf"] < found["letpf"]).all(), f"{compared(found, 4)}."


def _beside_etkf(setup: Setup, method: str) -> tuple[Vector, str]:
    sizes = above(setup["field-local"], LARGE_ABOVE)
    local, kalman = (_means(setup, one, "error_norm", sizes) for one in (method, "etkf"))
    return local / kalman, f"on average {local.mean():.2f} against {kalman.mean():.2f}"


@CLAIMS.add("In large ensembles LETKF is worse than ETKF.", "Its error is higher at most of them.")
def _large_kalman(setup: Setup) -> Verdict:
    ratio, means = _beside_etkf(setup, "letkf")
    return np.mean(ratio > 1) > 0.5, f"{share(ratio > 1)}; {means}."


@CLAIMS.add(
    "In large ensembles LETPF is comparable to ETKF.",
    "Its error is at most 2% higher at each of them.",
)
def _large_particle(setup: Setup) -> Verdict:
    ratio, means = _beside_etkf(setup, "letpf")
    return ratio.max() <= 1.02, f"At worst {ratio.max() - 1:+.1%}; {means}."


@CLAIMS.add(
    "LETPF overfits less often than ETPF (40% against 90% with 10 members), and never above 150.",
    "Its error rises in fewer runs of the least size, and in none above 150 members.",
)
def _overfits(setup: Setup) -> Verdict:
    local, sizes = setup["field-local"], setup["field-local"].sizes
    rose = [_sweep(setup, m).values(m, "error_rose", sizes=sizes) for m in ("letpf", "etpf")]
    later = [runs[local.sizes > SMALL_UP_TO] for runs in rose]
    holds = rose[0][0].sum() < rose[1][0].sum() and not later[0].any()
    return holds, (
        f"At the least size {share(rose[0][0])} against {share(rose[1][0])}; above 150, "
        f"{share(later[0])} against {share(later[1])}."
    )


def _nearer_the_reference(kind: str, setup: Setup) -> Verdict:
    reference = np.array(getattr(setup["field"].reference.fields[FIELD], kind))
    found = {
        method: np.array(
            [
                np.sqrt(np.mean((getattr(maps, kind) - reference) ** 2))
                for _, maps in _sweep(setup, method).extremes(method)
            ]
        )
        for method in ("letpf", "etpf")
    }
    return (found["letpf"] < found["etpf"]).all(), f"{compared(found, 2)}."


_NEARER = "Its root mean square distance from it is lower, in the best and the worst repeat."
CLAIMS.add("Localisation brings ETPF's mean field nearer the reference's.", _NEARER)(
    partial(_nearer_the_reference, "mean")
)
CLAIMS.add("It does the same for the field of variances.", _NEARER)(
    partial(_nearer_the_reference, "variance")
)


@CLAIMS.add(
    "Localisation spoils ETPF's density of the first mode (0.73 against 0.21).",
    "In the large run LETPF's divergence is higher.",
)
def _first_mode(setup: Setup) -> Verdict:
    found = {method: mode_divergences(setup, method)[0] for method in ("letpf", "etpf")}
    return found["letpf"] > found["etpf"], f"{compared(found, 2)}."


@CLAIMS.add(
    "It improves those of the second and third (0.2, 0.18, against 0.42, 0.6).",
    "In the large run LETPF's divergence is lower for both.",
)
def _next_modes(setup: Setup) -> Verdict:
    found = {method: mode_divergences(setup, method)[1:] for method in ("letpf", "etpf")}
    return (found["letpf"] < found["etpf"]).all(), f"{compared(found, 2)}."


@CLAIMS.add(
    "Localisation widens the modes' posteriors under both filters.",
    "In the large run it raises the spread of each of the three.",
)
def _wider_modes(setup: Setup) -> Verdict:
    spread = partial(setup["field-large"].at_largest, measure="std")
    found = {
        f"l{one}": [spread(f"l{one}", parameter=m) / spread(one, parameter=m) for m in MODES]
        for one in GLOBAL
    }
    return np.min(list(found.values())) > 1, f"Local over global: {compared(found)}."


@CLAIMS.add(
    "LETPF does not keep the modes within the prior ensemble's range.",
    "Some run has a member with a leading mode outside it.",
)
def _mode_bounds(setup: Setup) -> Verdict:
    outside = [setup["field-local"].values("letpf", "outside_range", mode) for mode in MODES]
    left = np.any(outside, axis=0)
    return left.any(), f"{share(left)} runs."
