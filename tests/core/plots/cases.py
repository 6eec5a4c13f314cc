"""Real results of many kinds, each computed once."""

from functools import cache

import numpy as np

from etda_core import assimilate, example

HOSTILE = "<script>alert(1)</script>"
AWKWARD_LABELS = [r"$\frac{$", "井戸\x00\n-->", HOSTILE, "long" * 60]


def small(name, **changes):
    request = example(name) | {"ensemble_size": 60} | changes
    if "grid" in request["model"]:
        request["model"] |= {"grid": {"nx": 16, "ny": 16}, "kernel_width": 0.05}
    return request


def aquifer():
    """An oblong grid off the origin, with inactive cells, wells and held-out observations."""
    active = np.ones((12, 24), dtype=int)
    active[8:, :6] = 0
    points = [[x, y] for x in (1700, 2000, 2300, 2700) for y in (5150, 5400, 5650)]
    grid = {"nx": 24, "ny": 12, "size": [2000, 1000], "origin": [1000, 5000], "active": active}
    return {
        "name": HOSTILE,
        "model": {
            "type": "darcy",
            "grid": grid,
            "permeability": {"type": "log", "values": "log_k"},
            "source": "recharge",
            "wells": [
                {"name": "Pump $1$", "location": [1500, 5300], "rate": -20},
                {"name": "East", "location": [2800, 5800], "rate": 10},
            ],
        },
        "prior": {
            "log_k": {"type": "gaussian_field", "range": 900},
            "recharge": {"type": "loguniform", "low": 1e-7, "high": 1e-4},
        },
        "observations": {
            "locations": points,
            "std": 0.1,
            "kinds": ["head"] * 9 + ["log_permeability"] * 3,
            "assimilate": [position % 4 != 1 for position in range(12)],
        },
        "method": {"type": "esmda"},
        "ensemble_size": 60,
        "twin": {},
        "seed": 1,
    }


def precomputed(members, predictions, observations, *, method="etkf", **prior):
    return {
        "model": {"type": "precomputed", "predictions": predictions},
        "prior": {"theta": {"type": "ensemble", "values": members, **prior}},
        "observations": observations,
        "method": {"type": method},
    }


def layers():
    """A 3-D grid of skewed values, whose first layer is wholly inactive."""
    members = np.exp(2 * np.random.default_rng(0).normal(size=(20, 3, 4, 5)))
    active = np.ones((3, 4, 5), dtype=int)
    active[0] = 0
    grid = {"nx": 5, "ny": 4, "nz": 3, "size": [5, 4, 3], "active": active}
    observations = {"values": [1, 2], "std": 1, "locations": [[1, 1, 1.5], [3, 3, 2.5]]}
    predictions = np.log(members[:, 1, 0, :2])
    return precomputed(
        members.reshape(20, -1), predictions, observations, grid=grid, transform="log"
    )


def awkward():
    """Labels that are not plain, a constant, a failed member and a dropped observation."""
    members = np.random.default_rng(0).normal(size=(30, 4))
    members[:, 3] = 7
    observations = {
        "values": [0.5, 0, 1e6, 7],
        "std": 0.3,
        "names": AWKWARD_LABELS,
        "drop_flagged": True,
    }
    predictions = [None, *members[1:].tolist()]
    return precomputed(members, predictions, observations, names=AWKWARD_LABELS)


def constant():
    """Nothing varies, on a grid of one row."""
    members = np.full((5, 1, 200), 3.0)
    predictions = np.arange(5.0)[:, None] * 1e-3
    grid = {"nx": 200, "ny": 1, "size": [200, 1]}
    return precomputed(members, predictions, {"values": [0], "std": 1}, grid=grid)


def declining_rates(values):
    months = np.arange(12)
    curves = [
        values["start"][:, None] * np.exp(-values["decline"][:, None] * months / 12 * well)
        for well in (1, 2)
    ]
    return np.hstack(curves)


def series():
    return {
        "model": {"type": "external"},
        "prior": {
            "start": {"type": "normal", "mean": 100, "std": 20},
            "decline": {"type": "uniform", "low": 0.1, "high": 2},
        },
        "observations": {
            "std": 3,
            "keys": ["WOPR:P1"] * 12 + ["WOPR:P2"] * 12,
            "dates": [f"2021-{month:02}-01" for month in range(1, 13)] * 2,
            "assimilate": ([True] * 8 + [False] * 4) * 2,
        },
        "method": {"type": "tempered_etpf", "moves": 2},
        "twin": {},
        "seed": 1,
    }


def collapsed():
    return small(
        "cubic", method={"type": "importance_sampling"}, observations={"values": [4000], "std": 1}
    )


REQUESTS = {
    "aquifer": aquifer,
    "awkward": awkward,
    "collapsed": collapsed,
    "constant": constant,
    "layers": layers,
    "series": series,
    "weighted": lambda: small("cubic", method={"type": "importance_sampling"}, ensemble_size=2000),
}


@cache
def result(name):
    return assimilate(REQUESTS[name](), model=declining_rates if name == "series" else None)
