"""Files in the shapes that field data take, each with its right result, by both ways in."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from etda_core.formats.contents import SourceFile
from etda_service.cli import main
from tests.core.formats.files import array_of

FILES = Path(__file__).with_name("field_files")
MEMBERS = np.random.default_rng(0).standard_normal((20, 6))


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FILES, tmp_path / "case")


@pytest.fixture(params=["over HTTP", "by etda run"])
def run(request, folder):
    """Return a function from a request to its JSON result."""

    def here(job):
        (folder / "job.json").write_text(json.dumps(job, default=np.ndarray.tolist))
        assert main(["run", str(folder / "job.json"), "-o", str(folder / "result.json")]) == 0
        return json.loads((folder / "result.json").read_text())

    def served(job):
        service = request.getfixturevalue("service")
        return service.client.result(service.run(service.client.upload_files(job, folder)))

    return here if request.param == "by etda run" else served


def aquifer(file):
    sides = {side: {"type": "head", "value": 100} for side in ("west", "east", "south", "north")}
    return {
        "model": {
            "type": "darcy",
            "grid": {"nx": 10, "ny": 10, "size": [1000, 1000]},
            "permeability": {"type": "log", "values": "log_k"},
            "source": 5e-5,
            "boundary": sides,
        },
        "prior": {"log_k": {"type": "gaussian_field", "std": 0.3, "range": 400}},
        "observations": {"file": file},
        "method": {"type": "esmda", "steps": 2},
        "ensemble_size": 40,
        "seed": 1,
    }


def precomputed(count, prior=None, **observations):
    return {
        "model": {"type": "precomputed", "predictions": MEMBERS[:, :count]},
        "prior": {"k": prior or {"type": "ensemble", "values": MEMBERS}},
        "observations": observations or {"values": [0], "std": 1},
        "method": {"type": "etkf"},
    }


def warning(result, code):
    return "".join(notice["message"] for notice in result["warnings"] if notice["code"] == code)


def test_untidy_tables_give_the_result_of_the_clean_one(run):
    clean = run(aquifer("clean.csv"))
    assert clean["observations"]["values"] == [102.1, 103.6, 102.3, 102.2]
    assert not warning(clean, "observations_skipped") + warning(clean, "duplicate_observations")
    for file, named in {
        "gaps.csv": ["w5", "w6", "w7"],
        "no_data_code.csv": ["w5", "-9999"],
        "footnote.csv": [],
        "field_headers.csv": [],
    }.items():
        result = run(aquifer(file))
        assert result["parameters"] == clean["parameters"], file
        assert result["observations"]["names"] == ["w1", "w2", "w3", "w4"]
        assert all(word in warning(result, "observations_skipped") for word in named)


def test_a_doubled_row_is_named(run):
    result = run(aquifer("doubled_row.csv"))
    assert "w2 (line 3) = w2 (line 6)" in warning(result, "duplicate_observations")


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        (
            "logger_wide.csv",
            [
                ("w1", "2020-01-01", 10.1),
                ("w2", "2020-01-01", 9.2),
                ("w1", "2020-02-01", 10.0),
                ("w1", "2020-03-01", 9.8),
                ("w2", "2020-03-01", 9.0),
            ],
        ),
        (
            "logger.smp",
            [("w1", "2020-01-13", 10.1), ("w1", "2020-02-01", 10), ("w2", "2020-01-13", 9.2)],
        ),
        ("vectors.csv", [("WWCT:P1", "2020-01-01", 0.2), ("WGOR:P1", "2020-06-01", 140)]),
        (
            "with_rft.obs",
            [("RFT:PRESSURE:P1", "2020-03-01", 251.5), ("WBHP:P1", "2020-05-05", 240)],
        ),
    ],
)
def test_each_observation_has_its_key_and_date(run, file, expected):
    errors = {"std": 1} if file.startswith("logger") else {}
    report = run(precomputed(len(expected), file=file, **errors))["observations"]
    assert list(zip(report["keys"], report["dates"], report["values"], strict=True)) == expected


def prior_mean(run, grid, **reference):
    """Two members that are both the file, so that their mean is what was read."""
    job = precomputed(1, {"type": "ensemble", "values": [reference] * 2, "grid": grid})
    job["model"]["predictions"] = [[0], [1]]
    return run(job)["parameters"]["k"]["prior"]["mean"]


def test_a_raster_lies_where_it_says(run, folder):
    text = (folder / "raster.asc").read_text()
    (folder / "active.asc").write_text(text.replace("1 2 3\n4 5", "1 1 1\n1 1"))
    grid = {
        "nx": 3,
        "ny": 2,
        "size": [30, 20],
        "origin": [1000, 2000],
        "active": {"file": "active.asc"},
    }
    assert prior_mean(run, grid, file="raster.asc") == [[4, 5, 0], [1, 2, 3]]
    part = {"nx": 2, "ny": 1, "size": [20, 10], "origin": [1010, 2010]}
    assert prior_mean(run, part, file="raster.asc") == [[2, 3]]


def test_a_deck_is_read_through_its_boxes_and_includes(run, folder):
    (folder / "in").mkdir()
    (folder / "CASE.DATA").write_text("GRID\nINCLUDE\n 'in/grid.inc' /\n")
    (folder / "in/grid.inc").write_text("INCLUDE\n 'boxes.grdecl' /\nINCLUDE\n 'in/faults.inc' /\n")
    (folder / "in/faults.inc").write_text("FAULTS\n 'F1' 1 1 1 1 1 1 'X' /\n/\n")
    for file in ("boxes.grdecl", "CASE.DATA"):
        mean = prior_mean(run, {"nx": 2, "ny": 2, "nz": 2}, file=file, key="PERMX")
        assert np.ravel(mean).tolist() == [300, 100, 100, 100, 5, 5, 5, 5]


def test_yaml_is_refused_by_name(service, folder, capsys):
    answer = service.http.post("/v1/files", content=(FILES / "observations.yml").read_bytes())
    assert (answer.status_code, "is YAML" in answer.text) == (422, True)
    job = aquifer("observations.yml")
    (folder / "job.json").write_text(json.dumps(job))
    assert main(["run", str(folder / "job.json")]) != 0
    assert "is YAML" in capsys.readouterr().err


def test_an_external_model_may_predict_the_rows_that_were_skipped(service, folder):
    (folder / "middle.csv").write_text("value,std\n0.5,1\ndry,1\n0.1,1\n")
    job = precomputed(3, file="middle.csv") | {"model": {"type": "external"}}
    id = service.client.submit(service.client.upload_files(job, folder))["id"]
    service.client.run_external(id, lambda values: values["k"][:, :3])
    np.testing.assert_array_equal(
        service.client.arrays(id)["predictions.prior"], MEMBERS[:, [0, 2]]
    )


@pytest.mark.parametrize("name", ["heads.asc", "heads.tif"])
def test_a_map_of_heads_is_downloaded_as_a_raster(service, folder, name):
    id = service.run(service.client.upload_files(aquifer("clean.csv"), folder))
    service.client.download(id, folder / name, parameter="pressure")
    array = array_of(SourceFile(folder / name, name))
    np.testing.assert_array_equal(array.values, service.client.arrays(id)["pressure.mean"])
    assert str(array.frame) == "x 0 to 1000 and y 0 to 1000"
