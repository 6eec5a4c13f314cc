import numpy as np
import pytest
from scipy.linalg import block_diag, sqrtm

from etda_core import InvalidInputError, Observations, assimilate
from etda_core.errors import LimitError
from etda_core.formats.inputs import Inputs
from etda_core.problem.observations import build_observations
from etda_core.spec.observations import ObservationsSpec


def shuffled_blocks():
    random = np.random.default_rng(0)
    roots = [random.normal(size=(size, size + 2)) for size in (1, 2, 40, 1, 3, 30, 2, 1)]
    order = random.permutation(80)
    return block_diag(*(root @ root.T for root in roots))[order][:, order]


def built(**fields):
    return build_observations(ObservationsSpec(**fields), Inputs(), twin=False)


def test_blocks_act_as_the_whole_matrix_does():
    covariance, rows = shuffled_blocks(), np.random.default_rng(1).normal(size=(5, 80))
    observations, root = (
        Observations(np.zeros(80), covariance=covariance),
        np.linalg.cholesky(covariance),
    )
    assert observations.correlations.entries < 80**2 / 2
    assert observations.covariance == pytest.approx(covariance)
    assert observations.colour(rows) == pytest.approx(rows @ root.T)
    assert observations.whiten(rows[0]) == pytest.approx(np.linalg.solve(root, rows[0]))
    assert observations.as_weights(rows[None])[0] == pytest.approx(rows @ np.linalg.inv(root))
    symmetric = sqrtm(covariance / np.outer(observations.std, observations.std))
    assert observations.correlations.whitened_symmetrically(rows @ symmetric) == pytest.approx(rows)
    keep = np.arange(80) % 3 > 0
    assert observations.subset(keep).covariance == pytest.approx(covariance[keep][:, keep])


def test_pairs_count_the_gaps():
    pairs = [[3, 0, 0.5], [1, 2, 0.9]]
    found = built(values=[1, -9999, 3, 4], std=[1, 1, 3, 2], correlations=pairs).assimilated
    assert found.covariance.tolist() == [[1, 0, 1], [0, 9, 0], [1, 0, 4]]


def test_pairs_and_the_matrix_give_one_posterior():
    members = np.random.default_rng(2).normal(size=(30, 3))
    request = {
        "model": {"type": "precomputed", "predictions": members},
        "prior": {"k": {"type": "ensemble", "values": members}},
        "method": {"type": "etkf"},
    }
    covariance = np.array([[1, 0, -0.8], [0, 1, 0], [-0.8, 0, 1]])
    errors = {"std": 1, "correlations": [[0, 2, -0.8]]}
    result = assimilate(request | {"observations": {"values": [1, 2, 3]} | errors})
    prior, mean = np.cov(members.T), members.mean(axis=0)
    expected = mean + prior @ np.linalg.solve(prior + covariance, [1, 2, 3] - mean)
    assert result.arrays["posterior.k"].mean(axis=0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([0, 1, 0.5], r"correlations: has shape \[3\]"),
        ([[0, 1, 0.5], [0, 3, 0.5]], r"correlations\[1\]: .* not among 0 to 2"),
        ([[0.5, 1, 0.5]], "not among"),
        ([[1, 1, 0.5]], "with itself"),
        ([[0, 1, 0.5], [1, 0, 0.5]], r"correlations\[1\]: repeats a pair"),
        ([[0, 1, 4]], "not between -1 and 1"),
        ([[0, 1, 0.9], [1, 2, 0.9]], "correlations: is not positive definite"),
    ],
)
def test_a_wrong_pair_is_named(pairs, message):
    with pytest.raises(InvalidInputError, match=message):
        built(values=[1, 2, 3], std=1, correlations=pairs)


def test_a_chain_of_pairs_is_refused_before_its_block_is_formed():
    pairs = [[row, row + 1, 0.1] for row in range(29_999)]
    with pytest.raises(LimitError, match=r"observations\.correlations: .* up to 30,000 values"):
        built(values=[1] * 30_000, std=1, correlations=pairs)
