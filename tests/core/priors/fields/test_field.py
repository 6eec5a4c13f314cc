import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from etda_core.priors.cells import Cells
from etda_core.priors.fields import basis_cache
from etda_core.priors.fields.circulant import ROUGH_TOLERANCE
from etda_core.support.parallel import use_cores
from tests.core.priors.building import (
    FAMILIES,
    SPACES,
    field_spec,
    prior,
    refusal,
    textbook_covariance,
)

GEOMETRIES = {
    "square": field_spec(8, 8, std=2.0),
    "odd square": field_spec(7, 7),
    "rectangle": field_spec(7, 4, grid={"size": [3, 1], "origin": [5, -2]}, range=1.2),
    "turned": field_spec(7, 5, range=[0.8, 0.2], angle=30),
    "turned square": field_spec(6, 6, range=[0.8, 0.2], angle=45),
    "upright": field_spec(6, 6, range=[0.8, 0.2], angle=90),
    "cube": field_spec(3, 3, grid={"nz": 3}),
    "layers": field_spec(4, 3, grid={"nz": 2}, range=[0.7, 0.4, 0.6], angle=-20),
    "row": field_spec(9, 1, range=[0.8, 0.2], angle=30),
    "column": field_spec(1, 6),
    "four cells": field_spec(2, 2),
    "one cell": field_spec(1, 1),
    "short": field_spec(12, 9, range=0.08),
    "long": field_spec(6, 5, range=1.2),
}
MEMBERS = np.arange(5)


def factor(field):
    """Return F with FᵀF the covariance of the draws."""
    size = field.size("standard")
    return field.physical("standard", np.eye(size)).reshape(size, -1)


def expected_covariance(spec, field):
    return textbook_covariance(spec, field.locations(), field.locations())


