from types import SimpleNamespace

import numpy as np
import pytest

from etda_core.errors import InvalidInputError
from tests.core.models.darcy.cases import CLOSED, LOG_K, SIDES, build, head, solve

GRID = {"nx": 4, "ny": 3}
SEALED = dict.fromkeys(SIDES, CLOSED)
HOLED = GRID | {"active": [[1, 1, 1, 1], [1, 1, 1, 1], [0, 1, 1, 1]]}
SPLIT = GRID | {"active": [[1, 0, 1, 1]] * 3}
LAYERS = {"type": "layered", "left": 0.5, "right": 0.5, "throw": 0, "lower": 1, "upper": 2}
NEGATIVE = SimpleNamespace(shape=(), support=(-2.0, 0.0))


def well(name, x=0.6, y=0.5, **control):
    return {"name": name, "location": [x, y], **(control or {"rate": 1})}


def linear(values):
    return {"permeability": {"type": "linear", "values": values}}


REFUSALS = [
    ({"points": None}, "observations.locations", "needs them"),
    ({"points": [[0.5, 0.5, 0.5]]}, "observations.locations", "2-D"),
    ({"points": [[0.5, 0.5], [1.001, 0.5]]}, "observations.locations[1]", "outside"),
    ({"points": [[-1.7e308, 0.5]]}, "observations.locations[0]", "outside"),
    ({"grid": HOLED, "points": [[0.1, 0.9]]}, "observations.locations[0]", "inactive"),
    ({"wells": [well("a"), well("b", y=-0.1)]}, "model.wells[1].location", "outside"),
    ({"grid": HOLED, "wells": [well("a", 0.1, 0.9)]}, "model.wells[0].location", "inactive"),
    ({"wells": [well("a"), well("a", 0.1)]}, "model.wells[1].name", "already named"),
    ({"wells": [well("a", head=1), well("b", head=2)]}, "model.wells[1].location", "same cell"),
    ({"wells": [well("a"), well("b", 0.7, head=2)]}, "model.wells[1].location", "same cell"),
    ({"wells": [well("a", rate="q")]}, "model.wells[0].rate", "no prior named 'q'"),
    ({"wells": [well("a", head=[1, 2])]}, "model.wells[0].head", "shape [2]"),
    ({"permeability": LOG_K}, "model.permeability.values", "no prior named 'log_k'"),
    ({"permeability": LOG_K, "priors": {"log_k": (4, 3)}}, "model.permeability.values", "[4, 3]"),
    ({"permeability": LOG_K | {"values": 500}}, "model.permeability.values", "logarithm"),
    (linear([1, 2, 3]), "model.permeability.values", "shape [3]"),
    (linear(0), "model.permeability.values", "not a positive"),
    (linear([1] * 11 + [-1]), "model.permeability.values", "index 11"),
    (linear("k") | {"priors": {"k": NEGATIVE}}, "model.permeability.values", "never"),
    ({"permeability": LAYERS | {"upper": -1}}, "model.permeability.upper", "not a positive"),
    ({"permeability": LAYERS | {"left": [1, 2]}}, "model.permeability.left", "shape [2]"),
    ({"anisotropy": 0}, "model.anisotropy", "not a positive"),
    ({"source": "sin"}, "model.source", "no prior named"),
    ({"source": "sine", "priors": {"sine": ()}}, "model.source", "built-in"),
    ({"boundary": {"west": head([1, 2, 3, 4])}}, "model.boundary.west.value", "shape [4]"),
    ({"boundary": SEALED, "wells": [well("a")]}, "model.boundary", "nothing fixes"),
    ({"grid": SPLIT, "boundary": SEALED | {"west": head(0)}}, "model.grid.active", "6 cell"),
    ({"kernel_width": 0.001}, "model.kernel_width", "too narrow"),
    ({"kernel_width": 1e-300, "points": [[0.375, 0.5]]}, "model.kernel_width", "too narrow"),
]


@pytest.mark.parametrize(("options", "field", "cause"), REFUSALS)
def test_bad_input_is_refused_with_its_field_and_cause(options, field, cause):
    with pytest.raises(InvalidInputError) as refusal:
        build(**{"grid": GRID} | options)
    assert refusal.value.field == field
    assert cause in refusal.value.cause
    assert refusal.value.remedy


def test_a_well_with_a_head_fixes_a_sealed_region():
    sides = SEALED | {"west": head(1)}
    model = build(SPLIT, boundary=sides, wells=[well("a", head=4)])
    np.testing.assert_allclose(solve(model).pressure[0], [[1, np.nan, 4, 4]] * 3)


def test_a_point_on_the_far_side_is_inside_despite_rounding():
    grid = {"nx": 3, "ny": 3, "origin": [0.1, 6543210.1], "size": [0.7, 0.6]}
    model = build(grid, points=[[0.8, 6543210.7]], boundary=dict.fromkeys(SIDES, head(2)))
    assert solve(model).predictions[0] == pytest.approx([2])
