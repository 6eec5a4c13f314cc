import json
import re
import runpy
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from etda_service.cli import main
from tests.core.cases.kit import ert_case, pest_case, read_table, write
from tests.core.formats.pest.kit import pyemu
from tests.core.models.simulators.kit import EXAMPLES, register
from tests.end_to_end.harness import ETDA, eventually

SMALL = ["--members", "5", "--method", "esmda"]
WITH_TRIALS = '{"type": "ipls", "rounds": 5}'


def etda(*arguments):
    return main(list(map(str, arguments)))


def test_the_pest_example_finds_its_known_posterior(tmp_path, capsys):
    shutil.copytree(EXAMPLES / "pest", tmp_path, dirs_exist_ok=True)
    assert etda("run", tmp_path / "rating.pst", "-o", tmp_path / "posterior.csv") == 0

    exact = runpy.run_path(tmp_path / "exact.py")
    members, posterior = read_table(tmp_path / "posterior.csv")
    found = np.array([np.log10(posterior["a"]), posterior["b"]])
    # Three standard errors of as many independent draws from the posterior itself.
    assert (abs(found.mean(axis=1) - exact["mean"]) < 3 * exact["std"] / len(members) ** 0.5).all()
    assert found.std(axis=1, ddof=1) == pytest.approx(exact["std"], rel=3 / (2 * 39) ** 0.5)
    assert posterior["side_a"] == pytest.approx(posterior["a"] / 4)
    assert (posterior["zero"] == 20).all()
    last = tmp_path / f"rating.{read_table(tmp_path / 'rating.phi.actual.csv')[0][-1]}"
    low, high = np.quantile(read_table(Path(f"{last}.obs.csv"))[1]["flood"], [0.05, 0.95])
    printed = capsys.readouterr().out
    assert f"Forecast flood, 90%: {low:.4g} to {high:.4g}" in printed
    assert "count as forecasts" in " ".join(printed.split()) and "held-out rmse" not in printed
    assert Path(f"{last}.par.csv").read_text() == (tmp_path / "posterior.csv").read_text()


@pytest.mark.filterwarnings("ignore")
def test_pyemu_loads_each_iteration_and_finds_the_same_phi(tmp_path):
    shutil.copytree(EXAMPLES / "pest", tmp_path, dirs_exist_ok=True)
    path = tmp_path / "rating.pst"
    text = path.read_text().replace("1.0D+03", "1000")
    path.write_text(text.replace("10.0  gaugings", "10.0  less_than"))
    assert etda("run", path, "--members", "6", "--method", "etpf") == 0

    control = pyemu.Pst(str(path))
    iterations, phi = read_table(tmp_path / "rating.phi.actual.csv")
    assert iterations == ["0", "1"] and phi["total_runs"].tolist() == [6, 12]
    for step in (0, 1):
        start = f"{tmp_path}/rating.{step}"
        assert pyemu.ParameterEnsemble.from_csv(control, f"{start}.par.csv").shape == (6, 4)
        expected = pyemu.ObservationEnsemble.from_csv(control, f"{start}.obs.csv").phi_vector
        assert [phi[str(one)][step] for one in (*range(5), "base")] == pytest.approx(
            expected.tolist()
        )
        assert phi["mean"][step] == pytest.approx(expected.mean())


