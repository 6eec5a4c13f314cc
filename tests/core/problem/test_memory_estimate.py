"""The estimate by which a job is admitted, for members that the user brings."""

import tracemalloc

import numpy as np
import pytest

import etda_core
from etda_core.formats.inputs import Inputs, local_files
from etda_core.problem import Problem
from etda_core.spec.request import JobRequest

MEMBERS, SIDE = 40, 250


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
    estimate = Problem(JobRequest(**request), Inputs(local_files(tmp_path))).estimated_bytes()
    tracemalloc.start()
    try:
        etda_core.assimilate(request, folder=tmp_path, cores=1)
        peak = values.nbytes + tracemalloc.get_traced_memory()[1]  # The file is mapped.
    finally:
        tracemalloc.stop()
    assert 0.5 < peak / estimate < 1.3