def test_the_leading_eigenvalues_are_the_published_ones():
    leading = prior(field_spec(50, 50)).from_modes(np.eye(4))
    assert_allclose((leading**2).sum(axis=(1, 2)), [294.007, 181.144, 181.144, 121.201], atol=5e-4)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_the_basis_is_the_covariance_s_eigendecomposition(geometry, family):
    spec = GEOMETRIES[geometry] | {"covariance": family}
    field = prior(spec)
    modes, covariance = factor(field), expected_covariance(spec, field)
    assert_allclose(modes.T @ modes, covariance, atol=1e-9)
    assert_allclose(modes @ modes.T, np.diag(np.linalg.eigvalsh(covariance)[::-1]), atol=1e-9)
    assert_allclose(field.modes("local", modes, len(modes)), np.eye(len(modes)), atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("geometry", ["rectangle", "turned", "layers", "row", "short", "long"])
def test_the_embedding_has_the_covariance(geometry, family, treat_as_large):
    treat_as_large()
    spec = GEOMETRIES[geometry] | {"covariance": family}
    field = prior(spec)
    assert field.mode_count == 0
    noise = factor(field)
    assert_allclose(noise.T @ noise, expected_covariance(spec, field), atol=1e-8, rtol=0)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("geometry", ["rectangle", "turned", "layers", "row", "short", "long"])
def test_rough_draws_have_nearly_the_covariance(geometry, family, treat_as_large, monkeypatch):
    treat_as_large()
    spec = GEOMETRIES[geometry] | {"covariance": family, "mean": 3.0}
    field = prior(spec)
    size = field._rough.noise_size
    assert size <= field.size("standard")

    units = (np.eye(1, size, at, np.float32)[0] for at in range(size))
    monkeypatch.setattr("etda_core.priors.fields.field.single_normals", lambda *_: next(units))
    noise = field.rough_draw(1, np.arange(size)) - 3.0
    assert_allclose(noise.T @ noise, expected_covariance(spec, field), atol=ROUGH_TOLERANCE, rtol=0)


def test_rough_draws_of_a_short_range_take_less_noise(treat_as_large):
    treat_as_large()
    field = prior(field_spec(100, 100, range=0.1))
    assert field._rough.noise_size < field.size("standard")


@pytest.mark.parametrize("family", FAMILIES)
def test_correlation_at_the_practical_range_is_a_twentieth(family):
    modes = factor(prior(field_spec(2, 1, covariance=family)))
    assert modes[:, 0] @ modes[:, 1] == pytest.approx(0.05 * (family != "spherical"), abs=3e-4)


def test_the_angle_turns_the_major_axis_from_x_towards_y():
    modes = factor(prior(field_spec(2, 2, range=[2.0, 0.1], angle=45)))
    covariance = modes.T @ modes
    assert covariance[0, 3] > 0.3 > 1e-6 > covariance[1, 2]


def test_a_singular_covariance_is_reproduced_and_its_modes_are_finite():
    spec = field_spec(20, 20, covariance="gaussian", range=2.0)
    field = prior(spec)
    modes = factor(field)
    assert_allclose(modes.T @ modes, expected_covariance(spec, field), atol=1e-9)
    recovered = field.modes("local", field.draw("local", 1, MEMBERS), 400)
    assert_allclose(recovered[:, :20], field.draw("analysis", 1, MEMBERS)[:, :20], atol=1e-8)
    assert np.abs(recovered).max() < 6


@pytest.mark.parametrize(
    "spec",
    [
        field_spec(20, 20),
        field_spec(16, 16, covariance="gaussian"),
        field_spec(6, 6, grid={"nz": 6}),
        field_spec(9, 8, covariance="spherical", range=0.01),
    ],
    ids=["pairs", "separable", "cube", "all equal"],
)
def test_a_seed_draws_the_same_field_when_rounding_differs(spec, monkeypatch, tmp_path):
    def draw():
        return prior(spec).draw("local", 3, MEMBERS)

    def eigh_elsewhere(matrix, eigh=np.linalg.eigh):
        order, noise = rng.permutation(len(matrix)), rng.normal(size=matrix.shape)
        values, vectors = eigh((matrix * (1 + 2e-16 * (noise + noise.T)))[np.ix_(order, order)])
        return values, vectors[np.argsort(order)] * rng.choice([-1, 1], len(matrix))

    here, rng = draw(), np.random.default_rng(0)
    monkeypatch.setattr(np.linalg, "eigh", eigh_elsewhere)
    monkeypatch.setattr(basis_cache, "_bases", {})
    monkeypatch.setattr(basis_cache, "cache_directory", lambda: tmp_path / "elsewhere")
    elsewhere = draw()
    assert not np.array_equal(here, elsewhere) or spec["range"] == 0.01
    assert_allclose(elsewhere, here, atol=1e-6 if spec.get("covariance") == "gaussian" else 1e-9)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("modes", [None, 5])
def test_a_member_is_the_same_in_every_space(modes, large, treat_as_large):
    if large:
        treat_as_large()
    mean = np.arange(320.0).reshape(16, 20)
    field = prior(field_spec(20, 16, mean=mean, std=0.5, modes=modes))
    drawn = {space: field.draw(space, 2, MEMBERS) for space in SPACES}
    values = field.physical("local", drawn["local"])
    assert np.abs(values - mean).max() < 3
    for space, coordinates in drawn.items():
        assert coordinates.shape == (5, field.size(space))
        assert_array_equal(field.physical(space, coordinates), values)
        leading = field.modes(space, coordinates, 3)
        assert_allclose(leading, field.modes("local", drawn["local"], 3), atol=1e-10)


def test_a_truncated_field_is_the_leading_part_of_the_whole():
    whole, truncated = prior(field_spec(10, 10)), prior(field_spec(10, 10, modes=6))
    leading = whole.draw("analysis", 4, MEMBERS)[:, :6]
    assert_array_equal(truncated.draw("analysis", 4, MEMBERS), leading)
    assert_array_equal(truncated.physical("analysis", leading), whole.from_modes(leading))
    assert (truncated.mode_count, truncated.max_modes, whole.max_modes) == (6, 6, 100)


@pytest.mark.parametrize(
    "spec",
    [
        field_spec(24, 24, modes=2),
        field_spec(25, 25, modes=30, covariance="gaussian"),
        field_spec(24, 24, modes=60, covariance="gaussian", range=5.0),
        field_spec(31, 20, modes=20, range=[0.9, 0.2], angle=25, covariance="spherical"),
        field_spec(120, 4, modes=25, grid={"size": [30, 1]}, range=4.0),
        field_spec(9, 9, modes=30, grid={"nz": 9}),
    ],
    ids=["split pair", "separable", "singular", "turned", "strip", "cube"],
)
def test_lanczos_finds_the_modes_of_the_dense_decomposition(spec, treat_as_large):
    dense = factor(prior(spec))
    treat_as_large()
    assert_allclose(factor(prior(spec)), dense, atol=1e-6)


@pytest.mark.parametrize("large", [False, True])
def test_draws_do_not_depend_on_threads_chunks_or_size(large, treat_as_large):
    if large:
        treat_as_large()
    field, members = prior(field_spec(20, 20)), np.arange(300)
    with use_cores(1):
        alone = field.draw("local", 1, members)
        modes = field.modes("local", alone, 4)
    with use_cores(3):
        assert_array_equal(field.draw("local", 1, members), alone)
        assert_array_equal(field.modes("local", alone, 4), modes)
    assert_allclose(field.draw("local", 1, members[7:10]), alone[7:10], atol=1e-13)


@pytest.mark.parametrize("space", SPACES)
def test_inactive_cells_stay_at_the_mean_after_any_update(space):
    active = np.array([[1, 0, 1], [1, 1, 0]])
    model_grid = Cells((2, 3), (1.0, 1.0), (0.0, 0.0), active == 1)
    spec = {"type": "gaussian_field", "range": 0.5, "mean": [1, 2, 3, 4, 5, 6]}
    field = prior(spec, model_grid=model_grid)
    updated = field.draw(space, 1, MEMBERS) + 10
    updated.flags.writeable = False
    values = field.physical(space, updated)
    assert_array_equal(values[:, active == 0], [[2, 6]] * 5)
    assert (values[:, active == 1].std(axis=0) > 0).all()


def test_a_field_of_250_000_cells_has_the_variogram():
    field = prior(field_spec(500, 500, range=0.05, mean=3.0, std=2.0))
    values = field.physical("analysis", field.draw("analysis", 1, np.arange(4)))
    assert (field.size("analysis"), field.mode_count) == (250_000, 0)
    assert field.working_bytes() < 2**30
    # About 700 independent patches a member: the mean's standard error is 0.04.
    assert values.mean() == pytest.approx(3, abs=0.2)
    for lag in (1, 5, 25):
        expected = 4 * (1 - np.exp(-3 * lag / 25))
        for steps in (values[:, lag:] - values[:, :-lag], values[..., lag:] - values[..., :-lag]):
            assert (steps**2).mean() / 2 == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    ("spec", "field", "words"),
    [
        ({"type": "gaussian_field", "range": 1.0}, "grid", "model has no grid"),
        (field_spec(3, 2, mean=np.zeros((3, 2))), "mean", "the grid is [2, 3]"),
        (field_spec(3, 2, mean=1e200), "mean", "too extreme"),
        (field_spec(3, 2, std=1e200), "std", "too extreme"),
        (field_spec(3, 2, range=1e-300), "range", "too extreme"),
        (field_spec(3, 2, range=[1, 1, 1]), "range", "no nz"),
        (field_spec(3, 2, modes=7), "modes", "the 6 modes"),
        (field_spec(500, 500, modes=5000), "modes", "modes on offer"),
        (field_spec(500, 500, modes=5, range=0.001), "modes", "the 0 modes"),
        (field_spec(500, 500, range=50.0, covariance="matern52"), "range", "Give modes"),
        (field_spec(500, 500, range=1e30, covariance="gaussian", modes=900), "modes", "on offer"),
        (field_spec(50_000, 50_000), "grid", "ETDA_MAX_CELLS"),
    ],
)
def test_a_field_that_cannot_be_drawn_is_refused(spec, field, words):
    error = refusal(spec)
    assert error.field == f"prior.k.{field}"
    assert words in str(error)


