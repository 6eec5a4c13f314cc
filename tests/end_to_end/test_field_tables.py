"""Tables in the layouts of agencies and loggers, each with its right result, by the command."""

import json
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from etda_service.cli import main

TABLES = Path(__file__).with_name("field_tables")
WELLS = np.loadtxt(TABLES / "clean.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(TABLES, tmp_path / "case"))


@pytest.fixture
def command(capsys):
    def call(*words, status=0):
        capsys.readouterr()
        assert main(list(words)) == status
        printed = capsys.readouterr()
        return " ".join(printed.err.split()) if status or "-o" in words else json.loads(printed.out)

    return call


def result_of(request):
    Path("job.json").write_text(json.dumps(request))
    assert main(["run", "job.json", "-o", "result.json"]) == 0
    return json.loads(Path("result.json").read_text())


def matched(file, count, **options):
    members = np.random.default_rng(0).standard_normal((10, count)).tolist()
    return {
        "model": {"type": "precomputed", "predictions": members},
        "prior": {"k": {"type": "ensemble", "values": members}},
        "observations": {"file": file, "std": 1, **options},
        "method": {"type": "etkf"},
    }


@pytest.mark.parametrize(
    ("words", "unit"),
    [
        ("clean.csv", None),
        ("codes.csv --where parameter_code=62611", "ft"),
        ("mixed_units.csv", "ft"),
        ("depth_bls.csv --locations ground.csv", "ft"),
        ("unknown_header.csv --locations ground.csv --ground gse --column value=lev_va", None),
    ],
)
def test_a_draft_has_the_heads_of_the_clean_table(command, words, unit):
    depths = np.loadtxt("depth_bls.csv", delimiter=",", skiprows=1, usecols=3)
    rows = (f"W{n + 1:02},{x},{y},{head + depths[n]:.2f}\n" for n, (x, y, head) in enumerate(WELLS))
    Path("ground.csv").write_text("site,x,y,gse\n" + "".join(rows))
    found = command("draft", *words.split())

    observations = found["request"]["observations"]
    assert observations["values"] == pytest.approx(WELLS[:, 2], abs=0.02)
    assert observations["locations"] == WELLS[:, :2].tolist()
    assert (observations.get("unit"), found["doubts"]) == (unit, [])


@pytest.mark.parametrize(
    ("file", "parts", "flag"),
    [
        ("depth_bls.csv", ["is a depth below ground"], "--ground"),
        ("pressure_and_depth.csv", ["'PSI', which is no length", "is a depth below"], "--ground"),
        ("codes.csv", ["'62610' in 20, '62611' in 20, '72019' in 20"], "--where parameter_code="),
    ],
)
def test_what_is_no_head_is_refused(command, file, parts, flag):
    assert all(part in command("draft", file, status=1) for part in [*parts, flag])
    Path("job.json").write_text(json.dumps(matched(file, 20)))
    assert all(part in command("run", "job.json", status=1) for part in parts)


def test_a_guess_comes_first_and_the_verdict_carries_it(command):
    assert command("draft", "unknown_header.csv", "-o", "a.json").startswith("Doubt: 'lev_va'")
    request = json.loads(Path("a.json").read_text())
    quick = {"method": {"type": "etkf"}, "ensemble_size": 30}
    verdict = result_of(request | quick)["verdict"]
    assert verdict["text"].startswith("'lev_va' is taken as the values")
    assert verdict["level"] != "good"
    named = command("draft", "unknown_header.csv", "--column", "value=lev_va")
    assert named["doubts"] == []
    assert "doubts" not in named["request"]["observations"]


def test_degrees_under_x_and_y_are_as_under_their_own_names(command):
    told = command("draft", "degrees.csv")
    Path("degrees.csv").write_text(Path("degrees.csv").read_text().replace("X,Y", "lon,lat"))
    assert told["request"] == command("draft", "degrees.csv")["request"]
    extent = np.ptp(told["request"]["observations"]["locations"], axis=0)
    assert extent == pytest.approx(np.ptp(WELLS[:, :2], axis=0), rel=0.005)


@pytest.mark.parametrize(
    ("file", "values", "count", "seconds", "unit"),
    [
        ("milliseconds.csv", [9.7926, 9.6307], 40, {0.25}, "m"),
        ("zones.rdb", [812.31, 812.32], 4, {3600}, "ft"),
        ("offsets.csv", [5.01, 5.02], 4, {3600}, None),
        ("two_tables.csv", [40, 31, 25], 3, {31 * 86400}, "cm"),
        ("logger_export.csv", [312.4, 311.9, 310.725], 3, {1800, 3600}, "cm"),
    ],
)
def test_a_series_has_its_readings_and_their_times(file, values, count, seconds, unit):
    result = result_of(matched(file, count))
    report = result["observations"]
    assert (report["values"][: len(values)], report["unit"]) == (values, unit)
    steps = np.diff(list(map(datetime.fromisoformat, report["dates"]))) / timedelta(seconds=1)
    assert set(steps) == seconds
    warnings = {one["code"]: one["message"] for one in result["warnings"]}
    assert warnings.keys().isdisjoint({"table_in_doubt", "simultaneous_readings"})
    gaps = "Left out as gaps: line 33: no value." if file == "logger_export.csv" else ""
    assert warnings.get("observations_skipped", "").partition(" Check")[0] == gaps


def test_wells_are_found_in_the_unnamed_column():
    report = result_of(matched("heads.csv", 4, locations={"file": "places.csv"}))["observations"]
    assert report["locations"] == [[250, 400], [250, 100]] * 2


def test_a_repeated_hour_without_its_zone_is_named():
    text = Path("offsets.csv").read_text()
    Path("local.csv").write_text(text.replace("+02:00", "").replace("+01:00", ""))
    warnings = {
        one["code"]: one["message"] for one in result_of(matched("local.csv", 4))["warnings"]
    }
    assert "lines 3 and 4 at 2022-10-30T02:30:00" in warnings["simultaneous_readings"]


def test_the_first_cause_is_the_one_reported(command):
    Path("open.csv").write_text("date;level\n2020-01-01;1,250\n2020-01-02;1,350\n")
    Path("job.json").write_text(json.dumps(matched("open.csv", 2, locations=[[1, 2]])))
    assert "line 2: '1,250' in column 'level' is ambiguous" in command("run", "job.json", status=1)
    cause = "observations.locations: has length 1, but the file has 2 observations"
    assert cause in command("run", "job.json", "--decimal", ",", status=1)


def test_a_start_date_with_a_zone_is_set_against_the_tables():
    def predicted(start):
        sides = {"west": {"type": "head", "value": 5}}
        model = {
            "type": "darcy",
            "grid": {"nx": 4, "ny": 4},
            "permeability": {"type": "log", "values": "k"},
            "storage": 1,
            "boundary": sides,
            "source": {"by_period": [0, 1]},
            "start_date": start,
            "periods": [{"steady": True}, {"end": 1, "steps": 4}],
        }
        request = matched("offsets.csv", 4, locations=[[0.5, 0.5]] * 4) | {"model": model}
        request |= {"prior": {"k": {"type": "normal", "mean": 0, "std": 1}}, "ensemble_size": 4}
        return result_of(request | {"seed": 1})["predictions"]["prior"]["mean"]

    assert (
        predicted("2022-10-29T22:00Z") == predicted("2022-10-30") != predicted("2022-10-29T22:00")
    )
