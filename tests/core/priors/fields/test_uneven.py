"""Fields on columns and rows of varying width."""

import numpy as np
import pytest

from etda_core.priors.fields import decomposition
from tests.core.priors.building import field_spec, prior, refusal, textbook_covariance

LOPSIDED = {"dx": [1, 2, 4, 3, 0.5, 6, 2], "dy": [5, 1, 1, 2, 3]}
MIRRORED = {"dx": [4, 2, 1, 0.5, 1, 2, 4], "dy": [3, 2, 1, 2, 3]}


def spec_of(widths, **fields):
    return field_spec(7, 5, grid=widths | {"origin": [100, -3]}, std=2.0, **{"range": 9} | fields)


def centres(widths):
    x, y = (np.cumsum(w) - np.divide(w, 2) for w in (widths["dx"], widths["dy"]))
    return np.stack(np.meshgrid(x + 100, y - 3), axis=-1).reshape(-1, 2)


def covariance_of_draws(field):
    """A member is linear in its standard coordinates, so unit vectors give the covariance."""
    factor = field.physical("standard", np.eye(field.size("standard"))).reshape(-1, 35)
    return factor.T @ factor


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(decomposition, "_DENSE_ENTRIES", 0)


@pytest.mark.parametrize("widths", [LOPSIDED, MIRRORED, MIRRORED | {"dy": [2] * 5}])
@pytest.mark.parametrize("shape", [{}, {"range": [12, 4], "angle": 30, "covariance": "matern32"}])
def test_draws_and_products_have_the_covariance_of_the_centres(widths, shape):
    spec, points = spec_of(widths, **shape), centres(widths)
    field, expected = prior(spec), textbook_covariance(spec, points, points)
    np.testing.assert_allclose(field.locations(), points)
    np.testing.assert_allclose(covariance_of_draws(field), expected, atol=1e-10)
    np.testing.assert_allclose(field.times_covariance(np.eye(35)), expected, atol=1e-10)


def test_equal_widths_draw_what_a_size_does():
    by_widths, by_size = (
        prior(field_spec(7, 5, grid=grid, range=9)).draw("local", 1, np.arange(3))
        for grid in ({"dx": 2, "dy": [3] * 5}, {"size": [14, 15]})
    )
    assert np.array_equal(by_widths, by_size)


@pytest.mark.parametrize("widths", [LOPSIDED, MIRRORED])
def test_a_large_grid_draws_from_a_lattice_with_the_covariance_it_states(widths, as_if_large):
    spec, points = spec_of(widths), centres(widths)
    field = prior(spec)
    assert field.mode_count == 0
    stated = field.times_covariance(np.eye(35))
    # A centre moves by at most 1/200 of the range along each axis.
    np.testing.assert_allclose(stated, textbook_covariance(spec, points, points), rtol=0.045)
    np.testing.assert_allclose(stated.diagonal(), 4)
    whitened = np.linalg.solve(np.linalg.cholesky(stated), field.draw("local", 0, np.arange(40)).T)
    assert whitened.var() == pytest.approx(1, abs=4 * np.sqrt(2 / whitened.size))


@pytest.mark.parametrize("widths", [LOPSIDED, MIRRORED])
def test_a_large_grid_offers_its_leading_modes(widths, as_if_large):
    widths = {name: np.repeat(along, 3) / 3 for name, along in widths.items()}
    spec = field_spec(21, 15, grid=widths, range=30, modes=3)
    points = centres(widths)
    expected = np.linalg.eigvalsh(textbook_covariance(spec, points, points))[::-1][:3]
    found = (prior(spec).from_modes(np.eye(3)) ** 2).sum(axis=(1, 2))
    np.testing.assert_allclose(found, expected, rtol=0.02)


@pytest.mark.parametrize(
    ("grid", "field", "cause"),
    [
        ({"dx": [1, 2], "dy": 1}, "grid.dx", "nx is 7"),
        ({"dx": 1, "dy": [0, 1, 2, 3, 4]}, "grid.dy", "width"),
        (LOPSIDED | {"size": [18.5, 20]}, "grid.dy", "adds up to 12"),
    ],
)
def test_widths_that_do_not_fit_are_refused(grid, field, cause):
    error = refusal(field_spec(7, 5, grid=grid))
    assert (error.field, cause in error.cause) == (f"prior.k.{field}", True)


def test_a_range_too_short_for_any_lattice_is_refused(as_if_large):
    assert refusal(spec_of(LOPSIDED, range=0.01)).field == "prior.k.range"
