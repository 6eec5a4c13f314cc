import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from etda_core import kullback_leibler
from etda_core.analysis.statistics import describe, merged, moments
from etda_core.results.measures import coverage

random = np.random.default_rng(0)
MEMBERS = random.lognormal(size=(101, 3, 4))
LOG_WEIGHTS = 3 * random.normal(size=101)
WEIGHTS = np.exp(LOG_WEIGHTS) / np.exp(LOG_WEIGHTS).sum()


def test_equal_weights_give_numpys_sample_statistics():
    found = describe(MEMBERS)
    np.testing.assert_allclose(found.mean, MEMBERS.mean(axis=0))
    np.testing.assert_allclose(found.std, MEMBERS.std(axis=0, ddof=1))
    np.testing.assert_allclose(found.quantiles, np.quantile(MEMBERS, [0.1, 0.5, 0.9], axis=0))


def test_weighted_quantiles_are_numpys():
    expected = np.quantile(MEMBERS, [0.1, 0.5, 0.9], axis=0, weights=WEIGHTS, method="inverted_cdf")
    np.testing.assert_array_equal(describe(MEMBERS, WEIGHTS).quantiles, expected)


@given(st.sets(st.integers(1, 100), max_size=6), st.sampled_from([0, -1e6, 1e6]))
def test_moments_merged_from_any_parts_are_those_of_the_whole(cuts, offset):
    parts = np.split(np.arange(101), sorted(cuts))
    found = merged(moments(MEMBERS[rows], LOG_WEIGHTS[rows] + offset) for rows in parts)
    mean = np.average(MEMBERS, axis=0, weights=WEIGHTS)
    np.testing.assert_allclose(found.mean, mean)
    np.testing.assert_allclose(found.variance, np.average((MEMBERS - mean) ** 2, 0, WEIGHTS))


def test_the_divergence_of_two_normals_is_near_its_closed_form():
    scores = norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    exact = np.log(1.3) + (1 + 0.5**2) / (2 * 1.3**2) - 0.5
    assert kullback_leibler(scores, 0.5 + 1.3 * scores) == pytest.approx(exact, rel=0.03)
    tilted = kullback_leibler(scores, scores + 0.5, reference_weights=np.exp(0.5 * scores))
    assert tilted == pytest.approx(0, abs=1e-4)
    assert np.isfinite(kullback_leibler(scores, [50.0, 51.0]))


def test_coverage_counts_the_ensembles_spread_and_the_error_together():
    scores = norm.ppf((np.arange(2000) + 0.5) / 2000)
    predictions = describe(3 * np.tile(scores[:, None], 4))
    values = 5 * np.array([-1.7, -1.6, 1.6, 1.7])
    assert coverage(predictions, values, np.full(4, 4.0), np.zeros(4), np.ones(4, bool)) == 0.5


@pytest.mark.parametrize("count", [200, 1001])
def test_a_large_table_has_the_statistics_of_its_parts_bit_for_bit(count):
    normal = np.random.default_rng(1).normal(size=(count, 2**20 // count // 7 + 1))
    wild = np.vstack([normal[1:], 1e9 * normal[:1]])
    kinds = [normal, np.exp(3 * normal), normal.round(), normal.clip(0), 0 * normal, wild]
    kinds.append(1 + 1e-15 * normal)
    whole, parts = describe(np.hstack(kinds)), [describe(kind) for kind in kinds]
    np.testing.assert_array_equal(whole.quantiles, np.hstack([one.quantiles for one in parts]))
