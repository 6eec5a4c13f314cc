import numpy as np
import pytest

from etda_core.analysis.kalman.etkf import etkf
from etda_core.analysis.localization.lanczos import LARGEST_EIGENVALUE, tapered_functions
from etda_core.analysis.localization.letkf import letkf
from tests.core.analysis.paper_formulas import assert_close, kalman, localised, make_case


@pytest.mark.parametrize(
    ("case", "radius"),
    [
        pytest.param(make_case(), 0.2, id="few observations"),
        pytest.param(make_case(correlated=True), 0.2, id="correlated errors"),
        pytest.param(make_case(2, 5, 1), 0.5, id="two members, one observation"),
        pytest.param(make_case(noise=0.01), 0.4, id="small errors"),
        pytest.param(make_case(axes=(3, 3)), 0.3, id="depths on both sides"),
        pytest.param(make_case(axes=(3, 2)), 0.2, id="depths of parameters only"),
        pytest.param(make_case(axes=(2, 3)), 0.2, id="depths of observations only"),
        pytest.param(make_case(8, 20, 60), 0.5, id="more observations than members"),
        pytest.param(make_case(20, 20, 300), 0.22, id="both spaces in one patch"),
        pytest.param(make_case(20, 8, 700), 1.0, id="ensemble space"),
    ],
)
def test_letkf_equals_its_textbook_form(case, radius):
    analysis = letkf(*case.arguments, locations=case.locations, radius=radius)
    assert_close(analysis, localised(kalman, case, radius))


@pytest.mark.parametrize("shared_places", [False, True])
@pytest.mark.parametrize("radius", [0.05, 0.3])
def test_patches_miss_no_observation(radius, shared_places):
    case = make_case(20, 400, 700)
    if shared_places:
        case.locations[::2] = case.locations[1::2]
    analysis = letkf(*case.arguments, locations=case.locations, radius=radius)
    assert_close(analysis[:, ::57], localised(kalman, case, radius, range(0, 400, 57)))


def test_a_crowd_at_the_edge_of_reach_gives_the_textbook_form():
    case = make_case(20, 2, 600)
    case.locations[:] = [[0, 0], [0.1, 0]]
    case.observations.locations[:] = [0.25, 0]
    case.observations.locations[:5] = [0.05, 0]
    analysis = letkf(*case.arguments, locations=case.locations, radius=0.11)
    assert_close(analysis, localised(kalman, case, 0.11))


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("noise", [1, 1e-7])
def test_letkf_tends_to_etkf_as_the_radius_grows(correlated, noise):
    case = make_case(correlated=correlated, noise=noise)
    analyses = [letkf(*case.arguments, locations=case.locations, radius=r) for r in (0.3, 30, 1e6)]
    near, far, limit = (np.abs(each - etkf(*case.arguments)).max() for each in analyses)
    assert near > 0.1 > 1e-2 > far
    assert limit < 1e-9


def test_missing_locations_mean_global_reach():
    case = make_case(correlated=True)
    case.locations[[2, 3, 11]] = np.nan
    case.observations.locations[4] = np.nan
    analysis = letkf(*case.arguments, locations=case.locations, radius=0.1)
    assert_close(analysis, localised(kalman, case, 0.1))
    assert_close(analysis[:, [2, 3, 11]], etkf(*case.arguments)[:, [2, 3, 11]])


def test_the_quadrature_is_exact_over_its_whole_range():
    eigenvalues = np.append(0, np.geomspace(1e-8, LARGEST_EIGENVALUE, 60))
    identity = np.eye(len(eigenvalues))
    shrunk, solved = np.zeros((2, *identity.shape))
    tapered_functions(np.diag(eigenvalues), np.ones_like(identity), identity, shrunk, solved)
    root = np.sqrt(1 + eigenvalues)
    np.testing.assert_allclose(np.diag(shrunk), -1 / (root * (1 + root)), rtol=1e-12)
    np.testing.assert_allclose(np.diag(solved), 1 / root**2, rtol=1e-14)
