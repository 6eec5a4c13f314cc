import subprocess
import sys

import numpy as np
import pytest

from etda_core import InvalidInputError, example
from etda_core.errors import LimitError
from etda_core.formats.inputs import Inputs
from etda_core.support.limits import Limits
from tests.core.studies.running import coarse, plan_of, run_job

GIVEN = {
    "model": {"type": "cubic", "parameter": "u"},
    "prior": {"u": {"type": "ensemble", "values": [3.0, 4.0, 5.0, 6.0]}},
    "observations": {"values": [48], "std": 4},
}
BINS = {"edges": [0, 1, 2], "masses": [0.5, 0.5]}


def sweep(**changes):
    usual = {"methods": ["etkf", "letpf"], "radii": [0.2, 0.6], "ensemble_sizes": [8, 12]}
    return {"base": coarse("field"), **usual, "repeats": 2} | changes


def test_the_reference_runs_alone_and_then_every_combination_once():
    plan = plan_of(sweep(reference={"ensemble_size": 50}, keep_modes=[None, 3]))
    assert plan.rounds == [1, 3 * 2 * 2 * 2]
    reference = plan.job(0, 0)
    assert (reference.method.type, reference.ensemble_size) == ("importance_sampling", 50)
    jobs = [plan.job(1, index) for index in range(plan.rounds[1])]
    assert len({job.model_dump_json() for job in jobs}) == len(jobs)
    assert {getattr(job.method, "radius", None) for job in jobs} == {None, 0.2, 0.6}
    assert len({job.seed for job in [reference, *jobs]}) == 3
    with pytest.raises(IndexError):
        plan.job(1, len(jobs))


def test_all_jobs_share_a_truth_and_those_of_a_repeat_a_prior_ensemble():
    base = coarse("field") | {"seed": None, "twin": {}}
    plan = plan_of(sweep(base=base, radii=[0.4], reference={"ensemble_size": 20}))
    reference = run_job(plan, 0, 0).arrays
    results = [run_job(plan, 1, index).arrays for index in range(plan.rounds[1])]
    for arrays in results:
        np.testing.assert_array_equal(arrays["truth.log_k"], reference["truth.log_k"])
        np.testing.assert_array_equal(arrays["observations"], reference["observations"])
    priors = [arrays["prior.log_k"][:8] for arrays in results]
    for repeat in (priors[:4], priors[4:]):
        np.testing.assert_allclose(repeat, [repeat[0]] * 4, atol=1e-12)
    assert np.abs(priors[0] - priors[4]).mean() > 0.5
    assert np.abs(priors[0] - reference["prior.log_k"][:8]).mean() > 0.5


def test_a_seeded_request_gives_the_same_jobs_again():
    plan = plan_of(sweep(base=coarse("field") | {"seed": None, "twin": {}}))
    again = plan_of(plan.request.to_dict())
    for index in range(plan.rounds[0]):
        assert again.job(0, index).to_dict() == plan.job(0, index).to_dict()


def test_the_base_supplies_what_is_not_swept():
    plan = plan_of({"base": example("cubic")})
    assert plan.rounds == [10]
    assert (plan.job(0, 3).method.type, plan.job(0, 3).ensemble_size) == ("etpf", 10_000)
    given = plan_of({"base": GIVEN, "methods": ["etkf"], "repeats": 1})
    assert run_job(given, 0, 0).summary.ensemble_size == 4


def test_only_methods_without_a_radius_are_swept_over_the_radii():
    esmda = {"type": "esmda", "steps": 2, "localization": {"type": "distance"}}
    methods = [{"type": "letkf", "radius": 0.9}, esmda]
    plan = plan_of(sweep(methods=methods, ensemble_sizes=[8], repeats=1))
    fixed, *swept = (plan.job(0, index).method for index in range(plan.rounds[0]))
    assert fixed.radius == 0.9
    assert [(one.steps, one.localization.radius) for one in swept] == [(2, 0.2), (2, 0.6)]


@pytest.mark.parametrize(
    ("changes", "field", "cause"),
    [
        ({"methods": ["etkf", "letfk"]}, "methods[1].type", "not a known type"),
        ({"methods": ["etkf", {"type": "letkf", "radius": 0}]}, "methods[1].radius", "greater"),
        ({"methods": ["letkf", {"type": "etpf", "order": 2}]}, "methods[1].order", "not a field"),
        ({"methods": ["letkf", {"type": "letkf", "radius": 0.2}]}, "methods[1]", "same jobs"),
        ({"methods": ["etkf"]}, "radii", "no method"),
        ({"radii": []}, "methods[1]", "needs a radius"),
        ({"radii": [0.2, 0.2]}, "radii[1]", "twice"),
        ({"base": example("layered")}, "methods[1]", "nothing to localise"),
        ({"base": GIVEN, "methods": None}, "methods", "required"),
        ({"base": GIVEN}, "repeats", "every repeat"),
        ({"base": GIVEN, "repeats": 1, "reference": {"ensemble_size": 9}}, "reference", "draw"),
        ({"base": GIVEN | {"model": {"type": "external"}}}, "base.model.type", "cannot wait"),
        ({"base": coarse("field") | {"twin": None}}, "base.observations.values", ""),
        ({"base": coarse("field") | {"min_members": 10}}, "base.min_members", "above"),
        ({"ensemble_sizes": [8, 1]}, "ensemble_sizes[1]", "one member"),
        ({"ensemble_sizes": [8, 3e6, 12]}, "ensemble_sizes[1]", "ETDA_MAX_MEMBERS"),
        ({"reference": {"ensemble_size": 3e6}}, "reference.ensemble_size", "ETDA_MAX_MEMBERS"),
        ({"reference": {}}, "reference", "either"),
        ({"reference": {"bins": {"u": BINS}}}, "reference.bins.u", "not a scalar"),
        (
            {"reference": {"bins": {"u": BINS | {"masses": [1, 1]}}}},
            "reference.bins.u.masses",
            "sum to 2",
        ),
        ({"keep_modes": [None, 101]}, "keep_modes[1]", "modes on offer"),
        ({"detail_sizes": [9]}, "detail_sizes[0]", "no job"),
        ({"repeats": 2**31}, "repeats", "ETDA_MAX_STUDY_JOBS"),
    ],
)
def test_a_bad_study_is_refused_by_field_and_cause(changes, field, cause):
    with pytest.raises(InvalidInputError) as caught:
        plan_of(sweep(**changes))
    assert caught.value.field == field
    assert cause in caught.value.cause


def test_the_reference_counts_towards_the_limit_on_jobs():
    inputs = Inputs(limits=Limits(study_jobs=12))
    assert plan_of(sweep(), inputs).rounds == [12]
    with pytest.raises(LimitError, match="13 jobs"):
        plan_of(sweep(reference={"ensemble_size": 50}), inputs)


def test_planning_loads_no_compiled_code():
    request = sweep(base=example("field"), reference={"ensemble_size": 1e6})
    script = (
        "import sys; from etda_core.studies.plan import *; from etda_core.studies.table import *;"
        f"StudyPlan(StudyRequest.model_validate({request}), Inputs()).job(1, 0);"
        "sys.exit('numba' in sys.modules or 'ot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
