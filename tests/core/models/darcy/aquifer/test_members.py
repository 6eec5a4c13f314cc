"""Budgets close, gradients are right, and no member depends on another."""

import tracemalloc

import numpy as np
import pytest

from etda_core.models.darcy.aquifer import flow
from etda_core.models.darcy.solvers import factors
from etda_core.support.parallel import use_cores
from tests.core.models.darcy.aquifer.sites import KINDS, STEADY, assert_closes, everything, members
from tests.core.models.darcy.cases import LOG_K, build


@pytest.mark.parametrize("kind", KINDS)
def test_every_budget_closes(kind):
    assert_closes(everything(**KINDS[kind]).run(members(9), pressure=True))


@pytest.mark.parametrize("kind", KINDS)
def test_a_member_has_the_same_bits_in_any_company(kind):
    model, values = everything(**KINDS[kind]), members(19)
    values["k"][3, 1, 1, 1] = -1
    with use_cores(2):
        together = model.run(values, pressure=True)
    assert list(together.failures) == [3]
    assert "model.permeability.values (prior 'k')" in together.failures[3]
    np.testing.assert_array_equal(model.run(values).predictions, together.predictions)
    for member in (2, 18):
        alone = model.run({name: one[[member]] for name, one in values.items()}, pressure=True)
        np.testing.assert_array_equal(alone.predictions[0], together.predictions[member])
        for name, output in alone.outputs.items():
            np.testing.assert_array_equal(output[0], together.outputs[name][member])


def test_newton_gives_what_the_direct_steps_give_for_a_linear_model():
    direct, iterated = (everything(**KINDS["transient"]) for _ in range(2))
    iterated._runner._kind = flow.NonlinearFlow
    one, other = (model.run(members(5), pressure=True) for model in (direct, iterated))
    np.testing.assert_allclose(one.predictions, other.predictions, atol=1e-9)
    np.testing.assert_allclose(one.outputs["budget"], other.outputs["budget"], atol=1e-9)


GRADIENT_CASES = {
    "from initial heads": {},
    "logarithmic": {"permeability": {"type": "log", "values": "k"}},
    "one conductivity": {"permeability": {"type": "linear", "values": "bed"}, "source": "start"},
    "from a first period": {
        "initial_head": None,
        "periods": [STEADY] * 3,
        "source": {"by_period": ["rain", 0.5, "start"]},
    },
}


@pytest.mark.parametrize("case", GRADIENT_CASES)
def test_gradients_match_central_differences(case):
    model = everything(**GRADIENT_CASES[case])
    values, stream = members(11, model.parameter_names), np.random.default_rng(1)
    plain = model.run(values).predictions
    weights = stream.normal(size=(2, *plain.shape))
    output = model.differentiate(values, lambda _, rows: weights[:, rows], sums=2)
    np.testing.assert_array_equal(output.predictions, plain)
    assert output.gradients.keys() == values.keys()
    for name, gradient in output.gradients.items():
        step = 2e-5 * values[name] * stream.normal(size=values[name].shape)
        up, down = (model.run(values | {name: values[name] + way * step}) for way in (1, -1))
        expected = (weights * (up.predictions - down.predictions) / 2).sum(axis=2)
        found = (gradient * step.reshape(11, -1)).sum(axis=2)
        np.testing.assert_allclose(found, expected, 0, 1e-6 * np.abs(expected).max(), err_msg=name)


def test_a_member_whose_layers_cross_fails_with_the_place():
    values = members(3)
    values["middle"][1, 4, 2] = 13
    (cause,) = everything().run(values).failures.values()
    assert "model.bottom" in cause
    assert "layer 0, row 4, column 2" in cause


def stepped(periods, **fields):
    return build(
        (20, 20),
        priors={"log_k": ()},
        observed={"times": [0.55]},
        permeability=LOG_K,
        storage=1,
        initial_head=1,
        periods=periods,
        **fields,
    )


@pytest.mark.parametrize("is_linear", [True, False])
def test_a_matrix_is_factorised_again_only_when_it_changes(monkeypatch, is_linear):
    counts, march = [], factors.march

    def counting(plan, packing, free, system, rates, wanted, stale, *rest):
        counts.append(int((stale & wanted).sum()) + np.count_nonzero(np.diff(rates)))
        march(plan, packing, free, system, rates, wanted, stale, *rest)

    monkeypatch.setattr(factors, "march", counting)
    periods = [{"end": 0.1 * (1 + index), "steps": 3} for index in range(7)] + [{"end": 2}]
    exchange = {"name": "e", "type": "general_head" if is_linear else "drain", "head": -9}
    exchange |= {"locations": [[0.3, 0.3]], "conductance": {"by_period": [0.1] * 4 + [0.2] * 4}}
    model = stepped(periods, source={"by_period": list(range(8))}, exchanges=[exchange])
    assert not model.run({"log_k": np.zeros(1)}).failures
    assert sum(counts) == 3


def test_memory_does_not_grow_with_the_steps():
    def peak(steps):
        model, values = stepped([{"end": 1, "steps": steps}]), {"log_k": np.zeros(8)}
        model.run(values)
        tracemalloc.start()
        model.run(values, pressure=True)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(10_000) < 1.05 * peak(2000)
