"""Public cases: MODFLOW's Freyberg aquifer, and two pumping tests."""

import numpy as np
import pytest

from etda_core import assimilate
from etda_core.formats.inputs import Inputs, local_files
from tests.core.models.darcy.aquifer.sites import SEALED, STEADY, assert_closes, graded, linear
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


def between(low, high):
    return {"type": "loguniform", "low": low, "high": high}


def pumping_test(records, *, thickness, rate, error, is_leaky):
    """`records` holds rows of [distance, time, head]."""
    grid = graded(5.0, 1.2, 6000)
    model = {
        "type": "darcy",
        "grid": grid,
        "top": 0,
        "bottom": -thickness,
        "permeability": linear("conductivity"),
        "storage": "storage",
        "initial_head": 0,
        "periods": [
            {"end": records[:, 1].max(), "steps": 60, "growth": 1.08 if is_leaky else 1.15}
        ],
        "wells": [{"name": "well", "location": [0, 0], "rate": -rate}],
    }
    prior = {"conductivity": between(5, 500), "storage": between(1e-6, 1e-3)}
    if is_leaky:
        cover = {"name": "cover", "type": "general_head", "head": 0, "conductance": "leakance"}
        model["exchanges"] = [cover | {"cells": np.ones((grid["ny"], grid["nx"]))}]
        prior["leakance"] = between(1e-4, 1e-1)
    distances, times, heads = records.T
    observations = {"locations": np.c_[distances, 0 * distances], "times": times, "values": heads}
    return {
        "model": model,
        "prior": prior,
        "observations": observations | {"std": error},
        "seed": 0,
    }


SITES = {
    "Oude Korendijk": (
        {distance: f"piezometer_h{distance}.txt" for distance in (30, 90)},
        1 / 1440,
        {"thickness": 7, "rate": 788, "error": 0.05, "is_leaky": False},
        (66.09, 2.54e-5),
    ),
    "Dalem": (
        {distance: f"dalem_p{distance}.txt" for distance in (30, 60, 90, 120)},
        1,
        {"thickness": 37, "rate": 761, "error": 0.006, "is_leaky": True},
        (45.33, 4.76e-5),
    ),
}


@pytest.mark.parametrize("site", SITES)
def test_the_default_method_finds_the_published_fit_of_a_pumping_test(sample_data, site):
    files, days, options, published = SITES[site]
    records = [
        (distance, time * days, head)
        for distance, name in files.items()
        for time, head in np.loadtxt(sample_data / "pumping_tests" / name)
    ]
    result = assimilate(pumping_test(np.array(records), **options) | {"ensemble_size": 40})
    found = [np.median(result.arrays[f"posterior.{name}"]) for name in ("conductivity", "storage")]
    print(f"{site}, by {result.summary.method}: {found[0]:.4g} m/d and {found[1]:.3g} /m")
    assert found[0] == pytest.approx(published[0], rel=0.05)
    assert found[1] == pytest.approx(published[1], rel=0.2)
