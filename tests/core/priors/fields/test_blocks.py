import numpy as np
import pytest

from etda_core.formats.inputs import Inputs, local_files
from etda_core.priors.fields.blocks import BlockCorrelation, block_sides, block_sums
from etda_core.priors.fields.circulant import Convolution
from etda_core.priors.fields.covariance import Correlation
from etda_core.problem.gaussian_form import GaussianForm
from etda_core.runs.local import local_problem
from etda_core.support.limits import Limits

OBLIQUE = Correlation("exponential", (9, 13), ((0.1, 0.2), (-0.4, 0.2)))
LAYERED = Correlation("spherical", (3, 6, 7), ((0, 0, 0.3), (0, 0.2, 0), (0.6, 0, 0)))


def dense(correlation):
    cells = np.arange(np.prod(correlation.shape))
    return correlation.among(cells, cells)


@pytest.mark.parametrize(("cells", "sides"), [(OBLIQUE, (2, 3)), (LAYERED, (1, 3, 2))])
def test_the_blocks_covariance_is_that_of_their_sums(cells, sides):
    sums = block_sums(cells.shape, sides).toarray()
    identity = np.eye(len(sums))
    found = Convolution(BlockCorrelation.over(cells, sides)).of_rows(identity, 1.0)
    np.testing.assert_allclose(sums @ sums.T, identity, atol=1e-14)
    np.testing.assert_allclose(found, sums @ dense(cells) @ sums.T, atol=1e-12)


def test_a_priors_blocks_have_the_covariance_of_its_cells(tmp_path):
    field = {"type": "gaussian_field", "std": 3, "range": 0.1, "grid": {"nx": 151, "ny": 140}}
    request = {
        "model": {"type": "external"},
        "prior": {"a": {"type": "gaussian_vector", "mean": [0, 0], "std": [2, 5]}, "x": field},
        "observations": {"values": [0], "std": 1},
        "method": {"type": "ipls"},
    }
    inputs = Inputs(local_files(tmp_path, None, None), Limits.from_environment())
    prior = GaussianForm(local_problem(request, inputs, None, has_function=True).parameters, 1)
    sums, times_covariance = prior.coarse(6000)
    rows = np.random.default_rng(0).normal(size=(2, 2 + 75 * 70))
    expected = prior.times_covariance(rows @ sums) @ sums.T
    np.testing.assert_allclose(times_covariance(rows), expected, atol=1e-9)


def test_blocks_do_not_join_layers_that_are_unlike():
    draws = np.random.default_rng(0).normal(size=(2, 5, 64, 64)).cumsum(axis=2).cumsum(axis=3)
    layers, *others = block_sides(draws, 1500)
    assert layers == 1
    assert 1000 < 5 * np.prod(64 // np.array(others)) <= 1500


@pytest.mark.parametrize("size", [1e-60, 1, 1e60])
def test_a_product_in_single_precision_has_its_digits_at_any_size(size):
    rows = size * np.random.default_rng(0).normal(size=(3, 117))
    found = Convolution(OBLIQUE, single=True).of_rows(rows, 2.0)
    np.testing.assert_allclose(found, 2 * rows @ dense(OBLIQUE), atol=2e-5 * size)
