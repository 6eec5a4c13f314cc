"""etda run mfsim.nam, and what follows it."""

import json
import shutil

import numpy as np
import pytest

from etda_core.plots.meshes import Line
from etda_service.cli import main
from tests.core.cases.bare.modflow_kit import blocks, grid, model, needs_mf6, own_heads
from tests.core.cases.kit import write
from tests.core.priors.fields.test_mesh_field import mesh_of

pytestmark = needs_mf6
TABLE = "well,x,y,layer,time,head\n=A,150,250,1,11,11\n=A,150,250,1,1,10\nB,350,50,2,31,11\n"
SMALL = ["--members", 6, "--method", "etkf", "--seed", 0]


def etda(*arguments):
    return main(list(map(str, arguments)))


def arrays_of(*arguments, path):
    assert etda(*arguments, "-o", path) == 0
    with np.load(path) as arrays:
        return dict(arrays)


@pytest.fixture(scope="module")
def matched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    first = model(folder / "m", heads_csv=TABLE)
    write(
        folder,
        {"mine.toml": "k33 = false\nsy = false\n[k]\nzones = 'z.txt'", "z.txt": "1 1 2 2\n" * 3},
    )
    given = [first, "--observations", first.with_name("heads.csv"), *SMALL]
    given += ["--settings", folder / "mine.toml", "--set", "ss=false", "--set", "k.std=0.2"]
    return given, arrays_of("run", *given, path=folder / "result.npz"), first.with_suffix(".etda")


def test_the_report_has_every_layer_and_a_section(matched, tmp_path):
    report = tmp_path / "report.html"
    assert etda("fetch", matched[2], "-o", report) == 0
    text = report.read_text()
    for picture in ("k_multiplier, layer 1", "k_multiplier, layer 2", "Cross-section of log_k_"):
        assert picture in text
    assert "log_ss_" not in text and "log_k33_" not in text


def test_a_section_cuts_a_row_of_dipping_cells():
    mesh = mesh_of(2, 3, 7, dip=0.1)
    active = np.ones(mesh.shape[:3], bool)
    is_cut, corners = Line.through(mesh, active).cut(mesh[active])
    assert np.array_equal(np.nonzero(is_cut.reshape(active.shape))[1], [1] * 14)
    np.testing.assert_allclose(corners[-1], [[25, -8], [35, -9], [35, -11], [25, -10]])


def test_a_saved_member_runs_by_itself_and_predicts_what_it_did(matched, tmp_path):
    _, arrays, folder = matched
    saved = tmp_path / "two/mfsim.nam"
    assert etda("fetch", folder, "--member", 2, "-o", saved) == 0
    heads = own_heads(saved)
    found = [heads[2, 0, 0, 1], heads[0, 0, 0, 1], heads[3, 1, 2, 3]]
    assert found == arrays["predictions.posterior"][2].tolist()
    assert "CONTINUE" in saved.read_text() and not list(saved.parent.glob("etda*"))
    mean = tmp_path / "mean/mfsim.nam"
    assert etda("fetch", folder, "-o", mean) == 0
    expected = 3 * 10 ** arrays["posterior.log_k_multiplier"][:, 1].mean(axis=0)
    np.testing.assert_allclose(np.loadtxt(mean.parent / "multiplied/k_2.txt"), expected)


def test_saving_never_overwrites_a_model(matched, capsys):
    (first, *_), _, folder = matched
    assert etda("fetch", folder, "-o", first) == 1
    assert "is not empty" in capsys.readouterr().err


def test_a_changed_copy_is_a_forecast(matched, tmp_path):
    _, arrays, folder = matched
    well = blocks(options="", dimensions="MAXBOUND 1", period_3="2 2 2 -50")
    copy = model(tmp_path / "copy", "wel6 m.wel", m_wel=well)
    found = arrays_of("forecast", folder, copy, path=tmp_path / "forecast.npz")
    change = found["predictions.posterior"] - arrays["predictions.posterior"]
    assert not change[:, :2].any() and (change[:, 2] < -0.01).all()
    np.testing.assert_allclose(found["summary.predictions.change.mean"], change.mean(axis=0))


