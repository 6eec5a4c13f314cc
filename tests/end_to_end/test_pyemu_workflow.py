"""A case that pyemu builds on MODFLOW 6, through the steps of a study, as its users script them."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from etda_service.cli import main
from tests.core.formats.pest.kit import pyemu

pytestmark = [
    pytest.mark.skipif(not shutil.which("mf6"), reason="MODFLOW 6 is not installed"),
    pytest.mark.filterwarnings("ignore"),
]
MEMBERS = 6


def built(sample, folder):
    """The observed heads are those of an aquifer that conducts 1.5 times as well."""
    shutil.copytree(sample, original := folder / "original", copy_function=shutil.copyfile)
    original.chmod(0o755)
    stated = np.loadtxt(original / "npf_k_2.dat").reshape(40, 20)
    np.savetxt(original / "npf_k_2.dat", 1.5 * stated)
    subprocess.run(["mf6"], cwd=original, check=True, capture_output=True)
    np.savetxt(original / "npf_k_2.dat", stated)
    grid = pyemu.helpers.SpatialReference(delr=np.full(20, 250.0), delc=np.full(40, 250.0))
    maker = pyemu.utils.PstFrom(original, folder / "case", spatial_reference=grid, echo=False)
    zones = 1 + np.indices((40, 20))[0] // 20
    bounds = {"lower_bound": 0.4, "upper_bound": 2.5}
    maker.add_parameters("npf_k_2.dat", "zone", zone_array=zones, par_name_base="k", **bounds)
    sites = ["trgw_2_2_9", "trgw_2_33_7"]
    pd.read_csv(original / "heads.csv").rename(columns=str.lower).to_csv(
        folder / "case/heads.csv", index=False
    )
    maker.add_observations("heads.csv", index_cols="time", use_cols=sites, prefix="h")
    maker.mod_sys_cmds.append("mf6")
    control = maker.build_pst()
    observations = control.observation_data
    observations["weight"] = np.where(observations.time.astype(float) < 100, 5.0, 0.0)
    control.pestpp_options |= {"ies_num_reals": MEMBERS, "ies_lambda_mults": 1}
    control.pestpp_options |= {"lambda_scale_fac": 1, "forecasts": control.obs_names[-1]}
    return control


def ran(control, folder, name, noptmax, **options):
    """Run it, and check pyemu's own objective function against each file that has one."""
    control.control_data.noptmax = noptmax
    control.pestpp_options |= options
    control.write(path := str(folder / f"{name}.pst"), version=2)
    assert main(["run", path]) == 0
    done = pyemu.Pst(path, result_dir=str(folder))
    phi = done.ies.phiactual.iloc[-1]
    outputs = done.ies.get("obsen", int(phi.iteration))
    expected = pyemu.ObservationEnsemble(done, outputs).phi_vector
    assert len(expected) == MEMBERS
    assert phi[expected.index].tolist() == pytest.approx(expected.tolist())
    assert done.phi == pytest.approx(expected["base"])
    groups = done.ies.phigroup.set_index(["iteration", "obs_realization"]).loc[
        phi.iteration, "base"
    ]
    assert groups[list(done.phi_components)].to_dict() == pytest.approx(done.phi_components)
    weighted = ((outputs - done.ies.noise) * done.observation_data.weight) ** 2
    assert done.ies.phimeas.iloc[-1]["mean"] == pytest.approx(weighted.sum(axis=1).mean())
    assert done.ies.pdc0.empty
    parameters = done.ies.get("paren", int(phi.iteration))
    for file in (f"{name}.base.par", f"{name}.{int(phi.iteration)}.par.csv"):
        (again := pyemu.Pst(path)).parrep(str(folder / file))
        assert again.parameter_data.parval1.tolist() == pytest.approx(
            parameters.loc["base"].tolist()
        )
    return done.ies.phiactual, parameters, outputs


def test_a_prior_monte_carlo_a_match_a_reweighted_restart_and_a_scenario(
    sample_data, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    control, folder = built(sample_data / "freyberg_mf6", tmp_path), tmp_path / "case"

    phi, prior, _ = ran(control, folder, "prior", -1)
    assert phi.total_runs.tolist() == [MEMBERS] and prior.loc["base"].tolist() == [1, 1]
    assert f"Forecast {control.obs_names[-1]}" in capsys.readouterr().out

    phi, posterior, _ = ran(control, folder, "match", 1, ies_par_en="prior.0.par.csv")
    assert phi.total_runs.iloc[-1] <= 2 * MEMBERS and phi["mean"].iloc[-1] < phi["mean"].iloc[0] / 2
    assert (abs(np.log(posterior / 1.5)).mean() < abs(np.log(prior / 1.5)).mean()).all()

    control.observation_data["weight"] /= 10
    again, looser, outputs = ran(
        control, folder, "restart", 1, ies_restart_obs_en="prior.0.obs.csv"
    )
    assert again["mean"].iloc[0] == pytest.approx(phi["mean"].iloc[0] / 100)
    assert again.total_runs.iloc[-1] <= MEMBERS
    assert (np.log(looser).std() > np.log(posterior).std()).all()

    wells = (folder / "freyberg6.wel").read_text()
    (folder / "freyberg6.wel").write_text(wells.replace("e+02", "e+01"))
    del control.pestpp_options["ies_restart_obs_en"]
    last = f"restart.{again.iteration.iloc[-1]}.par.csv"
    phi, members, scenario = ran(control, folder, "scenario", -1, ies_par_en=last)
    pd.testing.assert_frame_equal(members, looser)
    assert len(phi) == 1 and (scenario > outputs).all(axis=None), "less pumping raises every head"
