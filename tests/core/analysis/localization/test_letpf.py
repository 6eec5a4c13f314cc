import numpy as np
import pytest

from etda_core.analysis.localization.letpf import letpf
from etda_core.analysis.weights import importance_weights
from tests.core.analysis.paper_formulas import (
    assert_close,
    dense_plan,
    localised,
    make_case,
    transport,
)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(make_case(), id="flat weights"),
        pytest.param(make_case(noise=0.02), id="collapsed weights"),
        pytest.param(make_case(correlated=True), id="correlated errors"),
        pytest.param(make_case(2, 5, 1), id="two members, one observation"),
        pytest.param(make_case(33, 10, 300, noise=5, axes=(3, 3)), id="many observations"),
    ],
)
def test_letpf_equals_its_textbook_form(case):
    analysis = letpf(*case.arguments, locations=case.locations, radius=0.3)
    assert_close(analysis, localised(transport, case, 0.3))


def awkward_case(noise):
    case = make_case(64, noise=noise)
    case.ensemble[:, 0] = np.round(case.ensemble[:, 0]) - 3
    case.ensemble[:, 1] = 1 + np.finfo(float).eps * np.arange(64)[::-1]
    case.ensemble[:, 2] = -np.exp(case.ensemble[:, 2])
    case.ensemble[:, 3] = np.clip(case.ensemble[:, 3] - 3, 0.1, 0.3)
    return case


@pytest.mark.parametrize("noise", [1, 0.01])
def test_a_wide_radius_gives_the_weighted_mean(noise):
    case = awkward_case(noise)
    analysis = letpf(*case.arguments, locations=case.locations, radius=1e9)
    weights = importance_weights(case.predictions, case.observations)
    assert_close(analysis.mean(axis=0), weights @ case.ensemble)


@pytest.mark.parametrize("noise", [1, 0.01])
def test_members_keep_their_range_and_their_order(noise):
    case = awkward_case(noise)
    analysis = letpf(*case.arguments, locations=case.locations, radius=0.5)
    assert (analysis >= case.ensemble.min(axis=0)).all()
    assert (analysis <= case.ensemble.max(axis=0)).all()
    overtaken = (case.ensemble[:, None] < case.ensemble) & (analysis[:, None] > analysis)
    assert not overtaken.any()


def test_parameters_without_a_location_are_transported_together():
    case = make_case(correlated=True)
    unlocated = [2, 3, 11]
    case.locations[unlocated] = np.nan
    analysis = letpf(*case.arguments, locations=case.locations, radius=0.2)
    prior = case.ensemble[:, unlocated]
    plan = dense_plan(prior, importance_weights(case.predictions, case.observations))
    assert_close(analysis[:, unlocated], plan @ prior)
    assert_close(analysis[:, 4:11], localised(transport, case, 0.2, range(4, 11)))
