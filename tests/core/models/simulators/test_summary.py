import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import resfo
from opm.io.ecl import ESmry

from etda_core.cases.ert.forward_model import FLOW_ENVIRONMENT
from etda_core.models.simulators.base import MemberFailedError
from etda_core.models.simulators.summary import read_summary, whole_vectors
from tests.core.models.simulators.kit import SUMMARY, register, run

DECKS = Path(__file__).with_name("decks")
FLOW = {name: value for name, value in FLOW_ENVIRONMENT.items() if "<" not in value}
NO_WELL = ":+:+:+:+"


def write_case(case, steps, unit="DAYS", well="WOPR", rate=2):
    """Each report step is a list of its ministeps' times. WOPR:P1 is 2 × time, BPR is 3 × time."""

    def words(*texts):
        return np.array([text.ljust(8) for text in texts], dtype="S8")

    def whole(*numbers):
        return np.array(numbers, dtype=np.int32)

    spec = {
        "DIMENS  ": whole(4, 3, 2, 1, 0, 0),
        "KEYWORDS": words("TIME", well, well, "BPR"),
        "WGNAMES ": words(NO_WELL, NO_WELL, "P1", NO_WELL),
        "NUMS    ": whole(0, 0, 0, 5),
        "UNITS   ": words(unit, "SM3/DAY", "SM3/DAY", "BARSA"),
        "STARTDAT": whole(1, 1, 2020),
    }
    resfo.write(f"{case}.SMSPEC", list(spec.items()))
    records = []
    for times in steps:
        records.append(("SEQHDR  ", whole(0)))
        for time in times:
            values = np.array([time, 0, rate * time, 3 * time], dtype=np.float32)
            records += [("MINISTEP", whole(0)), ("PARAMS  ", values)]
    resfo.write(f"{case}.UNSMRY", records)
    return case


def test_vectors_are_read_by_key_and_date_in_the_order_asked(tmp_path):
    case = write_case(tmp_path / "CASE.v2", [[1, 4, 10], [15, 20.5]])
    keys = ["wopr:p1", "BPR:2,2,1", "WOPR:P1"]
    dates = ["2020-01-21T12:00", "2020-01-11", "2020-01-11"]
    assert read_summary(case, "CASE", keys, dates).tolist() == [41, 30, 20]


@pytest.mark.parametrize(
    ("key", "date", "value"),
    [
        ("WOPR:P1", "2020-01-16", 40),
        ("WWCT:P1", "2020-01-03", 20),
        ("WOPT:P1", "2020-01-16", 30),
        ("WOPT:P1", "2020-01-03", 4),
        ("WBHP:P1", "2020-01-13", 24),
        ("BPR:2,2,1", "2020-01-16", 45),
        ("BPR:2,2,1", "2020-01-03", None),
        ("WOPR:P1", "2020-01-22", None),
    ],
)
def test_on_request_rates_are_held_and_the_rest_is_linear_within_the_run(
    tmp_path, key, date, value
):
    case = write_case(tmp_path / "CASE", [[10], [20]], well=key[:4] if key[0] == "W" else "WOPR")
    if value is None:
        with pytest.raises(MemberFailedError, match="no report step"):
            read_summary(case, "CASE", [key], [date], interpolate=True)
    else:
        assert read_summary(case, "CASE", [key], [date], interpolate=True) == pytest.approx([value])


def test_time_may_be_in_hours(tmp_path):
    case = write_case(tmp_path / "CASE", [[24], [48]], "HOURS")
    assert read_summary(case, "CASE", ["WOPR:P1"], ["2020-01-02"]).tolist() == [48]


def test_a_late_date_matches_in_spite_of_single_precision(tmp_path):
    case = write_case(tmp_path / "CASE", [[10958 + 1 / 3]])
    values = read_summary(case, "CASE", ["WOPR:P1"], ["2050-01-01T08:00"])
    assert values == pytest.approx([2 * 10958.333])


@pytest.mark.parametrize(
    ("key", "date", "cause"),
    [
        ("WOPR:P1", "2020-01-16", "at 2020-01-16; the nearest: 2020-01-11 and 2020-01-21$"),
        ("WOPR:P1", "2021-01-01", "at 2021-01-01; the nearest: 2020-01-21 and 2020-01-31$"),
        ("WOPR:P7", "2020-01-11", "no vector 'WOPR:P7'; the nearest are WOPR:P1"),
    ],
)
def test_a_ministep_or_an_absent_date_or_key_fails_with_the_nearest(tmp_path, key, date, cause):
    case = write_case(tmp_path / "CASE", [[10], [15, 20], [30]])
    with pytest.raises(MemberFailedError, match=cause):
        read_summary(case, "CASE", [key], [date])


