"""A well in two leaky aquifers, beside ttim's analytic elements."""

import numpy as np
import ttim

from benchmarks.timing import print_cells, print_header, require
from etda_core.formats.contents import ObservationTable
from etda_core.formats.inputs import Inputs
from etda_core.models import darcy
from etda_core.models.base import ModelContext
from etda_core.spec.darcy import Darcy
from etda_core.support.arrays import FloatArray

CONDUCTIVITIES, STORAGES, RESISTANCES = (10.0, 30.0), (1e-4, 2e-5), (500.0, 200.0)
LEVELS = (2.0, 0.0, -15.0, -18.0, -38.0)
"""The top of a cover, and the bottoms of it, an aquifer, an aquitard and the pumped aquifer."""
RATE, RADIUS = 1000.0, 0.2
DISTANCES, TIMES = (RADIUS, 20.0, 60.0, 150.0), (0.2, 1.0, 5.0)


def theirs() -> FloatArray:
    """Return drawdowns as distances × aquifers × times."""
    model = ttim.ModelMaq(
        kaq=CONDUCTIVITIES,
        z=LEVELS,
        c=RESISTANCES,
        Saq=STORAGES,
        topboundary="semi",
        tmin=0.1,
        tmax=10,
    )
    ttim.Well(model, rw=RADIUS, tsandQ=[(0, RATE)], layers=1)
    model.solve(silent=True)
    return -np.array([model.head(distance, 0, TIMES) for distance in DISTANCES])


def ours() -> FloatArray:
    half = 2 * 1.13 ** np.arange(1, 50)
    widths = np.r_[half[::-1], 2, half]
    count, corner = len(widths), -widths.sum() / 2
    request = {
        "type": "darcy",
        "grid": {"nx": count, "ny": count, "nz": 3, "dx": widths, "dy": widths}
        | {"origin": [corner, corner]},
        "top": LEVELS[1],
        "bottom": list(LEVELS[2:]),
        "permeability": {
            "type": "linear",
            "values": [
                CONDUCTIVITIES[0],
                (LEVELS[2] - LEVELS[3]) / RESISTANCES[1],
                CONDUCTIVITIES[1],
            ],
        },
        # ttim's aquifers have no vertical resistance, and its aquitards no storage.
        "vertical_anisotropy": [1e4, 1, 1e4],
        "storage": [STORAGES[0], 0, STORAGES[1]],
        "initial_head": 0,
        "periods": [{"end": 0.2, "steps": 200}, {"end": 1, "steps": 100}, {"end": 5, "steps": 50}],
        "exchanges": [
            {"name": "cover", "type": "general_head", "cells": np.ones((count, count))}
            | {"head": 0, "conductance": 1 / RESISTANCES[0]}
        ],
        "wells": [{"name": "W", "location": [0, 0], "layer": 2, "rate": -RATE, "radius": RADIUS}],
    }
    x, layers, times = (one.ravel() for one in np.meshgrid(DISTANCES, (0, 2), TIMES, indexing="ij"))
    table = ObservationTable(
        locations=np.c_[x, 0 * x], layers=tuple(layers), times=times, kinds=("drawdown",) * len(x)
    )
    model = darcy.build(Darcy.model_validate(request), ModelContext({}, table, len(x), Inputs()))
    return model.run({}).predictions.reshape(len(DISTANCES), 2, len(TIMES))


def main() -> None:
    differences = np.abs(ours() / theirs() - 1).max(axis=2)
    print_header("Distance", "Largest difference from ttim: upper aquifer", "Pumped aquifer")
    for distance, row in zip(DISTANCES, differences, strict=True):
        print_cells(f"{distance:g} m", *(f"{one:.2%}" for one in row))
    require(differences.max() < 0.01, "the drawdowns differ from ttim's by over 1%")


if __name__ == "__main__":
    main()
