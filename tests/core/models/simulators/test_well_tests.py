import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from etda_core import assimilate
from etda_core.models.simulators.base import MemberFailedError
from etda_core.models.simulators.summary import read_summary
from etda_core.models.simulators.well_tests import breakthrough_delay, read_rft, source_vector

DECK = Path(__file__).parents[4] / "examples/fivespot/FIVESPOT.DATA"
LONE_PROCESS = {
    "OMP_NUM_THREADS": "1",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
}
DAY = "2020-03-31"


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    if not shutil.which("flow"):
        pytest.skip("OPM Flow is not installed")
    folder = tmp_path_factory.mktemp("flow")
    deck = DECK.read_text().replace("TSTEP", "WRFTPLT\n 'P*' REPT /\n/\nTSTEP")
    deck = deck.replace("\nFOPR", "\nBPR\n 15 1 1 /\n 1 15 1 /\n/\nFOPR")
    (folder / "CASE.DATA").write_text(deck)
    permeability = np.random.default_rng(0).lognormal(5, 1, 225)
    (folder / "PERMX.INC").write_text("PERMX\n" + "\n".join(map(str, permeability)) + "\n/\n")
    command = ["flow", "CASE.DATA", "--threads-per-process=1"]
    subprocess.run(
        command, cwd=folder, env=os.environ | LONE_PROCESS, check=True, capture_output=True
    )
    return folder / "CASE"


def test_an_rft_pressure_is_that_of_the_cell_around_the_point(case):
    points = np.array([[290.0, 10, 2005], [5, 285, 2009]])
    found = read_rft(case, "CASE", ["RFT:PRESSURE:P2", "RFT:PRESSURE:P3"], [DAY] * 2, points)
    cells = read_summary(case, "CASE", ["BPR:15,1,1", "BPR:1,15,1"], [DAY] * 2)
    assert abs(cells[0] - cells[1]) > 0.1
    np.testing.assert_allclose(found, cells, rtol=1e-6)


@pytest.mark.parametrize(
    ("key", "date", "point", "cause"),
    [
        ("RFT:PRESSURE:P2", DAY, [290, 10, 1000], "lies outside the grid"),
        ("RFT:PRESSURE:P2", DAY, [250, 10, 2005], "in cell 13,1,1, where the well has no"),
        ("RFT:PRESSURE:P2", "2020-04-01", [290, 10, 2005], f"on 2020-04-01; its dates: .*{DAY}"),
        ("RFT:SALT:P2", DAY, [290, 10, 2005], "has no SALT, only .*PRESSURE"),
    ],
)
def test_an_rft_point_that_the_run_lacks_is_named(case, key, date, point, cause):
    with pytest.raises(MemberFailedError, match=cause):
        read_rft(case, "CASE", [key], [date], np.array([point], dtype=float))


def test_a_deck_without_rft_output_is_told_the_keyword(tmp_path):
    with pytest.raises(MemberFailedError, match="WRFTPLT"):
        read_rft(tmp_path / "CASE", "CASE", ["RFT:PRESSURE:P2"], [DAY], np.zeros((1, 3)))


@pytest.mark.parametrize(("threshold", "days"), [(0.1, -5), (0.25, 5), (0.9, 15)])
def test_a_breakthrough_is_the_days_after_the_observed_date(threshold, days):
    key, seconds = f"BREAKTHROUGH:WWCT:P1:{threshold}", 86400.0 * np.array([10, 20, 30, 40])
    assert source_vector(key) == "WWCT:P1"
    assert breakthrough_delay(key, seconds, np.array([0, 0.1, 0.3, 0.5]), 25 * 86400) == days


def test_an_ert_file_of_rft_and_breakthrough_observations_runs_on_flow(case, tmp_path):
    shutil.copy(f"{case}.DATA", tmp_path / DECK.name)
    shutil.copy(DECK.with_name("simulators.toml"), tmp_path)
    (tmp_path / "observed").write_text(
        f"RFT_OBSERVATION rft {{ WELL = P2; DATE = {DAY}; PROPERTY = PRESSURE; VALUE = 220;\n"
        "ERROR = 5; EAST = 290; NORTH = 10; TVD = 2005; };\n"
        f"SUMMARY_OBSERVATION cell {{ KEY = BPR:15,1,1; DATE = {DAY}; VALUE = 221; ERROR = 5; }};\n"
        "BREAKTHROUGH_OBSERVATION water { KEY = WWCT:P1; DATE = 2020-12-26; ERROR = 60;\n"
        "THRESHOLD = 0.05; };\n"
    )
    request = json.loads(DECK.with_name("request.json").read_text())
    del request["twin"]
    request |= {"observations": {"file": "observed"}, "method": {"type": "etkf"}}
    request |= {"ensemble_size": 3, "evaluate_posterior": False}
    result = assimilate(request, folder=tmp_path, simulators=tmp_path / "simulators.toml")
    rft, cell, delay = result.arrays["predictions.prior"].T
    np.testing.assert_allclose(rft, cell, rtol=1e-6)
    assert np.ptp(rft) > 0.1
    assert (delay % 90 == 0).all()
