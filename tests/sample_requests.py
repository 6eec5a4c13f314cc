"""Small requests that several tests share."""

import numpy as np

from etda_core import example


def cubic(**changes):
    return example("cubic") | {"ensemble_size": 200} | changes


def small(name="field-informative", **changes):
    """One of the Darcy examples on a 10 × 10 grid."""
    request = example(name) | {"ensemble_size": 60} | changes
    request["model"] = request["model"] | {"grid": {"nx": 10, "ny": 10}, "kernel_width": None}
    return request


def changed(request, path, value):
    """Return the request with the field at a dotted path set to `value`."""
    first, _, rest = path.partition(".")
    return request | {first: changed(request.get(first, {}), rest, value) if rest else value}


def cubic_response(values):
    u = values["u"][:, None]
    return ((7 / 12 * u - 7 / 2) * u + 8) * u


def linear_ensemble(members=40, seed=0):
    """Return a precomputed request on three parameters, with its ensemble and predictions."""
    ensemble = np.random.default_rng(seed).normal(size=(members, 3))
    predictions = ensemble @ [[1.0, 0.0], [1.0, 2.0], [0.0, -1.0]]
    request = {
        "model": {"type": "precomputed", "predictions": predictions.tolist()},
        "prior": {"x": {"type": "ensemble", "values": ensemble.tolist()}},
        "observations": {"values": [0.5, -0.3], "std": 0.4, "names": ["first", "second"]},
        "method": {"type": "etkf"},
    }
    return request, ensemble, predictions


def codes(summary):
    return [warning.code for warning in summary.warnings]


def assert_same_arrays(found, expected):
    assert found.keys() == expected.keys()
    for key in expected:
        np.testing.assert_array_equal(found[key], expected[key], err_msg=key)
