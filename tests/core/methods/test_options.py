import tracemalloc

import pytest
from pydantic import ValidationError

from tests.core.methods.problems import EVERY_METHOD, Linear, parse, run, standard_normal


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"type": "esmda", "steps": [4, 2, 1]}, "reciprocals sum to 1.75"),
        ({"type": "esmda", "steps": [1e-320]}, "reciprocals sum to inf"),
        ({"type": "esmda", "steps": []}, "not from 1 to 1000"),
        ({"type": "esmda", "steps": 10**6}, "not from 1 to 1000"),
        ({"type": "esmda", "steps": [2, -2, 1]}, "positive factors"),
        ({"type": "esmda", "steps": "auto"}, "adaptive"),
        ({"type": "mcmc", "steps": 10, "burn_in": 10}, "not below steps"),
        ({"type": "mcmc", "steps": 10**9}, "over the limit"),
        ({"type": "tempered_etpf", "moves": 10**9}, "over the limit"),
        ({"type": "tempered_etpf", "ess_fraction": 1}, "less than 1"),
    ],
)
def test_unusable_options_get_one_error_with_the_cause(options, cause):
    with pytest.raises(ValidationError, match=cause) as raised:
        parse(options)

    assert raised.value.error_count() == 1


@pytest.mark.parametrize("factors", [[9.333, 7, 4, 2], [9.33, 7, 4, 2], [7, 3.5, 1.75], [1]])
def test_rounded_factors_are_accepted(factors):
    options = parse({"type": "esmda", "steps": factors})

    assert options.needs.one_step == (len(factors) == 1)


@pytest.mark.parametrize("name", ["etkf", "esmda", "etpf-sinkhorn", "tempered-hybrid", "mcmc"])
def test_the_memory_estimate_is_near_the_peak(name):
    members, size = 50, 20_000
    problem, prior = Linear.random(size, 2, std=2), standard_normal(members, size)
    options = EVERY_METHOD[name] | ({"steps": 8} if name == "mcmc" else {})
    run(options, lambda u: u[:, :2], problem.observations, prior[:, :3])  # loads the libraries

    tracemalloc.start()
    try:
        run(options, problem, problem.observations, prior)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()

    assert 0.6 < peak / parse(options).working_bytes(members, size) < 1.4
