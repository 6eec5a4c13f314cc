"""Exchanges, dry cells, times and zones, each on a case whose answer can be worked out by hand."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from etda_core.models.darcy import AquiferModel, DarcyModel
from etda_core.models.darcy.aquifer import model as aquifer
from tests.core.models.darcy import test_gradients as sheet
from tests.core.models.darcy.aquifer.sites import SEALED, STEADY, assert_closes, linear, terms
from tests.core.models.darcy.cases import LOG_K, assert_close, build, head, solve

RIVER = {"name": "river", "type": "river", "head": 10, "bottom": 8, "conductance": 2}
HERE = {"locations": [[0.5, 0.5]]}


def one_cell(*exchanges, **fields):
    return build(
        (1, 1), **{"boundary": SEALED} | fields, exchanges=[HERE | one for one in exchanges]
    )


def test_a_sheet_has_the_same_heads_as_an_aquifer():
    grid = {"nx": sheet.NX, "ny": sheet.NY, "size": [2, 1], "active": sheet.ACTIVE}
    fields = sheet.EVERYTHING | {"priors": sheet.SHAPES, "points": sheet.POINTS}
    plain, general = (
        build(grid, permeability=linear("k"), periods=periods, **fields)
        for periods in (None, [STEADY])
    )
    assert (type(plain), type(general)) == (DarcyModel, AquiferModel)
    stream = np.random.default_rng(0)
    values = {name: stream.uniform(0.5, 2, (5, *shape)) for name, shape in sheet.SHAPES.items()}
    one, other = (model.run(values, pressure=True) for model in (plain, general))
    assert_close(other.predictions, one.predictions)
    assert_close(other.pressure, one.pressure)


@pytest.mark.parametrize(
    ("kind", "outside", "level"),
    [("river", 13, 11), ("river", 7, 9), ("river", 1, 5), ("drain", 13, 11), ("drain", 7, 7)],
)
def test_a_river_is_limited_by_its_bed_and_a_drain_only_takes(kind, outside, level):
    exchange = RIVER | {"type": kind, "bottom": 8 if kind == "river" else None}
    model = one_cell(
        exchange, {"name": "far", "type": "general_head", "head": outside, "conductance": 1}
    )
    output = solve(model)
    assert output.predictions[0] == pytest.approx([level])
    assert terms(model, output)["river"] == pytest.approx([level - outside])


def test_a_member_that_pumps_more_than_a_river_can_give_fails_with_that_cause():
    model = one_cell(RIVER, source="rain", priors={"rain": ()})
    output = model.run({"rain": np.array([-3.0, -5.0, 1.0])})
    np.testing.assert_allclose(output.predictions[:, 0], [8.5, np.nan, 10.5])
    assert "did not converge in step 0 of period 0" in output.failures[1]


@pytest.mark.parametrize(
    ("place", "extent"),
    [
        ({"line": [[-6, 4], [12, 4], [15, 8]]}, 17),
        ({"line": [[10, 0], [10, 10]]}, 10),
        ({"locations": [[1, 1], [1, 1], [19, 9]]}, 3),
        ({"cells": [[0, 1, 1], [0, 0, 1]]}, 2 * 5 + 2 * 10 * 5),
    ],
)
def test_conductance_is_per_length_location_or_area(place, extent):
    exchange = {"name": "e", "type": "general_head", "head": 1, "conductance": 0.1} | place
    grid = {"nx": 3, "ny": 2, "dx": [8, 2, 10], "dy": 5}
    model = build(grid, permeability=linear(1e9), exchanges=[exchange])
    assert terms(model, solve(model))["e"] == pytest.approx([0.1 * extent])


def test_values_at_a_lines_vertices_vary_linearly_along_it():
    line = {"name": "e", "type": "general_head", "line": [[0, 0.5], [0.5, 0.5], [1, 0.5]]}
    line |= {"head": [0, 4, "end"], "conductance": 1e9}
    model = build((4, 1), boundary=SEALED, exchanges=[line], priors={"end": ()})
    assert solve(model, end=0).pressure[0, 0] == pytest.approx([1, 3, 3, 1])


def test_zones_give_each_part_its_own_quantity():
    zones = {"zones": [[1, 1, 7], [7, 7, 2]], "values": {"1": "sand", "2": 0.5, "7": "field"}}
    field, priors = np.arange(6.0).reshape(2, 3) / 5, {"sand": (), "field": (2, 3)}
    zoned = build((3, 2), permeability=LOG_K | {"values": zones}, source=1, priors=priors)
    plain = build((3, 2), permeability=LOG_K | {"values": [[2, 2, 0.4], [0.6, 0.8, 0.5]]}, source=1)
    np.testing.assert_array_equal(solve(zoned, sand=2, field=field).pressure, solve(plain).pressure)


def test_observations_fall_between_steps_by_their_times_or_dates():
    dates = [None, None, "2024-02-29T12:00", "2024-03-03", None, None]
    model = build(
        (1, 1),
        points=[[0.5, 0.5]] * 6,
        kinds=["head"] * 3 + ["drawdown", "flow", "flow"],
        observed={"times": [0, 0.3, np.nan, np.nan, 2, 2.1], "dates": dates, "keys": ["w"] * 6},
        boundary=SEALED,
        storage=0.5,
        initial_head=10,
        start_date="2024-02-28",
        periods=[{"end": "2024-03-01", "steps": 3, "growth": 2}, {"end": 4}],
        wells=[{"name": "w", "location": [0.5, 0.5], "rate": {"by_period": [-1, 0.25]}}],
    )
    assert solve(model).predictions[0] == pytest.approx([10, 9.4, 7, 3, -1, 0.25])
    assert model.output_labels["heads.times"].tolist() == [2, 4]


def test_a_water_table_stores_by_its_yield_until_the_cell_is_full():
    model = one_cell(
        top=10, bottom=0, water_table=True, specific_yield=0.2, storage=1e-3, initial_head=9,
        periods=[{"end": 1}, {"end": 2}], source={"by_period": [0.25, -1.05]},
        observed={"times": [1]},
    )  # fmt: skip
    assert solve(model).outputs["heads"].ravel() == pytest.approx([15, 5])


def test_a_cell_that_is_pumped_dry_gives_what_it_has_and_fills_again():
    model = one_cell(
        top=10, bottom=0, water_table=True, specific_yield=0.2, initial_head=1,
        periods=[{"end": 10, "steps": 10}, {"end": 11}], observed={"times": [1]},
        wells=[{"name": "w", "location": [0.5, 0.5], "rate": {"by_period": [-1, 0.6]}}],
    )  # fmt: skip
    output = solve(model)
    assert_closes(output)
    assert terms(model, output)["w"] == pytest.approx([-0.02, 0.6])
    assert output.outputs["heads"].ravel() == pytest.approx([0, 3], abs=1e-9)


@pytest.mark.parametrize("layers", [1, 2])
def test_a_rough_hillside_dries_and_wets_without_stopping_the_solve(layers):
    stream = np.random.default_rng(layers)
    noise = gaussian_filter(stream.normal(size=(9, 16, 16)), (0, 1.5, 1.5))
    noise /= noise.std()
    bottom = np.linspace(0, 30, 16) + 3 * noise[0]
    model = build(
        {"nx": 16, "ny": 16, "nz": layers, "size": [800, 800]},
        priors={"log_k": (16, 16)},
        observed={"times": [0]},
        permeability=LOG_K,
        top=bottom + 25,
        bottom=np.array([bottom, bottom - 10])[:layers],
        water_table=True,
        specific_yield=0.05,
        storage=1e-5,
        periods=[STEADY, {"end": 2000, "steps": 4}, {"end": 2300, "steps": 3}],
        source={"by_period": [3e-4, -1e-4, 0.01]},
        boundary=SEALED | {"west": head(4)},
        wells=[{"name": "w", "location": [500, 400], "rate": -2000}],
    )
    output = model.run({"log_k": 1.5 + 1.5 * noise[1:]}, pressure=True)
    assert_closes(output)
    dry = (output.outputs["heads"][:, :, 0] < bottom + 0.025).mean(axis=(0, 2, 3))
    assert dry[1] > 0.4
    assert dry[2] < dry[1] / 2


def test_terms_that_share_a_name_are_told_apart():
    wells = [{"name": name, "location": [0.5, 0.5], "rate": 1} for name in ("west", "east")]
    model = build((3, 3), boundary=SEALED | {"west": head(0)}, wells=wells, periods=[STEADY])
    found = terms(model, solve(model))
    assert found == {"west (side)": pytest.approx([-2]), "west (well)": [1], "east": [1]}


def test_of_very_many_periods_only_some_are_mapped(monkeypatch):
    monkeypatch.setattr(aquifer, "MAPPED_VALUES", 3)
    periods = [{"end": end} for end in range(1, 9)]
    model = one_cell(storage=1, initial_head=0, source=1, periods=periods, observed={"times": [1]})
    output = solve(model)
    assert output.outputs["heads"].ravel() == pytest.approx([2, 5, 8])
    assert model.output_labels["heads.times"].tolist() == [2, 5, 8]
    assert output.outputs["budget"].shape == (1, 8, 2)


def test_rain_fills_a_sealed_basin_that_starts_dry():
    model = build(
        (3, 3), top=10, bottom=5, water_table=True, specific_yield=0.1, initial_head=0,
        boundary=SEALED, periods=[{"end": 1}], source=0.2, observed={"times": [1]},
    )  # fmt: skip
    assert solve(model).predictions[0] == pytest.approx([7])
