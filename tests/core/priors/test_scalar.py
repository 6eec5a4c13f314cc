import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from tests.core.priors.building import SPACES, prior, refusal


def truncated(mean, std, low, high):
    spec = {"type": "truncated_normal", "mean": mean, "std": std, "low": low, "high": high}
    return spec, stats.truncnorm((low - mean) / std, (high - mean) / std, mean, std)


def triangular(low, mode, high):
    spec = {"type": "triangular", "low": low, "mode": mode, "high": high}
    return spec, stats.triang((mode - low) / (high - low), low, high - low)


UNIFORM = {"type": "uniform", "low": 0.1, "high": 0.7}
NORMAL = {"type": "normal", "mean": 4.2, "std": 2}
LOGNORMAL = {"type": "lognormal", "log_mean": 1, "log_std": 0.5}
BOUNDED = [
    (UNIFORM, stats.uniform(0.1, 0.6)),
    ({"type": "loguniform", "low": 1e-15, "high": 3e-11}, stats.loguniform(1e-15, 3e-11)),
    truncated(1, 2, 0.3, 4),
    truncated(0, 1, 40, 41),
    truncated(50, 1, 1, 10),
    triangular(1, 2, 5),
    triangular(0, 0, 3),
    triangular(1, 3, 3),
]
CASES = [*BOUNDED, (NORMAL, stats.norm(4.2, 2)), (LOGNORMAL, stats.lognorm(0.5, scale=np.e))]
TRANSFORMED = [
    *(
        spec | {"transform": transform}
        for spec, _ in BOUNDED
        for transform in ("normal_score", "logit", "log", "none")
    ),
    NORMAL | {"transform": "none"},
    LOGNORMAL | {"transform": "log"},
]


def values(scalar, coordinates, space="analysis"):
    return scalar.physical(space, np.array(coordinates, dtype=float)[:, None])


@pytest.mark.parametrize(("spec", "reference"), CASES)
def test_scores_map_to_scipy_s_quantiles(spec, reference):
    scores = np.linspace(-5, 5, 41)
    expected = reference.ppf(special.ndtr(scores))
    assert_allclose(values(prior(spec), scores), expected, rtol=1e-8)


@pytest.mark.parametrize(("spec", "reference"), CASES)
def test_draws_follow_the_distribution(spec, reference):
    scalar = prior(spec)
    drawn = scalar.physical("analysis", scalar.draw("analysis", 1, np.arange(2000)))
    assert stats.kstest(drawn, reference.cdf).pvalue > 0.001


def test_far_tails_keep_their_digits():
    tail = special.ndtr(-20.0)
    for spec, score, expected in [
        ({"type": "uniform", "low": -2, "high": 0}, 20, -2 * tail),
        (triangular(-4, -1, 0)[0], 20, -2 * np.sqrt(tail)),
        (triangular(0, 0, 2)[0], -20, tail),
        (truncated(0, 1, -100, 100)[0], 50, 50),
        (truncated(0, 1, 0, 1e9)[0], 20, -special.ndtri(tail / 2)),
    ]:
        assert_allclose(values(prior(spec), [score]), expected, rtol=1e-12)


@pytest.mark.parametrize("spec", TRANSFORMED)
def test_a_member_is_the_same_in_every_space(spec):
    scalar, members = prior(spec), np.arange(200)
    drawn = [scalar.physical(space, scalar.draw(space, 1, members)) for space in SPACES]
    assert drawn[0].shape == (200,)
    assert_allclose(drawn[:2], [drawn[2]] * 2, rtol=1e-12)


@pytest.mark.parametrize("spec", TRANSFORMED)
def test_coordinates_within_the_limits_keep_the_bounds(spec):
    scalar = prior(spec)
    wild = [-1e300, -1e4, -40, -9, 0, 9, 40, 1e4, 1e300]
    result = values(scalar, np.clip(wild, *scalar.limits("analysis")))
    assert np.isfinite(result).all()
    assert (np.diff(result) >= 0).all()
    assert scalar.support[0] <= result[0] < result[-1] <= scalar.support[1]


def test_the_transforms_are_the_textbook_ones():
    def draw(transform):
        return prior(UNIFORM | {"transform": transform}).draw("analysis", 1, np.arange(50))

    share = (draw("none") - 0.1) / 0.6
    assert_allclose(draw("log"), np.log(draw("none")))
    assert_allclose(draw("logit"), special.logit(share))
    assert_allclose(draw("normal_score"), special.ndtri(share))


def test_an_update_may_leave_the_bounds_under_none_and_log():
    plain, logged = (prior(UNIFORM | {"transform": name}) for name in ("none", "log"))
    assert_array_equal(values(plain, [-1, 2]), [-1, 2])
    assert_allclose(values(logged, np.log([0.01, 2])), [0.01, 2])
    assert plain.limits("analysis") == (0.1, 0.7)
    assert_allclose(logged.limits("local"), np.log([0.1, 0.7]))
    assert plain.limits("standard") == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("spec", "field", "words"),
    [
        (NORMAL | {"transform": "log"}, "transform", "positive"),
        (NORMAL | {"transform": "logit"}, "transform", "two bounds"),
        (LOGNORMAL | {"transform": "logit"}, "transform", "two bounds"),
        (UNIFORM | {"low": -1, "transform": "log"}, "transform", "positive"),
        (NORMAL | {"std": 1e300}, "std", "too extreme"),
        (NORMAL | {"std": 1e-300}, "std", "too extreme"),
        (UNIFORM | {"low": -1e308, "high": 1e308}, "low", "too extreme"),
        (UNIFORM | {"low": 0, "high": 1e-320}, "high", "too extreme"),
        (LOGNORMAL | {"log_mean": 500}, "log_mean", "natural logarithm"),
        (LOGNORMAL | {"log_std": 100}, "log_std", "natural logarithm"),
        (truncated(0, 1e12, 0, 1)[0], "std", "uniform"),
        (truncated(1e6, 1, 0, 1)[0], "mean", "outside"),
    ],
)
def test_a_scalar_that_cannot_be_computed_is_refused(spec, field, words):
    error = refusal(spec)
    assert error.field == f"prior.k.{field}"
    assert words in str(error)
