"""Ready requests: the paper's three problems, as printed and with informative data."""

import math
from typing import Any

from etda_core.errors import InvalidInputError

DESCRIPTIONS = {
    "cubic": "One parameter behind a cubic response, where the Kalman update goes wrong.",
    "layered": "Five parameters of two layers and a fault, as printed in the paper.",
    "field": "A log permeability field of 2500 cells, as printed in the paper.",
    "layered-informative": "The layers, with a sine source and a third of the noise.",
    "field-informative": "The field, with a sine source and a third of the noise.",
}


def example(name: str) -> dict[str, Any]:
    """Return a new copy of the request called `name`, such as "cubic" or "field-informative"."""
    if name not in DESCRIPTIONS:
        remedy = f"Use one of {', '.join(DESCRIPTIONS)}."
        raise InvalidInputError("name", f"there is no example {name!r}", remedy)
    problem, _, informative = name.partition("-")
    request = _cubic() if problem == "cubic" else _darcy(problem, informative=bool(informative))
    return {"name": name, **request, "seed": 1}


def _cubic() -> dict[str, Any]:
    return {
        "model": {"type": "cubic", "parameter": "u"},
        "prior": {"u": {"type": "normal", "mean": 4, "std": 1}},
        "observations": {"values": [48], "std": 4},
        "method": {"type": "etpf"},
        "ensemble_size": 10_000,
    }


def _darcy(problem: str, *, informative: bool) -> dict[str, Any]:
    permeability, prior, truth = _layered() if problem == "layered" else _field()
    points = (0.2, 0.4, 0.6, 0.8)
    return {
        "model": {
            "type": "darcy",
            "grid": {"nx": 50, "ny": 50},
            "permeability": permeability,
            "source": "sine" if informative else "cosine",
            "kernel_width": 0.01,
        },
        "prior": prior,
        "observations": {
            "locations": [[x, y] for y in points for x in points],
            "std": 0.03 if informative else 0.09,
        },
        "twin": {"seed": 7, "truth": truth},
        "method": {"type": "etpf" if problem == "layered" else "etkf"},
        "ensemble_size": 1000,
    }


def _layered() -> tuple[dict[str, Any], ...]:
    geometry = {"left": "a", "right": "b", "throw": "c"}
    permeability = {"type": "layered", **geometry, "lower": "k1", "upper": "k2"}
    prior = {
        name: {"type": "uniform", "low": low, "high": high, "transform": transform}
        for name, low, high, transform in (
            ("a", 0, 1, "logit"),
            ("b", 0, 1, "logit"),
            ("c", -0.5, 0.5, "none"),
            ("k1", 10, 15, "log"),
            ("k2", 4, 7, "log"),
        )
    }
    return permeability, prior, {"a": 0.6, "b": 0.3, "c": -0.15, "k1": 12, "k2": 5}


def _field() -> tuple[dict[str, Any], ...]:
    field = {"mean": math.log(5), "std": 1, "covariance": "exponential", "range": 0.5}
    return {"type": "log", "values": "log_k"}, {"log_k": {"type": "gaussian_field", **field}}, {}