@pytest.mark.parametrize("extension", ["SMSPEC", "UNSMRY"])
def test_files_cut_anywhere_give_the_right_value_or_a_cause_without_paths(tmp_path, extension):
    case = write_case(tmp_path / "CASE", [[10], [20]])
    path = case.with_suffix(f".{extension}")
    content, causes = path.read_bytes(), []
    for length in range(0, len(content), 3):
        path.write_bytes(content[:length])
        try:
            assert read_summary(case, "CASE", ["BPR:2,2,1"], ["2020-01-21"]).tolist() == [60]
        except MemberFailedError as error:
            causes.append(str(error))
    assert causes
    assert not any(str(tmp_path) in cause for cause in causes)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("cp deck/old/* deck", None),
        ("cp deck/old/* deck; exit 1", "the simulator exited with code 1"),
        ("true", "the simulator wrote no summary files for deck/CASE"),
    ],
)
def test_only_a_summary_written_by_a_successful_run_counts(tmp_path, script, cause):
    (tmp_path / "deck" / "old").mkdir(parents=True)
    write_case(tmp_path / "deck" / "old" / "CASE", [[10]])
    shutil.copytree(tmp_path / "deck" / "old", tmp_path / "deck", dirs_exist_ok=True)
    output = SUMMARY | {"path": "deck/CASE.UNSMRY"}
    simulator = register(tmp_path, script, files=["deck"], outputs=[output])
    assert run(simulator, tmp_path, keys=["WOPR:P1"], dates=["2020-01-11"]).cause == cause


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """The folder in which OPM Flow has run the decks. R2 restarts B2 after 60 days."""
    if not shutil.which("flow"):
        pytest.skip("OPM Flow is not installed")
    folder = tmp_path_factory.mktemp("summaries")
    for name in ("B2", "R2", "DECL", "LONG"):
        shutil.copyfile(DECKS / f"{name}.DATA", folder / f"{name}.DATA")
        command = ["flow", f"{name}.DATA", "--threads-per-process=1"]
        subprocess.run(command, cwd=folder, env=os.environ | FLOW, check=True, capture_output=True)
    return folder


def test_a_restarted_run_has_the_history_of_the_run_before_it(simulated):
    keys = ["FOPR", "FOPT", "FOPT", "FOPR", "FOPT", "BREAKTHROUGH:FOPT:500"]
    dates = ["2020-01-31", "2020-01-31", "2020-01-16", "2020-03-16", "2020-04-30", "2020-01-31"]
    found = read_summary(simulated / "R2", "R2", keys, dates, interpolate=True)
    # 30 a day for 60 days, and then 80.
    assert found == pytest.approx([30, 900, 450, 80, 6600, 0], abs=0.01)
    kept = whole_vectors(simulated / "R2", "R2", ["FOPT"])
    assert list(kept.values()) == pytest.approx([900, 1800, 4200, 6600])


@pytest.mark.parametrize("key", ["FOPR", "FOPT", "BREAKTHROUGH:FOPT:500"])
def test_no_history_is_made_up_for_a_restart_that_stands_alone(simulated, tmp_path, key):
    for path in simulated.glob("R2.*"):
        shutil.copy(path, tmp_path)
    assert read_summary(tmp_path / "R2", "R2", ["FOPT"], ["2020-04-30"]) == pytest.approx([6600])
    with pytest.raises(MemberFailedError, match="R2 is a restart, and no summary of the run"):
        read_summary(tmp_path / "R2", "R2", [key], ["2020-01-31"], interpolate=True)


def test_interpolation_uses_the_simulators_finer_steps(simulated):
    keys, dates = ["FOPR", "FOPT"], ["2020-01-02"] * 2
    found = read_summary(simulated / "DECL", "DECL", keys, dates, interpolate=True)
    finer = ESmry(str(simulated / "DECL.SMSPEC"))
    assert finer["TIME"][0] == 1 and found.tolist() == [finer[key][0] for key in keys]
    assert found == pytest.approx([511.5, 511], rel=0.01)


def test_two_wells_whose_names_are_cut_to_one_key_are_not_confused(simulated):
    with pytest.raises(MemberFailedError, match="'WOPR:PRODUCER' is ambiguous: 2 vectors"):
        read_summary(simulated / "LONG", "LONG", ["WOPR:PRODUCER"], ["2020-01-31"])
    assert {key[:8] for key in whole_vectors(simulated / "LONG", "LONG", ["WOPR:*"])} == {
        "WOPR:INJ"
    }
