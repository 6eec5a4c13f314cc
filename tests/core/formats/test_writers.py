import csv
import io
import shutil
import subprocess
import tracemalloc
import warnings

import numpy as np
import pytest

from etda_core import assimilate
from etda_core.errors import InvalidInputError
from etda_core.formats.arrays.netcdf import write_netcdf
from etda_core.formats.grids.grdecl_writer import write_grdecl
from etda_core.formats.tables.ensemble_csv import write_ensemble_csv
from tests.core.formats.files import array_of, opm_values, saved, written

RANDOM = np.random.default_rng(0)
AWKWARD = RANDOM.standard_normal(63) * 10.0 ** RANDOM.integers(-300, 300, 63)


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings(action="ignore"):
        import arviz
    return arviz


def test_pyemu_reads_the_ensemble(tmp_path):
    parameters = {"stage": RANDOM.random(3), "k": RANDOM.random((3, 2, 2)), "r": np.eye(3, 2)}
    text = written(write_ensemble_csv, [0, 7, "base"], parameters, {"r": ["wet", "dry"]})
    columns = ["stage", "k_0", "k_1", "k_2", "k_3", "wet", "dry"]
    with warnings.catch_warnings(action="ignore"):
        import pyemu

        control = pyemu.Pst.from_par_obs_names(columns, ["h"])
        path = str(saved(tmp_path, text).path)
        ensemble = pyemu.ParameterEnsemble.from_csv(control, path)
    assert text.startswith(b"real_name,stage,")
    assert list(ensemble.columns) == columns
    assert list(ensemble.index) == ["0", "7", "base"]
    expected = np.hstack([values.reshape(3, -1) for values in parameters.values()])
    # pandas parses with an error of a unit in the 16th decimal, unless it is told otherwise.
    np.testing.assert_allclose(ensemble.values, expected, rtol=0, atol=1e-15)


@pytest.mark.parametrize("shape", [(21, 3), (2, 60_000), (30_000, 2)])
def test_csv_keeps_every_bit(tmp_path, shape):
    values = np.resize([*AWKWARD, np.nan], shape)
    values[-1, -1] = -np.inf
    text = written(write_ensemble_csv, range(shape[0]), {"k": values}, {})
    table = array_of(saved(tmp_path, text))
    np.testing.assert_array_equal(table.values, values)
    assert table.row_names == tuple(map(str, range(shape[0])))


def test_names_are_never_formulas_and_read_back(tmp_path):
    names = ["=1+1", "@SUM(A1)", "-2+3", '+a,"b"']
    text = written(write_ensemble_csv, names, {"k": np.eye(4)}, {"k": names})
    cells = [cell for row in csv.reader(io.StringIO(text.decode())) for cell in row]
    assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    table = array_of(saved(tmp_path, text))
    assert table.row_names == table.column_names == tuple(names)


def test_columns_that_would_share_a_name_are_refused():
    with pytest.raises(InvalidInputError, match="'K_0'"):
        written(write_ensemble_csv, [0], {"k": np.ones((1, 2)), "K_0": np.ones(1)}, {})


def test_opm_reads_the_properties(tmp_path):
    active = np.array([1.0, 0.0, 1.0])
    text = written(write_grdecl, {"permx": AWKWARD.reshape(3, 3, 7), "ACTNUM": active}).decode()
    assert max(map(len, text.splitlines())) < 132
    # OPM's own conversion is not correctly rounded.
    np.testing.assert_allclose(opm_values(text, "PERMX"), AWKWARD, rtol=1e-14)
    assert "ACTNUM\n1 0 1\n/" in text
    np.testing.assert_array_equal(array_of(saved(tmp_path, text), "PERMX").values, AWKWARD)


def test_keywords_are_short_distinct_and_never_commands():
    names = ["permeability_x", "permeability_y", "include", "9 /\nEND"]
    text = written(write_grdecl, dict.fromkeys(names, np.array([np.nan]))).decode()
    lines = [line for line in text.split("\n") if line and not line.startswith("--")]
    assert lines[::3] == ["PERMEABI", "PERMEAB2", "INCLUDE2", "K9___END"]
    assert lines[1:3] == ["1*", "/"]


