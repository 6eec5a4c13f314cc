"""Public cases: MODFLOW's Freyberg aquifer, and two pumping tests."""

import numpy as np
import pytest

from etda_core.formats.inputs import Inputs, local_files
from tests.core.models.darcy.aquifer.sites import SEALED, STEADY, assert_closes, linear
from tests.core.models.darcy.cases import build, solve


def test_the_freyberg_aquifer_has_modflows_heads_and_river_flows(sample_data):
    folder = sample_data / "freyberg"

    def as_map(name):
        return {"file": name, "first_row": "north"}

    def table(name):
        row, column, *others = np.loadtxt(folder / name, delimiter=",", skiprows=1).T
        return (250 * np.c_[column - 0.5, 40.5 - row]).tolist(), *(one.tolist() for one in others)

    bound = np.loadtxt(folder / "ibound.ref")[::-1]
    reaches, stages, conductances, beds = table("river.csv")
    river = {"name": "river", "type": "river", "locations": reaches, "head": stages}
    model = build(
        {"nx": 20, "ny": 40, "dx": 250, "dy": 250, "active": bound != 0},
        inputs=Inputs(local_files(folder)),
        points=None,
        kinds=["flow"] * 2,
        observed={"keys": ["river"] * 2, "times": [0, 1825]},
        permeability=linear(as_map("hk.truth.ref")),
        top=35,
        bottom=as_map("botm.ref"),
        water_table=True,
        specific_yield=0.25,
        periods=[STEADY, {"end": 1825}],
        source={"by_period": [1.3824e-4, 9e-5]},
        boundary=SEALED,
        fixed_head={
            "cells": bound < 0,
            "value": as_map("strt.ref"),
        },
        exchanges=[river | {"conductance": conductances, "bottom": beds}],
        wells=[
            {"name": f"well {index}", "location": place, "rate": {"by_period": rates}}
            for index, (place, *rates) in enumerate(zip(*table("wells.csv"), strict=True))
        ],
    )
    output = solve(model)
    assert_closes(output)
    for period, heads in enumerate(output.outputs["heads"][0, :, 0], 1):
        expected = np.loadtxt(folder / f"heads_period{period}.txt")[::-1]
        np.testing.assert_allclose(heads[bound != 0], expected[bound != 0], rtol=0, atol=1e-3)
    assert output.predictions[0] == pytest.approx([-3690.69, -2685.39], rel=1e-3)
