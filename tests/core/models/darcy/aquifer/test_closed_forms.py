"""The aquifer beside solutions that are known in closed form."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import exp1

from tests.core.models.darcy.aquifer.sites import SEALED, assert_closes, graded, linear, terms
from tests.core.models.darcy.cases import build, flux, head, solve

RATE, CONDUCTIVITY, THICKNESS, STORAGE = 800.0, 25.0, 20.0, 2e-5
T, S = CONDUCTIVITY * THICKNESS, STORAGE * THICKNESS
PLACES = np.array([[0.0, 0.0], [30, 0], [-42, 42], [20, -97]])
TIMES = [0.03, 0.2, 1.0]
DISTANCES = np.maximum(np.hypot(*PLACES.T), 0.15).repeat(len(TIMES))
ARGUMENTS = DISTANCES**2 * S / (4 * T * np.tile(TIMES, len(PLACES)))


def pumped(grid=(), **fields):
    grid = graded(2.0, 1.15, 6000) | dict(grid)
    fields = {"permeability": linear(CONDUCTIVITY), "top": 0, "bottom": -THICKNESS} | fields
    model = build(
        grid,
        points=PLACES.repeat(len(TIMES), axis=0),
        kinds=["drawdown"] * len(DISTANCES),
        observed={"times": TIMES * len(PLACES)},
        storage=STORAGE,
        initial_head=0,
        periods=[{"end": 0.005, "steps": 20}, {"end": 0.05, "steps": 90}, {"end": 1, "steps": 190}],
        wells=[{"name": "well", "location": [0, 0], "rate": -RATE, "radius": 0.15}],
        **fields,
    )
    output = solve(model)
    assert_closes(output)
    return output.predictions[0]


def test_a_pumped_well_follows_theis_inside_and_around_it():
    np.testing.assert_allclose(pumped(), RATE / (4 * np.pi * T) * exp1(ARGUMENTS), rtol=0.01)


def test_a_well_under_a_leaky_cover_follows_hantush():
    resistance, count = 300.0, graded(2.0, 1.15, 6000)["nx"]
    cover = {"name": "cover", "type": "general_head", "head": 0, "conductance": 1 / resistance}
    found = pumped(exchanges=[cover | {"cells": [[1] * count] * count}])
    expected = [
        quad(
            lambda s, r=r: np.exp(-np.exp(s) - r**2 / (4 * T * resistance * np.exp(s))),
            np.log(u),
            5,
        )[0]
        for r, u in zip(DISTANCES, ARGUMENTS, strict=True)
    ]
    np.testing.assert_allclose(found, RATE / (4 * np.pi * T) * np.array(expected), rtol=0.01)


def test_an_anisotropic_well_follows_papadopulos():
    x, y = PLACES.repeat(len(TIMES), axis=0).T
    # Stretched until the flow is even, the bore is an ellipse, which acts as its mean half-axis.
    squares = np.where(x == 0, (0.15 * (1 + 0.5) / 2) ** 2, x**2 + y**2 / 4)
    arguments = squares * S / (4 * T * np.tile(TIMES, len(PLACES)))
    expected = RATE / (8 * np.pi * T) * exp1(arguments)
    np.testing.assert_allclose(pumped(anisotropy=4), expected, rtol=0.01)


def dupuit_error(cells):
    x = np.array([0, 0.125, 0.3, 0.5, 0.875, 1]) * 1000
    model = build(
        {"nx": cells, "ny": 2, "size": [1000, 50]},
        points=np.c_[x, np.full_like(x, 20)],
        permeability=linear(8),
        top=1540,
        bottom=1500,
        water_table=True,
        source=1e-3,
        boundary=SEALED | {"west": head(1512), "east": head(1505)},
    )
    output = solve(model)
    assert_closes(output)
    flows = terms(model, output)
    assert flows["west"] == pytest.approx(50 * (8 * (144 - 25) / 2000 - 0.5), abs=0.5)
    expected = np.sqrt(144 - (144 - 25) * x / 1000 + 1e-3 / 8 * x * (1000 - x))
    return np.abs((output.predictions[0] - 1500) / expected - 1).max()


def test_a_water_table_follows_dupuit_at_second_order():
    errors = np.array([dupuit_error(cells) for cells in (80, 160, 320)])
    assert errors[0] < 0.01
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.15)


@pytest.mark.parametrize("control", ["rate", "head"])
def test_an_unconfined_well_follows_dupuit_and_thiem(control):
    rate, inside = 900.0, np.sqrt(400 - 900 / (np.pi * 10) * np.log(200 / 0.2))
    along = (np.arange(81) - 40) * 5.0
    rim = np.sqrt(400 - rate / (np.pi * 10) * np.log(200 / np.hypot(along, 202.5)))
    model = build(
        {"nx": 81, "ny": 81, "size": [405, 405], "origin": [-202.5, -202.5]},
        points=[[0, 0], [0, 0]],
        kinds=["head", "flow"],
        observed={"keys": [None, "well"]},
        permeability=linear(10),
        top=30,
        bottom=0,
        water_table=True,
        boundary={side: head(rim.tolist()) for side in SEALED},
        wells=[
            {"name": "well", "location": [0, 0], "radius": 0.2}
            | {control: -rate if control == "rate" else float(inside)}
        ],
    )
    np.testing.assert_allclose(solve(model).predictions[0], [inside, -rate], rtol=0.002)


def decay_error(cells, steps, *, exact_in):
    """A mound of one half wave along each axis decays, in three dimensions."""
    wave = np.sin(np.pi * (np.arange(cells) + 0.5) / cells)
    mound = np.einsum("k,j,i->kji", np.cos(np.pi * (np.arange(cells) + 0.5) / cells), wave, wave)
    model = build(
        {"nx": cells, "ny": cells, "nz": cells, "size": [1, 1, 1]},
        observed={"times": [0.02]},
        vertical_anisotropy=0.5,
        storage=1,
        initial_head=mound,
        periods=[{"end": 0.02, "steps": steps}],
    )
    # One of the two errors is left out of the comparison, so that the other's order shows.
    rate = 2.5 * (2 * cells * np.sin(np.pi / (2 * cells)) if exact_in == "time" else np.pi) ** 2
    left = np.exp(-0.02 * rate) if exact_in == "time" else (1 + 0.02 * rate / steps) ** -steps
    return np.abs(solve(model).outputs["heads"][0, 0] / mound - left).max()


def test_the_scheme_is_of_second_order_in_space_and_first_in_time():
    in_space = np.array([decay_error(cells, 4, exact_in="space") for cells in (4, 8, 16)])
    in_time = np.array([decay_error(4, steps, exact_in="time") for steps in (10, 20, 40)])
    np.testing.assert_allclose(np.log2(in_space[:-1] / in_space[1:]), 2, atol=0.05)
    np.testing.assert_allclose(np.log2(in_time[:-1] / in_time[1:]), 1, atol=0.05)


def test_layers_conduct_in_series_from_centre_to_centre():
    model = build(
        {"nx": 1, "ny": 1, "nz": 3, "size": [10, 20]},
        points=[[5, 5, 9], [5, 5, 5], [5, 5, -3]],
        permeability=linear([2, 0.1, 5]),
        vertical_anisotropy=0.1,
        top=10,
        bottom=[6, 4, -6],
        source=0.01,
        boundary=SEALED,
        fixed_head={"cells": [0, 0, 1], "value": 3},
    )
    middle = 3 + 0.01 * (5 / 0.5 + 1 / 0.01)
    assert solve(model).predictions[0] == pytest.approx([middle + 0.01 * (100 + 10), middle, 3])


def test_a_flux_side_feeds_a_water_table_as_dupuit_says():
    model = build(
        {"nx": 50, "ny": 1, "size": [100, 1]},
        points=[[0, 0.5]],
        top=50,
        bottom=0,
        water_table=True,
        boundary=SEALED | {"west": flux(0.5), "east": head(10)},
    )
    assert solve(model).predictions[0] == pytest.approx([np.sqrt(200)], rel=1e-5)
