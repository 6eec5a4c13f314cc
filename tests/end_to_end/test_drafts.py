"""From a table of wells to a result, by HTTP and by command."""

import json

import numpy as np
import pytest

from etda_service.cli import main
from tests.core.drafts.kit import as_csv, sloping_wells

TABLE = as_csv(sloping_wells(40, noise=2))


def test_a_remedy_comes_in_parts_that_name_its_option(service):
    rows = "".join(f"{n},{n * n},{code},{n}\n" for code in ("62610", "62611") for n in range(5))
    table = f"x,y,parameter_code,value\n{rows}".encode()
    file = service.http.post("/v1/files", content=table).json()["id"]

    (fault,) = service.http.post("/v1/drafts", json={"file": file}).json()["errors"]

    before, option, after = fault["remedy_parts"]
    assert (option["field"], option["keys"]) == ("where", ["parameter_code"])
    assert fault["remedy"] == before + option["text"] + after


def test_a_draft_runs_as_it_is_and_the_command_prints_the_same(service, tmp_path, capsys):
    file = service.upload("wells.csv", TABLE.encode())
    answer = service.http.post("/v1/drafts", json={"file": file}).json()
    service.http.delete(f"/v1/files/{file}")

    result = service.client.result(service.run(answer["request"]))

    truth = 100 + np.array(answer["request"]["observations"]["locations"]) @ [-1 / 400, 1 / 1500]
    assert np.sqrt(np.mean((result["predictions"]["posterior"]["mean"] - truth) ** 2)) < 1.2
    assert result["diagnostics"]["validation"]["count"] == 8
    assert result["warnings"] == []
    (api,) = service.parts("api")
    assert not any("llvmlite" in library.path for library in api.memory_maps())
    (tmp_path / "wells.csv").write_text(TABLE)
    assert main(["draft", str(tmp_path / "wells.csv")]) == 0
    assert json.loads(capsys.readouterr().out) == answer


def test_the_command_takes_columns_and_writes_a_request(tmp_path, capsys):
    table, request = tmp_path / "wells.csv", tmp_path / "request.json"
    table.write_text(TABLE.replace("x,y,head", "a,b,c"))
    command = ["draft", str(table), "-o", str(request)]

    assert main(command) == 1
    assert "--column" in capsys.readouterr().err
    assert main([*command, "--column", "x=a", "--column", "y=b", "--column", "value=c"]) == 0
    assert "relative transmissivity" in capsys.readouterr().err
    assert main(["check", str(request)]) == 0


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"file": "absent"}, "file"),
        ({"columns": {"value": "level"}}, "file"),
        ({"transmissivity": -1}, "transmissivity"),
    ],
)
def test_a_faulty_draft_is_refused_at_its_field(service, change, field):
    body = {"file": service.upload("wells.csv", TABLE.encode())} | change
    answer = service.http.post("/v1/drafts", json=body)

    assert answer.status_code == 422
    assert [fault["field"] for fault in answer.json()["errors"]] == [field]
