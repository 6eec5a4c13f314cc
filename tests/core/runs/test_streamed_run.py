import numpy as np
import pytest

from etda_core import assimilate
from etda_core.problem import checked as problem
from tests.sample_requests import codes, small


@pytest.mark.parametrize("keep_modes", [None, 3])
def test_streaming_gives_the_moments_of_the_ensemble_in_memory(monkeypatch, keep_modes):
    request = small(
        method={"type": "importance_sampling"}, ensemble_size=700, keep_modes=keep_modes
    )
    request["prior"] |= {"ratio": {"type": "uniform", "low": 0.5, "high": 2}}
    request["model"] |= {"anisotropy": "ratio"}
    whole = assimilate(request)
    monkeypatch.setattr(problem, "STREAM_ABOVE_VALUES", 0)
    monkeypatch.setattr(problem, "_BATCH_VALUES", 2**15)
    streamed = assimilate(request)

    assert "members_not_kept" in codes(streamed.summary)
    assert not streamed.summary.members_kept
    assert {"posterior.log_k", "predictions.prior"}.isdisjoint(streamed.arrays)
    assert streamed.arrays["modes.posterior.log_k"].shape == (700, 10)
    assert {"weights", "posterior.ratio", "pressure.std"} <= streamed.arrays.keys()
    for key, found in streamed.arrays.items():
        expected = whole.arrays[key][:, :10] if key.startswith("modes.") else whole.arrays[key]
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12, err_msg=key)
    assert streamed.to_dict(members=True)["parameters"]["log_k"]["posterior"]["members"] is None
