"""etda run, check, import, fetch and forecast on a deck."""

import tempfile

import numpy as np
import pytest

from etda_core.models.simulators.summary import read_summary
from etda_service.cli import main
from tests.core.cases.bare.deck_kit import (
    CELLS,
    FAULTS,
    HISTORY,
    ROCK,
    deck,
    edit,
    flow,
    init_of,
    needs_flow,
)
from tests.core.cases.kit import write

pytestmark = needs_flow
SMALL = ["--members", 4, "--method", "etkf", "--seed", 1]
GRID = CELLS + ROCK + FAULTS
TABLE = 'key,days,value\n"BPR:2,2,1",20,201\nGOPR:G,20,29\nRPR:1,30,200\n"CWFR:INJ:1,1,2",10,-20\n'
KEYS, DATES = ["BPR:2,2,1", "GOPR:G", "RPR:1", "CWFR:INJ:1,1,2"], ["21", "21", "31", "11"]


def etda(*arguments):
    return main(list(map(str, arguments)))


def arrays_of(*arguments, path):
    assert etda(*arguments, "-o", path) == 0
    with np.load(path) as arrays:
        return dict(arrays)


@pytest.fixture(scope="module")
def matched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("matched")
    write(folder, {"data.csv": TABLE})
    given = [deck(folder, "my field.v2.data", grid=GRID), "--observations", folder / "data.csv"]
    result = arrays_of("run", *given, *SMALL, path=folder / "result.npz")
    return given, folder / "my field.v2.etda", result


def test_a_saved_member_runs_by_itself_and_gives_its_predictions(matched, tmp_path):
    _, run, result = matched
    saved = tmp_path / "best" / "BEST.DATA"
    assert etda("fetch", run, "--member", result["members"][2], "-o", saved) == 0
    found = read_summary(flow(saved), "", KEYS, [f"2020-01-{day}" for day in DATES])
    assert (found == result["predictions.posterior"][2, -4:]).all()
    porosity = (
        np.repeat([0.2, 0.25], 12) * 10 ** result["posterior.log_porosity_multiplier"][2].ravel()
    )
    text = saved.read_text().rpartition("\nPORO\n")[2].partition("/")[0]
    assert list(map(float, text.split())) == pytest.approx(porosity)


def test_a_changed_copy_is_a_forecast_with_its_own_properties(matched, tmp_path):
    _, run, result = matched
    grid = GRID.replace("12*300", "12*30").replace(" WEST 1 1 1 3 1 2 X /\n", "")
    copy = deck(tmp_path, grid=grid)
    forecast = arrays_of("forecast", run, copy, path=tmp_path / "forecast.npz")

    # The same member, by hand: the saved deck with the copy's second layer, and without the fault.
    saved = tmp_path / "best" / "BEST.DATA"
    assert etda("fetch", run, "--member", result["members"][0], "-o", saved) == 0
    layer = "".join(f" PERM{axis} 0.1 1 4 1 3 2 2 /\n" for axis in "XYZ")
    edit(saved, "PROPS\n", f"MULTIPLY\n{layer}/\nMULTFLT\n WEST 1 /\n/\nPROPS\n")
    expected = read_summary(flow(saved), "", KEYS, [f"2020-01-{day}" for day in DATES])
    assert forecast["predictions.posterior"][0, -4:] == pytest.approx(expected, rel=1e-5)
    assert expected != pytest.approx(result["predictions.posterior"][0, -4:], rel=1e-3)


def test_a_longer_copy_predicts_each_series_and_the_totals_beyond_the_history(matched, tmp_path):
    _, run, result = matched
    copy = deck(tmp_path, grid=GRID, history=f"{HISTORY}TSTEP\n 2*25 /\n")
    forecast = arrays_of("forecast", run, copy, path=tmp_path / "forecast.npz")
    assert forecast["predictions.posterior"].shape == (4, 24 + 8 * 2)
    assert (forecast["predictions.posterior"][:, :24] == result["predictions.posterior"]).all()
    injected = list(forecast["unobserved.names"]).index("FWIT@2020-04-10")
    assert forecast["unobserved.posterior"][:, injected] == pytest.approx(30 * 100)


def test_an_imported_request_gives_the_same_result(matched, tmp_path):
    given, _, result = matched
    assert etda("import", *given, *SMALL, "--into", tmp_path) == 0
    request = [tmp_path / "request.json", "--simulators", tmp_path / "simulators.toml"]
    again = arrays_of("run", *request, path=tmp_path / "result.npz")
    assert (again["predictions.posterior"] == result["predictions.posterior"]).all()


def test_without_the_simulator_an_earlier_runs_grid_is_enough_to_import(tmp_path, capsys):
    path, absent = deck(tmp_path), ["--set", "command=no-such-simulator eclipse"]
    assert etda("check", path, *absent) != 0
    assert "there is no program 'no-such-simulator'" in capsys.readouterr().err
    assert etda("import", path, *absent, "--into", tmp_path / "new") != 0
    assert "put CASE.EGRID and CASE.INIT beside it" in " ".join(capsys.readouterr().err.split())
    own = init_of(path)
    assert etda("import", path, *absent, "--into", tmp_path / "new") == 0
    with np.load(tmp_path / "new" / "arrays.npz") as arrays:
        assert (arrays["porosity"].ravel() == own["PORO"]).all()


def test_a_failed_member_has_the_simulators_own_error(tmp_path, capsys, monkeypatch):
    """The command spoils a member's deck, but not the one that sets the grid up."""
    spoil = "grep -q NOSIM $1.DATA || sed -i 's/^PVTW/PVTX/' $1.DATA"
    options = "OMPI_MCA_ess_singleton_isolated=1 OMPI_MCA_pml=ob1 OMPI_MCA_btl=self"
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))  # The failed run's folder is kept.
    write(tmp_path, {"my wrapper": f"#!/bin/sh\n{spoil}\n{options} exec flow $1\n"})
    assert etda("check", deck(tmp_path), "--set", f"command={tmp_path}/my wrapper") == 1
    printed = capsys.readouterr().err
    cause = printed.partition("the run failed: ")[2].partition("\n")[0]
    assert cause.startswith("the simulator exited with code 1: ") and "PVTX" in cause
