import numpy as np
import pytest
from scipy.stats import kstest

from etda_core.analysis.sampling import pcn
from etda_core.analysis.sampling.mixture import Mixture, fit_mixture
from etda_core.analysis.sampling.r_hat import LARGEST_R_HAT, split_r_hat, with_draw


@pytest.mark.parametrize("rank", [0, 2, 3])
@pytest.mark.parametrize("step_size", [0.4, 1.0])
def test_moves_leave_the_prior_invariant_however_badly_the_reference_fits(rank, step_size):
    stream = np.random.default_rng(1)
    axes = np.linalg.qr(stream.standard_normal((3, 3)))[0][:, :rank]
    centres = np.array([[1, -0.5, 0], [-1, 0, 1]])
    roots = np.array([np.diag([0.6, 2, 1]), np.eye(3) * 0.4 + 0.2])
    mixture = Mixture(np.array([0.3, 0.7]), centres[:, :rank], roots[:, :rank, :rank])
    reference = pcn.Reference(axes, mixture)
    start = states = stream.standard_normal((20_000, 3))

    for move in range(10):
        proposals = reference.propose(states, step_size, seed=1, move=move)
        log_ratio = reference.log_prior_ratio(proposals) - reference.log_prior_ratio(states)
        accepted = np.log(stream.uniform(size=len(states))) < log_ratio
        states = np.where(accepted[:, None], proposals, states)

    assert np.mean(states != start) > 0.5
    assert kstest(states, "norm").pvalue.min() > 1e-3


def test_informed_directions_converge_to_those_a_linear_model_sees():
    stream = np.random.default_rng(1)
    slope, axes = stream.standard_normal((200, 3)), np.empty((200, 0))

    for _ in range(6):
        steps = 0.3 * stream.standard_normal((2000, 200))
        moments = steps.T @ np.hstack([steps @ axes, steps @ slope, np.zeros((2000, 1))])
        reference = pcn.Reference(axes, fit_mixture(steps @ axes))
        axes, _ = pcn.informed_directions(
            reference, moments, energy=180, samples=2000, temperature=1
        )

    assert axes.shape == (200, 3)
    assert np.linalg.norm(slope - axes @ axes.T @ slope) < 0.005 * np.linalg.norm(slope)


def r_hat_from_running_moments(draws):
    halves = []
    for half in np.split(draws, 2):
        moments = None
        for count, draw in enumerate(half, start=1):
            moments = with_draw(moments, draw, count)
        halves.append(moments)
    return split_r_hat(*halves, len(draws) // 2)


def test_running_r_hat_equals_the_textbook_formula():
    draws = 1e6 + np.random.default_rng(1).standard_normal((60, 4, 3)).cumsum(axis=0)
    chains = np.concatenate(np.split(draws, 2), axis=1)
    within = chains.var(axis=0, ddof=1).mean(axis=0)
    between = 30 * chains.mean(axis=0).var(axis=0, ddof=1)

    expected = np.sqrt((29 / 30 * within + between / 30) / within)

    np.testing.assert_allclose(r_hat_from_running_moments(draws), expected, rtol=1e-8)


def test_chains_that_never_move_have_a_large_finite_r_hat():
    draws = np.broadcast_to(np.arange(4.0)[:, None], (10, 4, 1))

    assert r_hat_from_running_moments(draws) == [LARGEST_R_HAT]
