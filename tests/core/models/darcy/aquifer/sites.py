"""Aquifers that several tests share."""

import numpy as np

from tests.core.models.darcy.cases import CLOSED, SIDES, build, flux, head

SEALED = dict.fromkeys(SIDES, CLOSED)
STEADY = {"steady": True}


def linear(values):
    return {"type": "linear", "values": values}


def graded(finest, growth, reach):
    """Return a square grid around [0, 0], whose cells widen outwards."""
    half = [finest * growth]
    while sum(half) < reach:
        half.append(half[-1] * growth)
    widths = [*half[::-1], finest, *half]
    count, corner = len(widths), -sum(widths) / 2
    return {"nx": count, "ny": count, "dx": widths, "dy": widths, "origin": [corner, corner]}


def terms(model, output, member=0):
    """Return a member's budget as {term: its flow in each period}."""
    return dict(
        zip(model.output_labels["budget.terms"], output.outputs["budget"][member].T, strict=True)
    )


def assert_closes(output):
    budget = output.outputs["budget"]
    assert not output.failures
    assert (np.abs(budget.sum(axis=2)) <= 1e-8 * np.abs(budget).max(axis=2)).all()


NZ, NY, NX = SHAPE = (3, 6, 7)
ACTIVE = np.ones(SHAPE, dtype=int)
ACTIVE[0, :2, :2] = ACTIVE[1:, 3, 4] = 0
FIXED = np.zeros(SHAPE, dtype=int)
FIXED[0, 5, 1:3] = FIXED[2, 0, 6] = 1
LAKE = np.zeros((NY, NX), dtype=int)
LAKE[1:3, 1:4] = 1
POINTS = [
    [31, 22],
    [0.5, 30],
    [69.8, 41],
    [33, 0.3],
    [45, 59.5],
    [70, 60],
    [16, 55],
    [52, 14],
    [25, 35],
]
LAYERS = [0, 1, 2, None, 0, 1, 0, 1, 0]
FLOWS = ["west", "east", "pump", "bore", "held", "fixed_head", "stream", "lake", "spring", "source"]
RANGES = {
    "k": (SHAPE, 0.5, 2), "ratio": (SHAPE, 0.5, 2), "vertical": ((NZ,), 0.05, 0.2),
    "top": ((NY, NX), 11, 12), "base": ((), -9, -8), "middle": ((NY, NX), 1, 2),
    "rain": ((NY, NX), 0, 0.01), "west": ((NY,), 9, 10), "start": ((), -0.1, 0.1),
    "south": ((NZ, NX), 0, 0.02), "rate": ((), -9, -3), "level": ((), 7, 8),
    "radius": ((), 0.1, 0.3), "stage": ((3,), 8, 10), "bed": ((), 0.1, 1), "sand": ((), 0.01, 0.1),
    "fixed": (SHAPE, 9, 11), "spring": ((), 1, 5), "initial": (SHAPE, 9, 10),
}  # fmt: skip


def members(count, names=RANGES):
    stream = np.random.default_rng(0)
    return {
        name: stream.uniform(low, high, (count, *shape))
        for name, (shape, low, high) in RANGES.items()
        if name in names
    }


def everything(*, switches=False, times=None, drawdowns=True, **changes):
    """Return a layered aquifer with every kind of stress, each uncertain and observed."""
    stream = {"name": "stream", "line": [[-5, 12], [40, 31], [66, 58]], "head": "stage"}
    spring = {"name": "spring", "locations": [[5, 45], [62, 8]], "head": ["level", 9.0]}
    stream |= {"type": "river", "bottom": 8.6} if switches else {"type": "general_head"}
    zones = {"zones": [[1, 2] * 3 + [1]] * NY, "values": {"1": "sand", "2": 0.003}}
    fields = {
        "permeability": linear("k"),
        "anisotropy": "ratio",
        "vertical_anisotropy": "vertical",
        "top": "top",
        "bottom": ["middle", -3, "base"],
        "source": "rain",
        "initial_head": "initial",
        "boundary": {
            "west": head("west"),
            "east": {"type": "flux", "start": "start", "end": 0.05},
            "south": flux("south"),
            "north": head(9.5),
        },
        "wells": [
            {"name": "pump", "location": [52, 14], "rate": "rate", "layer": 1, "radius": "radius"},
            {"name": "bore", "location": [25, 35], "head": "level", "radius": "radius"},
            {"name": "held", "location": [55, 45], "head": "level", "layer": 2},
            {"name": "wasted", "location": [16, 55], "rate": "rate"},
        ],
        "fixed_head": {"cells": FIXED.tolist(), "value": "fixed"},
        "exchanges": [
            stream | {"conductance": "bed"},
            {"name": "lake", "type": "general_head", "cells": LAKE.tolist(), "head": "top"}
            | {"conductance": zones},
            spring | {"type": "drain" if switches else "general_head", "conductance": "spring"},
        ],
    } | changes
    kinds = ["head"] * len(POINTS) + ["drawdown" if drawdowns else "head"] * len(POINTS)
    kinds += ["log_permeability"] + ["flow"] * len(FLOWS)
    observed = {
        "layers": [*LAYERS, *LAYERS, 2] + [None] * len(FLOWS),
        "keys": [None] * (len(kinds) - len(FLOWS)) + FLOWS,
    }
    if times is not None:
        observed["times"] = np.resize(times, len(kinds))
    grid = {"nx": NX, "ny": NY, "nz": NZ, "dx": [8, 12, 9, 11, 10, 7, 13], "dy": [9, 11] * 3}
    return build(
        grid | {"active": ACTIVE.tolist()},
        priors={name: shape for name, (shape, _, _) in RANGES.items()},
        points=[*POINTS, *POINTS, [40, 20]] + [[np.nan, np.nan]] * len(FLOWS),
        kinds=kinds,
        observed=observed,
        **{name: value for name, value in fields.items() if value is not None},
    )


THROUGH_TIME = {
    "periods": [STEADY, {"end": 2.0, "steps": 5, "growth": 1.3}, {"end": 5.0, "steps": 3}, STEADY],
    "storage": 1e-3,
    "source": {"by_period": ["rain", 0.0, -0.002, "rain"]},
    "times": [0, 0.1, 2, 2.5, 5],
}
KINDS = {
    "steady": {},
    "transient": THROUGH_TIME,
    "rivers": THROUGH_TIME | {"switches": True},
    "water table": THROUGH_TIME | {"switches": True, "water_table": True, "specific_yield": 0.1},
}
