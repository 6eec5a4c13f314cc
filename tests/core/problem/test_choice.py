from pathlib import Path

import numpy as np
import pytest

from etda_core import InvalidInputError, assimilate, example
from etda_core.formats.inputs import Inputs, local_files
from etda_core.problem import Problem
from etda_core.spec.parsing import parse
from etda_core.spec.request import JobRequest
from etda_core.support.limits import Limits
from tests.sample_requests import changed, cubic, small


def bare(name, **changes):
    request = example(name)
    del request["method"], request["ensemble_size"]
    return request | changes


def filled_in(request):
    inputs = Inputs(local_files(Path(), None, None), Limits.from_environment())
    return Problem(parse(JobRequest, request), inputs).request.to_dict()


def within(runs):
    return {"type": "auto", "max_model_runs": runs}


def precomputed(members, std):
    values = np.random.default_rng(0).normal(size=members)
    return {
        "model": {"type": "precomputed", "predictions": values[:, None].tolist()},
        "prior": {"x": {"type": "ensemble", "values": values.tolist()}},
        "observations": {"values": [0.5], "std": std},
    }


@pytest.mark.parametrize(
    ("request_", "method", "members"),
    [
        (bare("cubic"), "tempered_etpf", 1000),
        (bare("layered", ensemble_size=300), "tempered_etpf", 300),
        (bare("field"), "hmc", 1000),
        (bare("field", method=within(901)), "ipls", 100),
        (changed(bare("field"), "model.grid", {"nx": 300, "ny": 300}), "ipls", 200),
        (bare("cubic", model={"type": "external"}), "ipls", 100),
        (precomputed(60, 0.3), "ipls", 60),
        (precomputed(1000, 0.3), "etpf", 1000),
        (precomputed(5000, 0.3), "importance_sampling", 5000),
    ],
)
def test_the_filled_in_request_holds_the_choice_and_repeats_it(request_, method, members):
    filled = filled_in(request_)
    assert (filled["method"]["type"], filled["ensemble_size"]) == (method, members)
    assert filled["method"]["reason"]
    assert filled_in(filled) == filled


@pytest.mark.parametrize("most", [5, 31, 100, 350])
@pytest.mark.parametrize("changes", [{}, {"ensemble_size": 2}, {"evaluate_posterior": False}])
def test_the_most_runs_are_never_exceeded(most, changes):
    summary = assimilate(small(method=within(most), ensemble_size=None) | changes).summary
    assert summary.diagnostics.model_runs <= most
    assert "max_model_runs" in summary.method_reason


def test_tempering_takes_larger_stages_to_keep_within_its_runs():
    method = {"type": "tempered_etpf", "max_model_runs": 9000}
    summary = assimilate(changed(cubic(method=method), "observations.std", 0.01)).summary
    assert summary.diagnostics.model_runs <= 9000
    assert summary.diagnostics.stages[-1].temperature == 1
    assert "stages_cut_short" in [warning.code for warning in summary.warnings]


def test_too_few_runs_for_the_members_are_refused():
    with pytest.raises(InvalidInputError, match="200 members need at least 400 runs"):
        assimilate(cubic(method=within(300)))
