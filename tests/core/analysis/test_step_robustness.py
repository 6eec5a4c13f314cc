"""What ETKF, LETKF and LETPF all promise."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from etda_core.analysis.kalman.etkf import etkf
from etda_core.analysis.localization.letkf import letkf
from etda_core.analysis.localization.letpf import letpf
from etda_core.analysis.observations import Observations
from etda_core.errors import InvalidInputError
from etda_core.support.parallel import use_cores
from tests.core.analysis.paper_formulas import assert_close, covariance_of, make_case

every_step = pytest.mark.parametrize("step", [etkf, letkf, letpf])
local_steps = pytest.mark.parametrize("step", [letkf, letpf])


def run(step, case, radius=0.3):
    options = {} if step is etkf else {"locations": case.locations, "radius": radius}
    return step(*case.arguments, **options)


def peak_bytes(step, case, radius):
    run(step, make_case())  # so that loading the kernels is not counted
    tracemalloc.start()
    try:
        assert np.isfinite(run(step, case, radius).sum())
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@every_step
def test_a_constant_parameter_keeps_its_bits(step):
    case = make_case()
    case.ensemble[:, [1, 5, 6]] = [0.1, -0.0, 1e12 / 3]
    case.locations[5] = np.nan
    assert run(step, case)[:, [1, 5, 6]].tobytes() == case.ensemble[:, [1, 5, 6]].tobytes()


@local_steps
@pytest.mark.parametrize("count", [7, 100])
def test_a_parameter_out_of_reach_keeps_its_bits(step, count):
    case = make_case(count=count, correlated=True)
    case.locations[::3] += 5
    changed = (run(step, case, radius=1) != case.ensemble).any(axis=0)
    assert changed.tolist() == [column % 3 > 0 for column in range(20)]
    assert (run(step, case, radius=1e-9) == case.ensemble).all()


@local_steps
@pytest.mark.parametrize("side", ["parameters", "observations"])
def test_no_locations_at_all_equal_an_endless_radius(step, side):
    case = make_case(parameters=1)
    expected = run(step, case, radius=1e12)
    (case.locations if side == "parameters" else case.observations.locations)[:] = np.nan
    assert_close(run(step, case), expected)


@every_step
@pytest.mark.parametrize("correlated", [False, True])
def test_the_units_and_order_of_observations_do_not_matter(step, correlated):
    case = make_case(correlated=correlated)
    order, units = [3, 6, 0, 5, 1, 4, 2], np.logspace(-12, 12, 7)
    given = case.observations
    observations = Observations(
        given.values[order] * units,
        covariance=covariance_of(given)[np.ix_(order, order)] * np.outer(units, units),
        locations=given.locations[order],
    )
    other = replace(case, predictions=case.predictions[:, order] * units, observations=observations)
    assert_close(run(step, other), run(step, case))


@every_step
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("count", [7, 50])
@pytest.mark.parametrize("responses", [2, slice(None)], ids=["one response", "all responses"])
def test_a_wild_member_leaves_the_other_information_intact(step, correlated, count, responses):
    """The analysis has a limit as the response grows, and 1e7 is within about 1e-6 of it."""
    case = make_case(count=count, correlated=correlated)
    case.predictions[4, responses] = 1e7
    expected = run(step, case, radius=1)
    assert np.abs(expected - case.ensemble).max() > 0.5
    case.predictions[4, responses] = 1e30
    assert_close(run(step, case, radius=1), expected, 1e-4)
    case.predictions[4, responses] = -1e308
    assert np.isfinite(run(step, case)).all()


@local_steps
def test_a_wild_response_out_of_reach_changes_nothing(step):
    case = make_case()
    case.observations.locations[2] = case.locations[0] = [9, 9]
    expected = run(step, case)
    case.predictions[4, 2] = 1e30
    assert_close(run(step, case)[:, 1:], expected[:, 1:])


@every_step
def test_an_absurd_observation_gives_finite_members(step):
    case = make_case()
    case.observations.values[1] = 1e300
    assert np.isfinite(run(step, case)).all()


@every_step
@pytest.mark.parametrize("radius", [0.02, 5])
def test_ten_thousand_observations_need_no_square_matrix(step, radius):
    case = make_case(100, 10, 10_000)
    assert peak_bytes(step, case, radius) < 10 * case.predictions.nbytes


@every_step
def test_a_wide_ensemble_is_not_copied(step):
    case = make_case(100, 40_000, 3, axes=(3, 3))
    assert peak_bytes(step, case, 0.3) < 1.4 * case.ensemble.nbytes


@every_step
def test_results_are_the_same_on_any_number_of_cores(step):
    case = make_case(200, 3000, 80, noise=3)
    results = []
    for cores in (1, 3):
        with use_cores(cores):
            results.append(run(step, case, radius=0.15).tobytes())
    assert results[0] == results[1]


@every_step
@pytest.mark.parametrize(("dtype", "order"), [("f8", "C"), ("f4", "C"), (">f8", "F"), ("i2", "C")])
def test_read_only_memory_maps_of_any_number_type_work(step, dtype, order, tmp_path):
    case = make_case()
    case.locations[3:5] = np.nan
    stored = (1000 * case.ensemble).astype(dtype, order=order)
    np.save(tmp_path / "ensemble.npy", stored)
    for array in (case.predictions, case.locations):
        array.flags.writeable = False
    mapped = replace(case, ensemble=np.load(tmp_path / "ensemble.npy", mmap_mode="r"))
    assert_close(run(step, mapped), run(step, replace(case, ensemble=stored.astype(float))))


def with_entry(array, index, value):
    array = array.copy()
    array[index] = value
    return array


GOOD = make_case()


@every_step
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ensemble": GOOD.ensemble[0]}, r"ensemble: has shape \(20,\)"),
        ({"ensemble": [[1, 2], [3]]}, "ensemble: has rows of different lengths"),
        ({"ensemble": [["a"], ["b"]]}, "ensemble: holds .* not real numbers"),
        ({"ensemble": GOOD.ensemble[:1]}, "ensemble: has fewer than two members"),
        ({"ensemble": with_entry(GOOD.ensemble, (4, 9), np.nan)}, r"ensemble\[4, 9\]: is nan"),
        ({"ensemble": with_entry(GOOD.ensemble, (0, 1), np.inf)}, r"ensemble\[0, 1\]: is inf"),
        ({"predictions": GOOD.predictions.T}, r"predictions: has shape \(7, 30\) for 30 members"),
        ({"predictions": with_entry(GOOD.predictions, 2, np.nan)}, r"predictions\[2, 0\]: is nan"),
        ({"observations": GOOD.observations.values}, "observations: is a"),
    ],
)
def test_bad_arrays_are_refused_by_name(step, change, message):
    with pytest.raises(InvalidInputError, match=message):
        run(step, replace(GOOD, **change))


@local_steps
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"locations": GOOD.locations[1:]}, r"locations: has shape \(19, 2\) for 20 parameters"),
        ({"locations": with_entry(GOOD.locations, (3, 0), np.nan)}, r"locations\[3\]: is \[nan"),
        ({"observations": Observations(np.zeros(7), std=1)}, "observations.locations: are missing"),
    ],
)
def test_bad_locations_are_refused_by_name(step, change, message):
    with pytest.raises(InvalidInputError, match=message):
        run(step, replace(GOOD, **change))


@local_steps
@pytest.mark.parametrize("radius", [0, -1, np.nan, np.inf, "far"])
def test_a_radius_must_be_a_positive_number(step, radius):
    with pytest.raises(InvalidInputError, match=r"radius: .* is not a positive"):
        run(step, GOOD, radius)
