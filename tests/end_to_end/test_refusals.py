import io
import json

import numpy as np
import pytest

from tests.sample_requests import changed, cubic, linear_ensemble, small

NAN, INFINITY = float("nan"), float("inf")
TWO = cubic(observations={"values": [48, 47], "std": 4})
INDEFINITE = {"values": [1, 2], "covariance": [[1, 2], [2, 1]]}
MATCHING = {"type": "esmda", "match_prior": True}
PRECOMPUTED = linear_ensemble()[0]

# The request, the field to change, its value, the field that is blamed, and a word of the cause.
REFUSALS = [
    (TWO, "observations.std", [1, 2, 3], "observations.std", "length 3"),
    (TWO, "observations.names", ["a"], "observations.names", "length 1"),
    (TWO, "observations.names", ["a", "A"], "observations.names", "duplicate"),
    (TWO, "observations.values", [1, NAN], "observations.values[1]", "NaN"),
    (TWO, "observations.values", [1, "2"], "observations.values[1]", "not a number"),
    (TWO, "observations.values", [], "observations.values", "empty"),
    (TWO, "observations.values", None, "observations.values", "no observed values"),
    (TWO, "observations.std", 0, "observations.std", "not positive"),
    (TWO, "observations.std", [1, -1], "observations.std[1]", "not positive"),
    (TWO, "observations.assimilate", [False] * 2, "observations.assimilate", "no observation"),
    (TWO, "observations", INDEFINITE, "observations.covariance", "positive definite"),
    (TWO, "observations", {"values": [0], "relative_std": 0.1}, "observations.min_std", "zero"),
    (TWO, "observations", {"file": "/etc/hostname"}, "observations.file", "no file"),
    (TWO, "prior.u.mean", INFINITY, "prior.u.mean", "finite"),
    (TWO, "prior.u.type", "cauchy", "prior.u.type", "not a known type"),
    (TWO, "prior.u", {"type": "uniform", "low": 2, "high": 2}, "prior.u.low", "not below"),
    (TWO, "prior.2u", {"type": "normal", "mean": 0, "std": 1}, "prior.2u", "pattern"),
    (TWO, "model.parameter", "v", "model.parameter", "not in the prior"),
    (TWO, "model", {"type": "simulator", "name": "sh"}, "model.name", "registered"),
    (TWO, "model.command", ["sh"], "model.command", "not a field"),
    (TWO, "ensemble_size", 1, "ensemble_size", "one member"),
    (TWO, "ensemble_size", 10**9, "ensemble_size", "ETDA_MAX_MEMBERS"),
    (TWO, "ensemble_sise", 10, "ensemble_sise", "not a field"),
    (TWO, "method", {"type": "letkf", "radius": 1}, "method", "nothing to localise"),
    (TWO, "method", {"type": "letkf"}, "method.radius", "required"),
    (TWO, "method", {"type": "esmda", "steps": [2, 3]}, "method.steps", "sum"),
    (TWO, "method", {"type": "esmda", "steps": [2, -2]}, "method.steps", "positive"),
    (TWO, "keep_modes", 3, "keep_modes", "gaussian_field"),
    (TWO, "twin.truth", {"v": 1}, "twin.truth.v", "not in the prior"),
    (TWO, "name", "\ud800", "name", "string"),
    (small(), "observations.locations", [[0.5, 1.5]], "observations.locations[0]", "outside"),
    (small(), "observations.locations", [[0.5, 0.5], [1]], "observations.locations[1]", "1 values"),
    (small(), "model.permeability.values", "k", "model.permeability.values", "'k'"),
    (small(), "model.grid.nx", 10**8, "model.grid", "ETDA_MAX_CELLS"),
    (small(ensemble_size=10**6), "model.grid.nx", 1000, "ensemble_size", "ETDA_MAX_MEMORY_BYTES"),
    (small(), "method", MATCHING, "method.match_prior", "each of the 100"),
    (PRECOMPUTED, "method", MATCHING, "method.match_prior", "only an ensemble"),
    (PRECOMPUTED, "method", {"type": "mcmc"}, "prior.x", "density"),
    (PRECOMPUTED, "method", {"type": "esmda", "steps": 4}, "method", "several steps"),
    (PRECOMPUTED, "ensemble_size", 41, "prior.x.values", "40 members"),
    (PRECOMPUTED, "model.predictions", [[1, 2]], "model.predictions", "1 rows"),
    (PRECOMPUTED, "model.predictions", [[1, 2, 3]] * 40, "model.predictions", "length 3"),
]  # fmt: skip


def problem_of(response, status):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()


@pytest.mark.parametrize(
    ("request_", "path", "value", "field", "cause"),
    REFUSALS,
    ids=[f"{row[3]}: {row[4]}" for row in REFUSALS],
)
def test_bad_input_is_refused_with_its_field_cause_and_remedy(
    service, request_, path, value, field, cause
):
    response = service.http.post("/v1/jobs", content=json.dumps(changed(request_, path, value)))
    (fault,) = problem_of(response, 422)["errors"]
    assert fault["field"] == field
    assert cause in fault["cause"]
    assert fault["remedy"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "not JSON"),
        (b"\x93NUMPY\xff\x00\xfe", "UTF-8"),
        (b'{"seed": 1,\n}', "line 2"),
        (b"[1]", "JSON object"),
        (b'{"seed": 1, "seed": 2}', "twice"),
        (b"[" * 100_000, "ETDA_MAX_JSON_DEPTH"),
        (b"[" + b"[]," * 3_000_000 + b"[]]", "ETDA_MAX_JSON_LISTS"),
        (b'{"seed": ' + b"9" * 5000 + b"}", "too long"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_body_that_is_no_request_is_refused(service, body, cause):
    assert cause in problem_of(service.http.post("/v1/jobs", content=body), 422)["detail"]


def test_unknown_routes_ids_and_parameters_are_problem_documents(service):
    problem_of(service.http.get("/v2/jobs"), 404)
    problem_of(service.http.get("/v1/jobs/..%2F..%2Fserve.lock/result"), 404)
    problem_of(service.http.patch("/v1/jobs"), 405)
    assert problem_of(service.http.get("/v1/jobs?limit=0"), 422)["errors"][0]["field"] == "limit"


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
    ],
    ids=str,
)
def test_without_keys_a_page_of_another_origin_can_neither_submit_nor_read(service, headers):
    problem_of(service.http.post("/v1/jobs", content=json.dumps(cubic()), headers=headers), 403)
    response = service.http.get("/v1/jobs", headers=headers)
    problem_of(response, 403)
    assert "access-control-allow-origin" not in response.headers
    assert service.http.get("/v1/jobs", headers={"Origin": service.url}).is_success


def test_an_array_that_claims_to_be_huge_is_refused_unread(service):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    response = service.http.post("/v1/files?name=huge.npy", content=header.getvalue())
    assert "huge.npy" in problem_of(response, 422)["detail"]
    response = service.http.post("/v1/files?name=k.grdecl", content=b"PERMX\n999999999999*1 /\n")
    assert "ETDA_MAX_GRDECL_VALUES" in problem_of(response, 422)["detail"]