@pytest.mark.filterwarnings("ignore")
def test_trials_have_rows_of_their_own_and_an_inequality_bounds_the_posterior(tmp_path):
    shutil.copytree(EXAMPLES / "pest", tmp_path, dirs_exist_ok=True)
    path = tmp_path / "rating.pst"
    text = path.read_text().replace("1.0D+03", "1000").replace("num_reals(40", "num_reals(8")
    # Without this bound, the posterior of q5 lies near 1.95.
    text = text.replace("1.95  10.0  gaugings", "1.7  1000  less_than")
    path.write_text(f"{text}++ies_par_en(prior.csv)")
    draws = np.random.default_rng(0).normal([1, 1.8], [0.3, 0.3], (30, 2))
    rows = (f"r{n},{10**a},{b}" for n, (a, b) in enumerate(draws))
    write(tmp_path, {"prior.csv": "\n".join(["real_name,a,b", *rows])})

    assert etda("run", path, "--method", WITH_TRIALS) == 0

    control, (_, phi) = pyemu.Pst(str(path)), read_table(tmp_path / "rating.phi.actual.csv")
    members = [*(f"r{n}" for n in range(7)), "base"]
    for step in range(6):
        parameters = pyemu.ParameterEnsemble.from_csv(control, tmp_path / f"rating.{step}.par.csv")
        outputs = pyemu.ObservationEnsemble.from_csv(control, tmp_path / f"rating.{step}.obs.csv")
        assert list(parameters.index) == list(outputs.index)
        assert phi["mean"][step] == pytest.approx(outputs.phi_vector.mean())
        if step in (1, 2):
            assert not set(outputs.index) & set(members) and np.isnan(phi["r0"][step])
        else:
            assert list(outputs.index) == members
    assert outputs.q5.mean() > 1.6 and outputs.q5.max() < 1.704


def test_the_users_own_reports_are_never_overwritten_but_etdas_are_replaced(tmp_path, capsys):
    path = pest_case(tmp_path)
    assert etda("run", path, *SMALL) == etda("run", path, "--members", 4, "--method", "etkf") == 0
    assert len(read_table(tmp_path / "case.0.par.csv")[0]) == 4
    assert not (tmp_path / "case.2.par.csv").exists()
    assert (tmp_path / "case.etda/run-1/case.2.par.csv").exists()

    (tmp_path / "case.1.obs.csv").write_text("from PEST++")
    before = {one: one.read_bytes() for one in tmp_path.glob("*.csv")}
    assert etda("run", path, *SMALL) == 0
    assert {one: one.read_bytes() for one in tmp_path.glob("*.csv")} == before
    assert (tmp_path / "case.etda/run-3/case.2.obs.csv").exists()
    assert "there too" in capsys.readouterr().out


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_resumed_run_repeats_no_finished_member_and_ends_the_same(tmp_path, ending):
    count, hold = tmp_path / "count", tmp_path / "hold"
    script = f"echo >> {count}; [ -e {hold} -a $(wc -l < {count}) = 8 ] && sleep 100"
    path = pest_case(tmp_path / "case", command=f"{script}; cp in.txt out.txt")
    options = ["--members", "5", "--method", WITH_TRIALS]
    hold.touch()
    with subprocess.Popen([*ETDA, "run", path, *options, "--jobs", "1"]) as process:
        eventually(lambda: count.exists() and len(count.read_text()) == 8)
        process.send_signal(ending)
    hold.unlink()

    assert etda("run", path, "--resume", "-o", tmp_path / "resumed.csv") == 0

    assert len(count.read_text()) == 6 * 5 + 1
    phi = path.with_suffix(".phi.actual.csv").read_text()
    assert etda("run", path, *options, "-o", tmp_path / "whole.csv") == 0
    assert (tmp_path / "resumed.csv").read_text() == (tmp_path / "whole.csv").read_text()
    assert path.with_suffix(".phi.actual.csv").read_text() == phi


def test_a_changed_case_is_not_resumed(tmp_path, capsys):
    path = ert_case(tmp_path)
    assert etda("run", path, "--method", "etkf", "--keep") == etda("run", path, "--resume") == 0
    assert (tmp_path / "case.etda/run-1/runs/realization-3/iter-1/parameters.txt").exists()
    write(tmp_path, {"priors.txt": "A NORMAL 1 3"})
    assert etda("run", path, "--resume") == 1
    assert "not those that run-1 was started with" in capsys.readouterr().err


