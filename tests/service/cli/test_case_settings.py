"""What etda run makes of the settings of PEST and ERT that act while the members run."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.core.cases.kit import ert_case, pest_case, read_table, with_tables, write
from tests.core.formats.files import egrid
from tests.core.models.simulators.test_summary import write_case
from tests.service.cli.test_local import etda

HEADER = "obsnme,obsval,weight,obgnme"
ONE_STEP = "noptmax(1) ies_lambda_mults(1) lambda_scale_fac(1)"
"""For which PESTPP-IES runs the members once after the prior."""
STANDARD = (
    "parnme,partrans,parval1,parlbnd,parubnd,standard_deviation\nk,none,0,-9,9,1\nh,none,0,-9,9,1"
)


def counting(folder):
    """Return a PEST command that copies, and what counts its runs."""
    command = f"echo >> {folder}/count; cp in.txt out.txt"
    return command, lambda: len((folder / "count").read_text())


def statuses(path):
    summary = json.loads((path.with_suffix(".etda") / "run-1/summary.json").read_text())
    return summary["observations"]["status"]


def test_a_low_weight_leaves_the_prior_whatever_the_noise(tmp_path):
    rows = "a,2,0.1,g,0.1\nb,2,10,g,0.1"
    path = with_tables(tmp_path, f"{HEADER},standard_deviation", rows, STANDARD)
    assert etda("run", path, "--members", 30, "--method", "etkf") == 0
    prior, posterior = (read_table(tmp_path / f"case.{step}.par.csv")[1] for step in (0, 1))
    # Errors of 10 and 0.1 give 0.02 ± 0.995 and 1.98 ± 0.0995; h tells a little of k by chance.
    assert posterior["k"].std() > 0.9 * prior["k"].std() and abs(posterior["k"].mean()) < 1
    assert posterior["h"].mean() == pytest.approx(1.98, abs=0.03)
    assert read_table(tmp_path / "case.obs+noise.csv")[1]["a"].std() == pytest.approx(0.1, rel=0.4)


@pytest.mark.parametrize(
    ("option", "tag", "expected"),
    [("", "mean", [10, 3]), ("ies_run_realname(B)", "realb", [100, 5])],
)
def test_noptmax_minus_2_runs_the_mean_or_one_member(tmp_path, option, tag, expected):
    command, count = counting(tmp_path)
    write(tmp_path, {"case/prior.csv": "real_name,k,h\na,1,1\nb,100,5\nbase,10,3"})
    path = pest_case(
        tmp_path / "case", f"++noptmax(-2) ies_par_en(prior.csv) {option}", command=command
    )
    assert etda("run", path) == 0 and count() == 1
    _, outputs = read_table(tmp_path / f"case/case.{tag}.obs.csv")
    assert [*outputs["k_out"], *outputs["h_out"]] == pytest.approx(expected)


def test_no_member_of_the_posterior_breaks_a_bound_that_drops_violations(tmp_path):
    rows = "a,0,0.01,less_than,True\nb,1,1,g,"
    path = with_tables(tmp_path, f"{HEADER},drop_violations", rows, STANDARD, "++noptmax(1)")
    assert etda("run", path, "--members", 30, "--method", "ipls", "-o", tmp_path / "r.npz") == 0
    with np.load(tmp_path / "r.npz") as result:
        kept = result["predictions.posterior"][:, 0]
    assert 5 < len(kept) < 25 and kept.max() <= 0
    assert read_table(tmp_path / "case.1.obs.csv")[1]["a"].tolist() == kept.tolist()


def one_bad_value(count=100):
    """4 lies beyond 3 × (1 + 0.04), but is likely enough among so many observations."""
    return [4.0, *[0.0] * (count - 1)], [0.04, *[1.0] * (count - 1)]


@pytest.mark.parametrize("line", ["", "ENKF_ALPHA 3"])
def test_an_outlier_is_dropped_at_3_as_ert_drops_it(tmp_path, line):
    numbers = "\n".join(f"{value} {error}" for value, error in zip(*one_bad_value(), strict=True))
    observed = "GENERAL_OBSERVATION O { DATA = OUT; OBS_FILE = values.txt; };"
    files = {"a.template": "<A>\n" * 100, "values.txt": numbers, "observations.txt": observed}
    path = ert_case(tmp_path, line, "A NORMAL 0 1", files)
    assert etda("run", path, "--members", 40, "--method", "etkf", "--seed", 1) == 0
    assert statuses(path) == ["dropped", *["assimilated"] * 99]
    posterior = read_table(tmp_path / "case.etda/run-1/posterior.csv")[1]["A"]
    assert (posterior.mean(), posterior.std(ddof=1)) == pytest.approx((0, 0.1), abs=0.01)


@pytest.mark.parametrize("distance", ["", "ies_pdc_sigma_distance(3)"])
def test_a_conflict_is_dropped_listed_and_left_out_of_phi(tmp_path, distance):
    rows = (f"o{n},{v},{1 / e},g" for n, (v, e) in enumerate(zip(*one_bad_value(), strict=True)))
    options = f"++ies_drop_conflicts(true) {distance}"
    command = "read k < in.txt; yes -- $k | head -100 > out.txt"
    path = with_tables(tmp_path, HEADER, "\n".join(rows), STANDARD, options, command=command)
    assert etda("run", path, "--members", 40, "--method", "etkf") == 0
    assert statuses(path).count("dropped") == 1
    assert read_table(tmp_path / "case.0.pdc.csv")[0] == ["o0"]
    phi = read_table(tmp_path / "case.phi.actual.csv")[1]["mean"]
    for step in (0, 1):
        k = read_table(tmp_path / f"case.{step}.par.csv")[1]["k"]
        assert phi[step] == pytest.approx(99 * (k**2).mean())


@pytest.mark.parametrize(
    ("options", "listed", "status"),
    [
        ("ies_drop_conflicts(true)", ["a"], "dropped"),
        ("ies_drop_conflicts(true) ies_pdc_sigma_distance(3)", [], "assimilated"),
        ("ies_drop_conflicts(false)", ["a"], "assimilated"),
    ],
)
def test_without_a_distance_a_conflict_is_what_lies_outside_the_members_range(
    tmp_path, options, listed, status
):
    """As in PESTPP-IES 5.2.23. 1.5 is two spreads from the mean, and 2.5 within its noise of 2."""
    write(tmp_path, {"p.csv": "real_name,k,h\n0,-1,2\n1,.5,1\n2,1,0\n3,-.3,1\n4,.2,-1\nbase,0,0"})
    rows = "a,1.5,20,g\nb,2.5,0.5,g"
    path = with_tables(tmp_path, HEADER, rows, STANDARD, f"++ies_par_en(p.csv) {options}")
    assert etda("run", path, "--method", "etkf") == 0
    assert statuses(path) == [status, "assimilated"]
    assert pd.read_csv(tmp_path / "case.0.pdc.csv").name.tolist() == listed


def test_phi_factors_share_out_the_priors_phi_with_no_further_run(tmp_path):
    command, count = counting(tmp_path)
    write(tmp_path, {"case/phi.csv": "Flow,0.2\nhead,0.8"})
    observations = "k_out 20 0.5 flows\nh_out 3 2 heads"
    options = f"++ies_phi_factor_file(phi.csv) ies_num_reals(8) {ONE_STEP}"
    path = pest_case(tmp_path / "case", options, observations=observations, command=command)
    assert etda("run", path) == 0 and count() == 16
    prior = pd.read_csv(tmp_path / "case/case.0.obs.csv", index_col=0)
    stated = ((prior - [20, 3]) ** 2 * [0.25, 4]).mean()
    groups = pd.read_csv(tmp_path / "case/case.phi.group.csv").query("iteration == 0")
    assert groups[["flows", "heads"]].mean().tolist() == pytest.approx(
        [0.2 * stated.sum(), 0.8 * stated.sum()]
    )
    assert pd.read_csv(tmp_path / "case/case.phi.actual.csv").total_runs.tolist() == [8, 16]
    summary = json.loads((tmp_path / "case/case.etda/run-1/summary.json").read_text())
    errors = np.array([2, 0.5]) * np.sqrt(stated / stated.sum() / [0.2, 0.8])
    assert summary["observations"]["std"] == pytest.approx(errors.tolist())
    assert etda("run", path, "--resume") == 0 and count() == 16


def test_a_case_without_observations_keeps_what_it_asks_for_in_runpaths_layout(tmp_path):
    path = ert_case(tmp_path, "RUNPATH /scratch/me/real%d/step%d")
    path.write_text(path.read_text().replace("OBS_CONFIG", "--"))
    assert etda("run", path, "--keep", "-o", tmp_path / "r.npz") == 0
    runs = tmp_path / "case.etda/run-1/runs"
    written = [float((runs / f"real{n}/step0/out.txt").read_text()) for n in range(4)]
    with np.load(tmp_path / "r.npz") as result:
        assert result["unobserved.posterior"][:, 0].tolist() == written
        assert result["posterior.A"] == pytest.approx(written, rel=1e-5)


@pytest.mark.parametrize("failing", [9, 2])
def test_fields_that_the_model_makes_are_the_prior_and_are_then_given_to_it(tmp_path, failing):
    script = (
        f"#!/bin/sh\n[ $1 = {failing} ] && exit 1\nfile=given.grdecl\n"
        '[ $2 = 0 ] && echo "K 6*$(cat a.txt) /" > ${file}.made && file=${file}.made\n'
        "tr -d '\\n' < $file | sed -E 's/^K *([0-9]+[*])?//; s/ .*//' > out.txt"
    )
    lines = (
        "GRID box.EGRID\nINSTALL_JOB M M\nFORWARD_MODEL M\nNUM_REALIZATIONS 6\n"
        "FIELD K PARAMETER given.grdecl INIT_FILES:given.grdecl.made FORWARD_INIT:True"
    )
    path = ert_case(
        tmp_path, lines, files={"M": "EXECUTABLE m\nARGLIST <IENS> <ITER>", "m": script}
    )
    (tmp_path / "box.EGRID").write_bytes(egrid())
    assert etda("check", path) == 0
    assert etda("run", path, "--method", "etkf", "--seed", 1, "-o", tmp_path / "r.npz") == 0
    with np.load(tmp_path / "r.npz") as result:
        prior, posterior = (result[f"{side}.K"][:, 0, 0, 0] for side in ("prior", "posterior"))
        assert prior == pytest.approx(result["prior.A"], rel=1e-5)
        assert result["predictions.posterior"][:, 0] == pytest.approx(posterior, rel=1e-5)
    gain = prior.var(ddof=1) / (prior.var(ddof=1) + 1)
    assert posterior.mean() == pytest.approx(prior.mean() + gain * (2 - prior.mean()), rel=1e-4)
    members = read_table(tmp_path / "case.etda/run-1/posterior.csv")[0]
    assert members == [str(number) for number in range(6) if number != failing]
    assert etda("run", path, "--resume") == 0
    assert etda("forecast", tmp_path / "case.etda", "-o", tmp_path / "f.npz") == 0


def test_hooked_programs_run_at_their_times_in_the_cases_folder(tmp_path, capsys):
    moments = [
        "PRE_EXPERIMENT",
        "PRE_SIMULATION",
        "POST_SIMULATION",
        "PRE_UPDATE",
        "POST_EXPERIMENT",
    ]
    hooks = "".join(f"HOOK_WORKFLOW_JOB h{one} NOTE {one} {one}\n" for one in moments)
    lines = (
        f"LOAD_WORKFLOW_JOB jobs/J NOTE\n{hooks}LOAD_WORKFLOW w\nHOOK_WORKFLOW w PRE_FIRST_UPDATE"
    )
    script = '#!/bin/sh\necho "$1" >> noted; [ "$1" != "fail" ]'
    files = {"jobs/J": "EXECUTABLE note", "jobs/note": script, "w": "NOTE <CONFIG_FILE>\nNOTE fail"}
    path = ert_case(tmp_path, lines, files=files)
    assert etda("run", path, "--method", "etkf") == 0
    assert (tmp_path / "noted").read_text().split() == [
        *("PRE_EXPERIMENT", "PRE_SIMULATION", "POST_SIMULATION", "case.ert", "fail", "PRE_UPDATE"),
        *("PRE_SIMULATION", "POST_SIMULATION", "POST_EXPERIMENT"),
    ]
    assert "job NOTE exited with code 1" in capsys.readouterr().err
    write(tmp_path, {"w": "STOP_ON_FAIL TRUE\nNOTE fail"})
    assert etda("run", path, "--method", "etkf") == 1


@pytest.mark.parametrize("axes", [[0.866025, 0.5, -0.5, 0.866025], [0.866025, 0.5, 0.5, -0.866025]])
def test_on_a_rotated_grid_the_wells_own_cell_moves_and_a_far_one_does_not(tmp_path, axes):
    along, across = np.reshape(axes, (2, 2))
    east, north = 25 * along + 30 * across  # The last of 3 × 2 cells of 10 × 20.
    observed = (
        "SUMMARY_OBSERVATION S { KEY=WOPR:P1; VALUE=2; ERROR=1; DATE=2020-01-11; "
        f"LOCALIZATION {{ EAST={east}; NORTH={north}; RADIUS=4; }}; }};"
    )
    files = {f"k{n}.grdecl": f"K 6*{n} /" for n in range(4)} | {"observations.txt": observed}
    for member in range(4):
        (tmp_path / str(member)).mkdir()
        write_case(tmp_path / f"{member}/CASE", [[10]], rate=member / 10)
    lines = (
        "GRID box.EGRID\nECLBASE CASE\nFIELD K PARAMETER K.grdecl INIT_FILES:k%d.grdecl\n"
        "FORWARD_MODEL COPY_DIRECTORY(<FROM>=<CONFIG_PATH>/<IENS>/, <TO>=.)\n"
        "ANALYSIS_SET_VAR PARAMETERS FIELD DISTANCE"
    )
    path = ert_case(tmp_path, lines, files=files)
    (tmp_path / "box.EGRID").write_bytes(egrid(MAPAXES=[*across, 0, 0, *along]))
    assert etda("run", path, "--method", "esmda", "-o", tmp_path / "r.npz") == 0
    with np.load(tmp_path / "r.npz") as result:
        change = abs(result["posterior.K"] - result["prior.K"]).max(axis=0).ravel()
    assert (change > 1e-9).tolist() == [False] * 5 + [True]


@pytest.mark.parametrize("iteration", [0, 1])
def test_a_restart_makes_none_of_its_runs_again_and_finds_the_new_weights_posterior(
    tmp_path, iteration
):
    command, count = counting(tmp_path)
    path = with_tables(
        tmp_path / "case", HEADER, "a,2,1,g\nb,-1,1,g", STANDARD, f"++{ONE_STEP}", command=command
    )
    assert etda("run", path, "--members", 20, "--method", "ipls") == 0 and count() == 40
    write(tmp_path / "case", {"obs.csv": f"{HEADER}\na,2,10,g\nb,-1,10,g"})
    options = f"++ies_par_en(case.0.par.csv) ies_restart_obs_en(case.{iteration}.obs.csv)"
    options += f" ies_restart_par_en(case.{iteration}.par.csv)"
    (again := path.with_stem("again")).write_text(f"{path.read_text()}{options}")
    assert etda("run", again, "-o", tmp_path / "r.npz") == 0
    assert count() == 40 + 20 + 20 * iteration
    assert etda("run", again, "--resume") == 0 and count() == 40 + 20 + 20 * iteration
    with np.load(tmp_path / "r.npz") as result:
        assert result["predictions.posterior"].mean(axis=0) == pytest.approx(
            [1.98, -0.99], abs=0.07
        )
    summary = json.loads((tmp_path / "case/again.etda/run-1/summary.json").read_text())
    assert summary["diagnostics"]["runs_reused"] == 20
