"""A member's answer is its own, and right, or the member fails with a cause."""

import numpy as np
import pytest

from etda_core.support.parallel import use_cores
from tests.core.models.darcy.cases import CLOSED, LOG_K, assert_close, build, flux, head, solve

LINEAR_K = {"type": "linear", "values": "k"}
OPEN_WEST = {"west": head(0), "east": CLOSED, "south": CLOSED, "north": CLOSED}


def rough_case(members):
    model = build(
        (20, 20),
        priors={"log_k": (20, 20)},
        points=[[0.3, 0.4], [0.99, 0.5]],
        permeability=LOG_K,
        source="sine",
        boundary={"east": flux(0.3)},
    )
    return model, np.random.default_rng(0).normal(size=(members, 20, 20))


def test_any_thread_count_gives_the_same_bits(each_solver):
    model, log_k = rough_case(450 if each_solver == "batched" else 6)
    outputs = []
    for cores in (1, 2, 3):
        with use_cores(cores):
            outputs.append(model.run({"log_k": log_k}, pressure=True))
    for output in outputs[1:]:
        assert np.array_equal(output.predictions, outputs[0].predictions)
        assert np.array_equal(output.pressure, outputs[0].pressure)


def test_a_members_bits_do_not_depend_on_its_place_or_company():
    model, log_k = rough_case(19)
    together = model.run({"log_k": log_k}).predictions
    assert np.array_equal(model.run({"log_k": log_k[::-1]}).predictions[::-1], together)
    assert np.array_equal([solve(model, log_k=field).predictions[0] for field in log_k], together)


def test_no_members_give_no_rows():
    model, log_k = rough_case(0)
    assert model.run({"log_k": log_k}, pressure=True).pressure.shape == (0, 20, 20)


def test_a_model_that_reads_no_prior_gives_a_row_for_each_member():
    model = build((4, 4), priors={"other": ()}, source=1)
    predictions = model.run({"other": np.zeros(3)}).predictions
    assert np.array_equal(predictions, np.tile(solve(model).predictions, (3, 1)))


@pytest.mark.parametrize(
    ("name", "value", "field"),
    [
        *(("k", value, "permeability.values") for value in (np.nan, 0, -1, np.inf, 1e-200)),
        *(("ratio", value, "anisotropy") for value in (np.nan, 0, -1, np.inf)),
        ("rain", np.nan, "source"),
        ("sea", np.inf, "boundary.west.value"),
        ("rate", np.nan, "wells[0].rate"),
        ("level", np.nan, "wells[1].head"),
    ],
)
def test_a_bad_value_fails_its_member_alone(name, value, field, each_solver):
    shapes = {"k": (7, 8), "ratio": (), "rain": (7, 8), "sea": (), "rate": (), "level": ()}
    model = build(
        (8, 7),
        priors=shapes,
        permeability=LINEAR_K,
        anisotropy="ratio",
        source="rain",
        boundary={"west": head("sea")},
        wells=[
            {"name": "a", "location": [0.3, 0.3], "rate": "rate"},
            {"name": "b", "location": [0.8, 0.8], "head": "level"},
        ],
    )
    rng = np.random.default_rng(0)
    members = {key: rng.uniform(1, 2, size=(10, *shape)) for key, shape in shapes.items()}
    expected = model.run(members).predictions
    members[name].reshape(10, -1)[1, -1] = value
    expected[1] = np.nan
    output = model.run(members, pressure=True)
    assert np.array_equal(output.predictions, expected, equal_nan=True)
    assert np.isnan(output.pressure[1]).all()
    assert list(output.failures) == [1]
    assert output.failures[1].startswith(f"model.{field} (prior '{name}')")


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 800, -800, 1e300])
def test_a_log_permeability_beyond_any_float_fails_its_member(value, each_solver):
    model, log_k = rough_case(2)
    log_k[0, 3, 4] = value
    assert list(model.run({"log_k": log_k}).failures) == [0]


def test_an_interface_that_is_nan_fails_its_member():
    layers = {"type": "layered", "left": "a", "right": 0.5, "throw": 0, "lower": 1, "upper": 2}
    model = build((6, 6), priors={"a": ()}, permeability=layers)
    failures = model.run({"a": np.array([0.3, np.nan])}).failures
    assert list(failures) == [1]
    assert "model.permeability.left" in failures[1]


def test_the_vector_exponential_is_accurate_over_its_whole_range():
    log_k = np.linspace(-225, 225, 4001)
    model = build((1, 1), priors={"log_k": ()}, permeability=LOG_K, source=8)
    predictions = model.run({"log_k": log_k}).predictions[:, 0]
    np.testing.assert_allclose(predictions, np.exp(-log_k), rtol=2e-15)


@pytest.mark.parametrize("contrast", [1e6, 1e10, 1e14, 1e18, 1e40, 1e90])
def test_an_island_behind_a_barrier_is_right_or_fails(contrast, each_solver):
    # Plain Cholesky loses the barrier in the island's diagonal once the contrast nears 1e16.
    k = np.r_[1.3, 0.7, 1 / contrast, np.linspace(1, 2, 14), 3 / contrast, 1.1]
    sides = OPEN_WEST | {"east": head(1)}
    model = build((19, 13), priors={"k": (13, 19)}, permeability=LINEAR_K, boundary=sides)
    output = solve(model, k=np.tile(k, (13, 1)))
    if each_solver == "library" and contrast > 1e10 and output.failures:
        assert "contrast" in output.failures[0]
    else:
        expected = (np.cumsum(1 / k) - 0.5 / k) / np.sum(1 / k)
        assert_close(output.pressure[0], np.tile(expected, (13, 1)))


def test_a_level_that_is_only_the_rounding_of_balanced_wells_fails():
    wells = [
        {"name": "in", "location": [0.5, 0.2], "rate": 1},
        {"name": "out", "location": [0.9, 0.8], "rate": -1},
    ]
    model = build(
        (9, 9), priors={"k": (9, 9)}, permeability=LINEAR_K, boundary=OPEN_WEST, wells=wells
    )
    k = np.random.default_rng(0).uniform(1, 2, size=(2, 9, 9))
    k[:, :, 1] = [[1e-6], [1e-20]]
    failures = model.run({"k": k}).failures
    assert list(failures) == [1]
    assert "contrast" in failures[1]
