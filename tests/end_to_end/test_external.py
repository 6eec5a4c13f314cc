import io

import numpy as np
import pytest

from etda_core import assimilate
from etda_core.formats.inputs import Inputs
from etda_core.problem import Problem
from etda_core.spec.request import JobRequest
from tests.sample_requests import assert_same_arrays, cubic, cubic_response, small

EXTERNAL = {"model": {"type": "external"}}


@pytest.mark.parametrize(
    "method",
    [
        {"type": "importance_sampling"},
        {"type": "letkf", "radius": 0.5},
        {"type": "esmda", "steps": 3},
        {"type": "tempered_etpf", "moves": 2},
        {"type": "mcmc", "steps": 10},
    ],
    ids=lambda method: method["type"],
)
def test_a_client_that_computes_the_same_predictions_gets_the_built_in_result(service, method):
    request = small(method=method)
    request["prior"]["log_k"]["grid"] = request["model"]["grid"]
    darcy = Problem(JobRequest(**request), Inputs()).model
    id = service.client.submit(request | EXTERNAL)["id"]
    job = service.client.run_external(id, lambda values: darcy.run(values).predictions)
    assert (job["status"], job["attempts"]) == ("succeeded", 1)
    expected = {k: v for k, v in assimilate(request).arrays.items() if "pressure" not in k}
    assert_same_arrays(service.client.arrays(id), expected)


def test_steps_take_json_csv_and_npz_and_only_in_their_turn(service):
    id = service.run(cubic(method={"type": "esmda", "steps": 2}, ensemble_size=8) | EXTERNAL)
    job = f"/v1/jobs/{id}"

    def offer():
        assert service.http.get(job, params={"wait": 60}).json()["status"] == "waiting"
        ensemble = service.http.get(f"{job}/ensemble").json()
        return ensemble, cubic_response({"u": np.array(ensemble["parameters"]["u"])}).tolist()

    def put(step, **body):
        return service.http.put(f"{job}/predictions/{step}", **body)

    ensemble, rows = offer()
    assert (ensemble["step"], ensemble["members"]) == (0, list(range(8)))
    assert put(1, json={"predictions": rows}).status_code == 409
    assert "7 rows" in put(0, json={"predictions": rows[1:]}).json()["detail"]
    first = {"predictions": [None, *rows[1:]]}
    assert put(0, json=first).is_success
    ensemble, rows = offer()
    assert put(0, json=first).is_success
    assert put(0, json={"predictions": [[1.0]] * 8}).status_code == 409

    assert service.http.get(f"{job}/ensemble?format=csv").text.startswith("real_name,u")
    lines = [f"{member};{row[0]}" for member, row in zip(ensemble["members"], rows, strict=True)]
    table = "\r\n".join(["Real_Name;response", *lines[:0:-1]]).replace(".", ",")
    assert put(1, content=table.encode("utf-16"), headers={"Content-Type": "text/csv"}).is_success

    ensemble, rows = offer()
    assert ensemble["members"] == list(range(2, 8))
    np.savez(npz := io.BytesIO(), predictions=rows[::-1], members=ensemble["members"][::-1])
    assert put(2, content=npz.getvalue()).is_success
    assert service.ended(id)["status"] == "succeeded"
    arrays = service.client.arrays(id)
    response = cubic_response({"u": arrays["posterior.u"]})
    np.testing.assert_array_equal(arrays["predictions.posterior"], response)
    assert service.http.get(f"{job}/ensemble").status_code == 409
