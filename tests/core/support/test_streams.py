import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from etda_core.support.parallel import use_cores
from etda_core.support.streams import generator, member_normal, member_normals, single_normals

DRAWS = {
    "scalar": member_normal,
    "vector": lambda seed, name, members: member_normals(seed, name, members, 3),
}


@pytest.mark.parametrize("kind", DRAWS)
def test_a_member_s_draw_does_not_depend_on_the_others_or_on_threads(kind):
    draw, some = DRAWS[kind], np.array([250, 3, 77, 3])
    whole = draw(1, "k", np.arange(300))
    assert_array_equal(draw(1, "k", some), whole[some])
    assert draw(1, "k", some[:0]).shape == (0, whole.shape[1])
    with use_cores(3):
        assert_array_equal(draw(1, "k", np.arange(500))[:300], whole)


def test_more_numbers_leave_the_first_unchanged():
    members = np.arange(5)
    assert_array_equal(
        member_normals(1, "k", members, 900)[:, :4], member_normals(1, "k", members, 4)
    )


@pytest.mark.parametrize("kind", DRAWS)
def test_seeds_names_and_neighbours_are_independent_standard_normals(kind):
    draw, members = DRAWS[kind], np.arange(10_000)
    others = [(1, "k", members), (2, "k", members), (1, "j", members), (1, "k", members + 1)]
    columns = np.hstack([draw(*arguments) for arguments in others])
    correlations = np.corrcoef(columns.T)[np.triu_indices(columns.shape[1], 1)]
    assert np.abs(correlations).max() < 4.5 / np.sqrt(len(members))
    assert stats.kstest(columns[:, 0], "norm").pvalue > 0.001


def test_members_streams_are_uncorrelated():
    members = np.concatenate([np.arange(100), 2 ** np.arange(7, 21)])
    normals = member_normals(1, "k", members, 4000)
    scaled = np.corrcoef(normals)[np.triu_indices(len(members), 1)] * np.sqrt(4000)
    assert stats.kstest(scaled, "norm").pvalue > 0.001
    assert len(np.unique(normals)) == normals.size


def test_each_purpose_has_its_own_repeatable_stream():
    first = generator(1, "moves", 12).random()
    assert generator(1, "moves", 12).random() == first
    assert first not in {generator(1, "moves", 13).random(), generator(2, "moves", 12).random()}


def test_a_large_draw_has_the_numbers_of_small_ones():
    members = np.r_[:400, 1_999_999, 7, 7, 3]
    singly = np.vstack([member_normals(1, "k", one, 3000) for one in members[:, None]])
    assert np.abs(singly).max() > 4  # so the tail's own method was used
    assert_array_equal(member_normals(1, "k", members, 3000), singly)


def test_single_precision_numbers_are_normal_and_independent():
    numbers = single_normals(generator(1, "k"), 200_001)
    assert (numbers.shape, numbers.dtype) == ((200_001,), np.float32)
    assert stats.kstest(numbers, "norm").pvalue > 0.001
    cosines, sines = numbers[:100_000], numbers[100_001:]
    assert stats.kstest(cosines**2 + sines**2, stats.chi2(2).cdf).pvalue > 0.001
    assert stats.kstest((cosines + sines) / np.sqrt(2), "norm").pvalue > 0.001