@pytest.mark.skipif(not shutil.which("flow"), reason="OPM Flow is not installed")
def test_flow_runs_with_the_permeability_written(tmp_path, sample_data, monkeypatch):
    import resfo

    deck = (sample_data / "fivespot/FIVESPOT.DATA").read_text()
    (tmp_path / "CASE.DATA").write_text(deck.replace("\nGRID\n", "\nGRID\nINIT\n"))
    field = np.exp(RANDOM.normal(5, 0.5, (15, 15)))
    (tmp_path / "PERMX.INC").write_bytes(written(write_grdecl, {"permx": field}))
    for name, value in {"ess_singleton_isolated": "1", "pml": "ob1", "btl": "self"}.items():
        monkeypatch.setenv(f"OMPI_MCA_{name}", value)
    command = ["flow", "CASE.DATA", "--threads-per-process=1"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    used = dict(resfo.read(tmp_path / "CASE.INIT"))["PERMX   "]
    np.testing.assert_allclose(used, field.ravel(), rtol=1e-6)


def result(weights, members):
    count = len(weights)
    return {
        "weights": np.array(weights),
        "members": np.array(members),
        "observations": np.array([1.0, 2.0]),
        **{f"{side}.k": RANDOM.random((count, 2, 3)) for side in ("prior", "posterior")},
        **{f"{side}.a": np.arange(count) * 1.0 for side in ("prior", "posterior")},
        **{f"{side}.rate": RANDOM.random((count, 2)) for side in ("prior", "posterior")},
        **{f"predictions.{side}": RANDOM.random((count, 2)) for side in ("prior", "posterior")},
        "modes.posterior.k": RANDOM.random((count, 4)),
        "truth.a": np.array(0.5),
        "pressure.mean": RANDOM.random((2, 3)),
        "summary.parameters.k.posterior.mean": RANDOM.random((2, 3)),
        "summary.parameters.k.posterior.quantiles": RANDOM.random((3, 2, 3)),
        "format_version": np.array(1),
    }


def as_netcdf(folder, arrays):
    names = {"observation_names": ["w1", "Brønn"], "parameter_names": {"rate": ["wet", "dry"]}}
    write_netcdf(folder / "result.nc", arrays, **names, attributes={"method": "etkf"})
    return folder / "result.nc"


def opened(arviz, path):
    with arviz.rc_context({"data.load": "eager"}):
        return arviz.from_netcdf(path)


def test_xarray_finds_the_summaries_at_the_root(tmp_path):
    import xarray

    arrays = result([0.5, 0.5], ["3", "base"])
    path = as_netcdf(tmp_path, arrays)
    with xarray.open_dataset(path) as root:
        assert root.attrs["method"] == "etkf"
        assert root.observations.sel(observation="Brønn") == 2
        assert root.weights.sel(member="base") == 0.5
        assert root.a_truth == 0.5
        np.testing.assert_array_equal(root.pressure_mean, arrays["pressure.mean"])
        expected = arrays["summary.parameters.k.posterior.mean"]
        np.testing.assert_array_equal(root.k_posterior_mean, expected)
    with xarray.open_datatree(path) as tree:
        assert tree["posterior_modes"].k.shape == (1, 2, 4)


def test_arviz_finds_its_groups(tmp_path, arviz):
    arrays = result([0.25] * 4, [0, 2, 3, 9])
    data = opened(arviz, as_netcdf(tmp_path, arrays))
    for side in ("prior", "posterior"):
        np.testing.assert_array_equal(data[side].k[0], arrays[f"{side}.k"])
        predictions = data[f"{side}_predictive"].observations[0]
        np.testing.assert_array_equal(predictions, arrays[f"predictions.{side}"])
    assert data.posterior.member.values.tolist() == [0, 2, 3, 9]
    assert data.observed_data.observations.values.tolist() == [1, 2]
    means = arviz.summary(data, kind="stats", round_to="none")["mean"]
    assert means["rate[dry]"] == pytest.approx(arrays["posterior.rate"][:, 1].mean())


def test_weighted_members_are_resampled_for_arviz(tmp_path, arviz):
    arrays = result([0.0, 0.75, 0.0, 0.25], list("abcd"))
    data = opened(arviz, as_netcdf(tmp_path, arrays))
    assert data.posterior.member.values.tolist() == list("bbbd")
    assert data.posterior.a.mean() == arrays["weights"] @ arrays["posterior.a"]
    assert "resample" in data.posterior.attrs["comment"]
    expected = arrays["predictions.posterior"][[1, 1, 1, 3]]
    np.testing.assert_array_equal(data.posterior_predictive.observations[0], expected)
    assert data.prior.a.values.tolist() == [[0, 1, 2, 3]]
    np.testing.assert_array_equal(data.weighted_posterior.k, arrays["posterior.k"])
    np.testing.assert_array_equal(data.weighted_posterior.weights, arrays["weights"])


@pytest.mark.parametrize(("count", "shape"), [(40, (8, 5)), (44, (4, 11)), (41, (8, 5))])
def test_chains_stay_apart_so_that_arviz_sees_one_that_is_stuck(tmp_path, arviz, count, shape):
    members = np.arange(count)
    values = np.random.default_rng(0).standard_normal(count) + 50 * (members % 4 == 1)
    arrays = {"weights": np.ones(count) / count, "members": members, "posterior.a": values}
    names = {"observation_names": None, "parameter_names": {}, "attributes": {}}
    write_netcdf(tmp_path / "result.nc", arrays, **names, chains=8)
    data = opened(arviz, tmp_path / "result.nc")
    assert data.posterior.a.shape == shape
    np.testing.assert_array_equal(data.posterior.a, values[data.posterior.member])
    assert arviz.rhat(data).a > 1.2
    assert ("weighted_posterior" in data.groups()) == (count == 41)


def test_a_result_has_its_chains_and_its_cells_coordinates(tmp_path, arviz):
    import xarray

    grid = {"nx": 3, "ny": 2, "size": [30, 40], "origin": [1000, 2000]}
    request = {
        "model": {
            "type": "darcy",
            "grid": grid,
            "permeability": {"type": "log", "values": "k"},
            "source": 0.01,
        },
        "prior": {"k": {"type": "gaussian_field", "range": 20}},
        "observations": {"values": [1], "std": 1, "locations": [[1015, 2020]]},
        "method": {"type": "hmc", "steps": 40},
        "ensemble_size": 64,
        "seed": 1,
    }
    assimilate(request).save(tmp_path / "result.nc")
    with xarray.open_dataset(tmp_path / "result.nc") as root:
        assert root.pressure_mean.x.values.tolist() == [1005, 1015, 1025]
        assert root.pressure_mean.y.values.tolist() == root.k_posterior_mean.k_y.values.tolist()
    data = opened(arviz, tmp_path / "result.nc")
    assert data.posterior.k.y.values.tolist() == [2010, 2030]
    assert data.posterior.k.shape == (8, 8, 2, 3)
    assert np.isfinite(arviz.rhat(data).k).all()


def test_a_parameter_may_be_named_like_an_axis_and_predictions_may_be_absent(tmp_path, arviz):
    arrays = {"weights": np.ones(2) / 2, "members": np.arange(2), "posterior.draw": np.ones(2)}
    data = opened(arviz, as_netcdf(tmp_path, arrays))
    assert data.groups() == ["posterior"]
    assert data.posterior.draw_.values.tolist() == [[1, 1]]


def test_writers_never_copy_a_large_ensemble(tmp_path):
    import h5netcdf  # noqa: F401 (its import is not the writer's memory)

    large = np.broadcast_to(np.arange(50_000.0), (100, 50_000))
    arrays = {"posterior.k": large, "weights": RANDOM.random(100), "members": np.arange(100)}
    tracemalloc.start()
    as_netcdf(tmp_path, arrays)
    with (tmp_path / "text").open("wb") as stream:
        write_ensemble_csv(stream, range(100), {"k": large}, {})
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < large.nbytes / 2
