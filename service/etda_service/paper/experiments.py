"""The paper's experiments as study requests."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from etda_core.examples import example
from etda_core.spec.study import StudyResult

SETUPS = {"printed": "", "informative": "-informative"}
"""What each set-up adds to the names of the examples."""
GLOBAL = ("etpf", "etkf")
LOCAL = ("letpf", "letkf")
KEPT_MODES = 3


@dataclass(frozen=True)
class Scale:
    name: str
    sizes: tuple[int, ...]
    local_sizes: tuple[int, ...]
    """Some of `sizes`, the largest among them."""
    radii: tuple[float, ...]
    repeats: int
    large_size: int
    """For the densities, which come from one run."""
    cubic_sizes: tuple[int, ...]
    reference: int
    small_reference: int
    """For the cubic, and for the printed field, whose weights hardly vary."""
    setups: tuple[str, ...] = tuple(SETUPS)


QUICK = Scale(
    name="quick",
    sizes=(10, 60, 110, 210, 510),
    local_sizes=(10, 110, 510),
    radii=(0.2, 0.6, 1.2),
    repeats=4,
    large_size=2000,
    cubic_sizes=(100, 1000, 10_000),
    reference=40_000,
    small_reference=20_000,
)
FULL = Scale(
    name="full",
    sizes=(*range(10, 1000, 50), 1000),
    # Those of the paper's table of radii, and that of its maps.
    local_sizes=(*range(10, 1000, 100), 1000),
    radii=(0.2, 0.4, 0.6, 0.8, 1.0, 1.2),
    repeats=10,
    large_size=10_000,
    cubic_sizes=(100, 1000, 10_000),
    reference=1_000_000,
    small_reference=100_000,
)


def study_name(part: str, setup: str) -> str:
    return f"{part}-{setup}"


def studies(scale: Scale, earlier: Callable[[str], StudyResult]) -> Iterator[dict[str, Any]]:
    """Yield each request once the one before has finished; `earlier` gives results by name.

    Every study keeps its example's seeds, so a set-up has one truth, and a repeat has the same
    prior ensemble in all of them. The main sweeps come first.
    """

    def study(part: str, setup: str, *, misfit: bool = False, **sweep: Any) -> dict[str, Any]:
        base = example(part.partition("-")[0] + SETUPS[setup]) | {"evaluate_posterior": misfit}
        usual = {"methods": list(GLOBAL), "ensemble_sizes": list(scale.sizes)}
        name = study_name(part, setup)
        return {"name": name, "base": base, **usual, "repeats": scale.repeats} | sweep

    def large(problem: str, setup: str, methods: list[Any]) -> dict[str, Any]:
        request = study(f"{problem}-large", setup, methods=methods, repeats=1)
        request["ensemble_sizes"] = [scale.large_size]
        if reference := earlier(study_name(problem, setup)).reference:
            request["reference"] = reference.model_dump(include={"bins"})
        return request

    sizes, reference = list(scale.cubic_sizes), {"ensemble_size": scale.small_reference}
    yield study("cubic", "printed", ensemble_sizes=sizes, detail_sizes=sizes, reference=reference)
    for problem in ("layered", "field"):
        for setup in scale.setups:
            small = (problem, setup) == ("field", "printed")
            size = scale.small_reference if small else scale.reference
            yield study(problem, setup, misfit=True, reference={"ensemble_size": size})
    for setup in scale.setups:
        only_weights = {"methods": ["importance_sampling"], "ensemble_sizes": [max(scale.sizes)]}
        yield study("field-weighted", setup, misfit=False, detail_sizes=[], **only_weights)
        yield study("field-truncated", setup, keep_modes=[KEPT_MODES])
    for setup in scale.setups:
        sizes, radii = list(scale.local_sizes), list(scale.radii)
        yield study(
            "field-local",
            setup,
            misfit=True,
            methods=list(LOCAL),
            ensemble_sizes=sizes,
            radii=radii,
        )
    for setup in scale.setups:
        yield large("layered", setup, list(GLOBAL))
        local = [
            {"type": best.method, "radius": best.radius}
            for best in earlier(study_name("field-local", setup)).best_radii
            if best.ensemble_size == max(scale.local_sizes)
        ]
        yield large("field", setup, [*GLOBAL, *local])
