"""An aquifer through time, from its files to its budget and its pictures."""

import json
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[2] / "examples" / "river_valley"


def test_a_served_aquifer_has_its_budget_its_heads_and_their_pictures(service):
    request = json.loads((FOLDER / "request.json").read_text())
    request |= {"method": {"type": "etkf"}, "ensemble_size": 12}
    job = service.run(service.client.upload_files(request, FOLDER))
    result = service.client.result(job)
    budget, heads = result["budget"], result["heads"]
    assert budget["terms"] == ["Farm", "River", "source", "storage"]
    assert budget["times"][:3] == heads["times"][:3] == [0, 31, 59]
    mean, std = np.array(budget["mean"]), np.array(budget["std"])
    assert np.abs(mean.sum(axis=1)).max() < 1e-8 * np.abs(mean).max()
    assert (std[:, 1] > 1).all()
    assert np.shape(heads["std"]) == (13, 1, 20, 30)
    np.testing.assert_allclose(result["pressure"]["mean"], heads["mean"][-1][0], rtol=1e-12)
    for plot in ("budget", "heads?period=12&layer=0"):
        assert service.http.get(f"/v1/jobs/{job}/plots/{plot}").content.startswith(b"\x89PNG")
