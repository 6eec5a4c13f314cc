"""The estimate by which a job is admitted, for a prior that comes in a file."""

import tracemalloc

import numpy as np
import pytest

import etda_core
from etda_core.formats.inputs import Inputs, local_files
from etda_core.problem import Problem
from etda_core.spec.request import JobRequest

MEMBERS, SIDE = 40, 250


def peak_over_estimate(request, folder, model=None):
    estimate = Problem(JobRequest(**request), Inputs(local_files(folder))).estimated_bytes()
    tracemalloc.start()
    try:
        etda_core.assimilate(request, folder=folder, model=model, cores=1)
        mapped = (folder / "k.npy").stat().st_size
        return (mapped + tracemalloc.get_traced_memory()[1]) / estimate
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("method", "prior"),
    [
        ({"type": "etkf"}, {}),
        ({"type": "etkf"}, {"transform": "log"}),
        ({"type": "importance_sampling"}, {"transform": "log"}),
        ({"type": "ipls", "rounds": 1}, {"grid": {"nx": SIDE, "ny": SIDE}}),
    ],
)
def test_the_peak_is_within_the_estimate(method, prior, tmp_path):
    values = np.random.default_rng(0).lognormal(0, 0.3, (MEMBERS, SIDE**2))
    np.save(tmp_path / "k.npy", values)
    predictions = values[:, :5].copy()
    predictions[3] = np.nan  # The others' rows are then a copy.
    request = {
        "model": {"type": "precomputed", "predictions": predictions},
        "prior": {"k": {"type": "ensemble", "values": {"file": "k.npy"}} | prior},
        "observations": {"values": [1.2] * 5, "std": 0.5},
        "method": method,
    }
    assert 0.5 < peak_over_estimate(request, tmp_path) < 1.3


def test_a_dense_covariance_is_counted_with_its_factorisation(tmp_path):
    np.save(tmp_path / "k.npy", 0.9 ** abs(np.subtract.outer(range(1500), range(1500))))
    request = {
        "model": {"type": "external"},
        "prior": {"k": {"type": "gaussian_vector", "mean": 0, "covariance": {"file": "k.npy"}}},
        "observations": {"values": [1.2] * 5, "std": 0.5},
        "method": {"type": "etkf"},
        "ensemble_size": MEMBERS,
    }
    assert 0.5 < peak_over_estimate(request, tmp_path, lambda values: values["k"][:, :5]) < 1.3