def test_a_longer_copy_carries_each_series_on(matched, tmp_path):
    _, arrays, folder = matched
    periods = blocks(
        options="TIME_UNITS days", dimensions="NPER 4", perioddata="1 1 1\n10 2 1\n20 1 1\n9 1 1"
    )
    copy = model(tmp_path / "copy", m_tdis=periods)
    path = tmp_path / "forecast.json"
    assert etda("forecast", folder, copy, "-o", path) == 0
    found = json.loads(path.read_text())
    assert found["observations"]["times"] == [11, 1, 31, 40, 40]
    assert found["observations"]["layers"] == [1, 1, 2, 1, 2]
    means = found["predictions"]["posterior"]["mean"]
    np.testing.assert_allclose(means[:3], arrays["predictions.posterior"].mean(axis=0))


def test_a_steady_models_copy_may_have_time(tmp_path):
    steady = blocks(options="", dimensions="NPER 1", perioddata="1 1 1")
    first = model(tmp_path / "m", m_tdis=steady, heads_csv="x,y,layer,head\n150,250,1,10")
    given = [first, "--observations", first.with_name("heads.csv"), *SMALL]
    arrays = arrays_of("run", *given, path=tmp_path / "result.npz")
    copy = model(tmp_path / "copy")
    found = arrays_of("forecast", first.with_suffix(".etda"), copy, path=tmp_path / "ahead.npz")
    assert found["predictions.posterior"].shape == (6, 3)
    assert np.array_equal(found["predictions.posterior"][:, :1], arrays["predictions.posterior"])


def test_a_model_that_outlasts_its_data_forecasts_the_rest(tmp_path):
    first = model(tmp_path / "m", heads_csv="x,y,layer,date,head\n150,250,1,2020-01-03,10")
    given = [
        first,
        "--observations",
        first.with_name("heads.csv"),
        "--set",
        "start_date=2020-01-01",
    ]
    assert etda("run", *given, *SMALL, "-o", tmp_path / "members.csv") == 0
    assert "log_ghb_conductance_multiplier" in (tmp_path / "members.csv").read_text()
    assert etda("forecast", first.with_suffix(".etda"), "-o", tmp_path / "ahead.json") == 0
    found = json.loads((tmp_path / "ahead.json").read_text())
    assert found["observations"]["dates"] == ["2020-01-03", "2020-01-12", "2020-02-01"]


def test_a_copy_with_another_grid_is_refused(matched, tmp_path, capsys):
    copy = model(tmp_path / "copy", m_dis=grid().replace("NROW 3\nNCOL 4", "NROW 4\nNCOL 3"))
    write(copy.parent, {"k.txt": "3*1\n" * 4})
    write(copy.parent, {"m.ghb": blocks(options="", dimensions="MAXBOUND 1", period_1="1 1 1 9 1")})
    assert etda("forecast", matched[2], copy) == 1
    assert "but the matched model has [2, 3, 4]" in capsys.readouterr().err


def test_a_remedy_names_the_setting(tmp_path, capsys):
    first = model(tmp_path / "m", heads_csv="x,y,layer,time,depth to water\n150,250,1,1,3")
    assert etda("check", first, "--observations", first.with_name("heads.csv")) == 1
    assert "--set ground=HEADER" in capsys.readouterr().err


def test_a_tables_encoding_and_decimal_mark_are_its_own(tmp_path, capsys):
    first, table = model(tmp_path / "m"), tmp_path / "heads.csv"
    table.write_bytes("well;x;y;layer;time;head\nЖук;150;250;1;11;10,125\n".encode("cp1251"))
    assert (
        etda("check", first, "--observations", table, "--encoding", "cp1251", "--decimal", ",") == 0
    )
    line = capsys.readouterr().out.splitlines()[1]
    assert line.startswith("Жук ") and " 10.125 " in line


def test_an_imported_model_gives_the_same_posterior(matched, tmp_path):
    given, arrays, _ = matched
    assert etda("import", *given, "--into", tmp_path) == 0
    assert len((tmp_path / "request.json").read_text().splitlines()) < 100
    assert "\n=" not in (tmp_path / "observations.csv").read_text()
    request = [tmp_path / "request.json", "--simulators", tmp_path / "simulators.toml"]
    found = arrays_of("run", *request, path=tmp_path / "result.npz")
    assert np.array_equal(found["predictions.posterior"], arrays["predictions.posterior"])


def test_a_moved_run_resumes_until_an_array_changes(matched, tmp_path, capsys):
    moved = shutil.copytree(matched[2].parent.parent, tmp_path / "moved") / "m/mfsim.nam"
    assert etda("run", moved, "--resume") == 0
    write(moved.parent, {"k.txt": "4*1\n" * 3})
    assert etda("run", moved, "--resume") == 1
    assert "'k.txt' has changed" in capsys.readouterr().err