def test_a_request_without_a_seed_can_be_resumed_too(tmp_path):
    register(tmp_path, f"echo >> {tmp_path}/count; tr -cd '0-9.e-' < in.json > out.txt")
    request = {
        "model": {"type": "simulator", "name": "toy"},
        "prior": {"a": {"type": "normal", "mean": 0, "std": 1}},
        "observations": {"values": [1], "std": 1},
    }
    write(tmp_path, {"request.json": json.dumps(request)})
    command = ["run", tmp_path / "request.json", "--simulators", tmp_path / "simulators.toml"]
    assert (
        etda(*command, "--resume", "--members", 3, "--method", "etkf", "-o", tmp_path / "1.csv")
        == 0
    )
    assert etda(*command, "--resume", "-o", tmp_path / "2.csv") == 0
    assert (tmp_path / "1.csv").read_text() == (tmp_path / "2.csv").read_text()
    assert len((tmp_path / "count").read_text()) == 6


def test_a_job_whose_first_runs_fail_alike_stops_with_the_cause(tmp_path, capsys):
    command = f"echo >> {tmp_path}/count; echo no licence; sed s/^/x/ in.txt | tr -d ' ' > out.txt"
    assert etda("run", pest_case(tmp_path / "case", command=command), "--jobs", 1) == 1
    message = capsys.readouterr().err
    assert "first 6 runs all failed" in message and "out.ins, line 2: '!k_out!'" in message
    assert "  no licence" in message
    assert len((tmp_path / "count").read_text()) <= 8


def test_a_case_that_minds_no_failures_is_stopped_too(tmp_path, capsys):
    path = ert_case(tmp_path, "MIN_REALIZATIONS 1\nFORWARD_MODEL DELETE_FILE(<FILES>=out.txt)")
    assert etda("run", path, "--members", 100) == 1
    assert "first 10 runs all failed" in capsys.readouterr().err


def test_failures_for_different_causes_do_not_stop_a_job(tmp_path):
    count = f"{tmp_path}/count"
    command = f"echo >> {count}; n=$(wc -l < {count}); [ $n -gt 6 ] || exit $n; cp in.txt out.txt"
    path = pest_case(tmp_path / "case", command=command)
    assert etda("run", path, "--jobs", 1, "--members", 12, "--method", "etkf") == 0
    assert read_table(path.with_suffix(".1.par.csv"))[0] == [*map(str, range(6, 11)), "base"]


def test_check_shows_each_observation_beside_its_prediction(tmp_path, capsys):
    assert etda("check", pest_case(tmp_path)) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert rows[1:3] == [["k_out", "20", "10", "2", "-5"], ["h_out", "3", "2", "0.5", "-2"]]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case.pst", "in.tpl", "out.ins"]


def test_check_keeps_the_folder_of_a_run_that_fails(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert etda("check", pest_case(tmp_path / "case", command="echo oh no; exit 4")) == 1
    message = capsys.readouterr().err
    assert "exited with code 4" in message and "  oh no" in message
    assert Path(re.search("is kept: (.*)", message)[1], "in.txt").read_text().split()[1] == "2.0"


def test_import_overwrites_nothing(tmp_path, capsys):
    command = ["import", pest_case(tmp_path), "--into", tmp_path / "service"]
    assert etda(*command) == etda(*command) == 0
    (tmp_path / "service/simulators.toml").write_text("mine")
    assert etda(*command) == 1
    assert "would be overwritten" in capsys.readouterr().err
    assert (tmp_path / "service/simulators.toml").read_text() == "mine"


def test_import_prints_commands_that_can_be_pasted(tmp_path, capsys):
    into = tmp_path / "Bob's $case"
    assert etda("import", pest_case(tmp_path), "--into", into) == 0
    serve, submit = map(shlex.split, capsys.readouterr().out.splitlines()[-2:])
    assert serve == [f"ETDA_SIMULATORS={into / 'simulators.toml'}", "etda", "serve"]
    assert Path(submit[2]).parent == into