def test_building_a_prior_loads_nothing_heavy_and_decomposes_nothing(tmp_path):
    script = f"""
import os, sys
os.environ["ETDA_CACHE_DIR"] = {str(tmp_path)!r}
from etda_core.formats.inputs import Inputs
from etda_core.priors.factory import build_prior
from etda_core.spec.priors import GaussianField
field = build_prior("k", GaussianField.model_validate({field_spec(100, 100)}), Inputs(), None)
print(field.size("analysis"), {{"numba", "ot", "scipy.stats"}} & set(sys.modules))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout == "10000 set()\n"
    assert not (tmp_path / "bases").exists()


@pytest.mark.parametrize("family", ["exponential", "spherical"])
@pytest.mark.parametrize("geometry", [*GEOMETRIES.values(), field_spec(120, 2)])
def test_products_with_the_covariance_are_exact(geometry, family):
    field = prior(spec := geometry | {"covariance": family})
    products = field.times_covariance(np.eye(field.cells.count))
    assert_allclose(products, expected_covariance(spec, field), atol=1e-12)


@pytest.mark.parametrize("left_handed", [False, True])
def test_the_angle_counts_from_the_maps_x_axis_on_a_rotated_grid(left_handed):
    grid = {"rotation": 30, "left_handed": left_handed}
    field = prior(spec := field_spec(5, 4, grid=grid, range=[0.9, 0.2], angle=50))
    expected = textbook_covariance(spec, field.locations(), field.locations())
    np.testing.assert_allclose(field.times_covariance(np.eye(20)), expected, atol=1e-9)
