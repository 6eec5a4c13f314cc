"""A run's folder: looking in, stopping early, forecasts, and what --resume must refuse."""

import csv
import json
import os
import resource
import shutil
import signal
import subprocess

import numpy as np
import pytest

from etda_core import assimilate, forecast
from etda_service.cli import main
from tests.core.cases.kit import ert_case, pest_case, read_table, write
from tests.core.models.simulators.kit import EXAMPLES, NUMBERS, register
from tests.end_to_end.harness import ETDA, eventually
from tests.sample_requests import small

SMALL = ["--members", "6", "--method", "esmda"]
TEMPLATE = {"type": "template", "template": "in.template", "path": "in.txt"}
TOY = {
    "model": {"type": "simulator", "name": "toy"},
    "prior": {"a": {"type": "normal", "mean": 0, "std": 1}},
    "observations": {"values": [1], "std": 0.5},
}


def etda(*arguments):
    return main(list(map(str, arguments)))


def arrays_of(*arguments, path):
    assert etda(*arguments, "-o", path) == 0
    with np.load(path) as arrays:
        return dict(arrays)


def toy_request(folder, script="cp in.txt out.txt", **fields):
    write(folder, {"in.template": "{{a}}", "request.json": json.dumps(TOY)})
    register(folder, script, inputs=[TEMPLATE], **fields)
    return [folder / "request.json", "--simulators", folder / "simulators.toml"]


def holding(folder, run):
    """Return a command that waits in this run, counted from 1, while the file `hold` exists."""
    (folder / "hold").touch()
    count = f"$(wc -l < {folder}/count)"
    wait = f"while [ -e {folder}/hold -a {count} = {run} ]; do sleep 0.05; done"
    return f"echo >> {folder}/count; {wait}"


def held_run(folder, run, *arguments):
    process = subprocess.Popen([*ETDA, "run", *map(str, arguments), "--jobs", "1"])
    eventually(lambda: (folder / "count").exists() and len((folder / "count").read_text()) == run)
    return process


def test_the_archive_has_every_run_with_its_round_and_failure(tmp_path):
    count = tmp_path / "count"
    script = f"echo >> {count}; [ $(wc -l < {count}) != 8 ] && cp in.txt out.txt"
    command = toy_request(tmp_path, script)
    result = arrays_of("run", *command, *SMALL, "--jobs", 1, path=tmp_path / "result.npz")

    runs = arrays_of("fetch", tmp_path / "request.etda/run-1", "--runs", path=tmp_path / "runs.npz")
    assert np.bincount(runs["round"]).tolist() == [6, 6, 5, 5, 5]
    assert np.flatnonzero(runs["failures"] != "").tolist() == [7] and runs["members"][7] == 1
    assert np.array_equal(np.delete(runs["predictions"], 7), np.delete(runs["parameters.a"], 7))
    assert np.array_equal(runs["parameters.a"][-5:], result["posterior.a"])
    assert (runs["seconds"] > 0).all()


def test_a_running_match_is_looked_at_and_ctrl_c_gives_its_result_so_far(tmp_path, capsys):
    path = pest_case(tmp_path / "case", command=f"{holding(tmp_path, 14)}; cp in.txt out.txt")
    folder, output = path.with_suffix(".etda") / "run-1", path.with_name("posterior.csv")
    output.write_text("an earlier one")
    with held_run(
        tmp_path, 14, path, *SMALL[:-1], '{"type": "esmda", "steps": 3}', "-o", output
    ) as run:
        assert etda("status", folder, "--json") == 0
        status = json.loads(capsys.readouterr().out)
        assert etda("fetch", folder, "-o", tmp_path / "so-far.json") == 0
        assert etda("fetch", folder, "-o", tmp_path / "so-far.html") == 0
        run.send_signal(signal.SIGINT)
    so_far = json.loads((tmp_path / "so-far.json").read_text())
    assert (status["status"], run.returncode) == ("running", 130)
    misfit = so_far["diagnostics"]["misfit"]["posterior"]
    assert status["progress"]["misfit"] == pytest.approx(misfit, rel=1e-12)
    assert "Leave the method out" not in json.dumps(so_far["warnings"])
    assert so_far["warnings"][0]["code"] == "stopped_early"
    assert "stopped" not in so_far["verdict"]["text"] + so_far["warnings"][0]["message"]
    assert output.read_text() == path.with_suffix(".1.par.csv").read_text()

    (tmp_path / "hold").unlink()
    assert etda("run", path, "--resume", "-o", output) == 0
    assert output.read_text() == path.with_suffix(".3.par.csv").read_text()
    assert "stopped_early" not in (folder / "summary.json").read_text()


def test_finish_ends_a_run_in_a_folder_with_a_result(tmp_path):
    command = toy_request(tmp_path, f"{holding(tmp_path, 14)}; cp in.txt out.txt")
    with held_run(tmp_path, 14, *command, *SMALL, "-o", tmp_path / "result.json") as run:
        assert etda("finish", tmp_path / "request.etda") == 0
    result = json.loads((tmp_path / "result.json").read_text())
    assert (run.returncode, result["diagnostics"]["model_runs"]) == (0, 12)
    assert result["verdict"]["text"].startswith("The match has not reached its last round.")


def test_a_request_gives_the_same_forecast_from_its_folder_and_from_python(tmp_path):
    request = small(method={"type": "esmda"}, seed=1)
    changes = {"model": {"wells": [{"name": "New", "location": [0.5, 0.5], "rate": -1}]}}
    write(tmp_path, {"job.json": json.dumps(request), "more.json": json.dumps(changes)})
    assert etda("run", tmp_path / "job.json", "--folder", tmp_path / "elsewhere") == 0

    command = ["forecast", tmp_path / "elsewhere/run-1", tmp_path / "more.json"]
    found = arrays_of(*command, path=tmp_path / "forecast.npz")["predictions.change"]
    assert (found < 0).all() and not (tmp_path / "job.etda").exists()
    np.testing.assert_allclose(
        found, forecast(assimilate(request), changes).arrays["predictions.change"]
    )


def test_a_pest_case_is_forecast_in_a_changed_copy_or_after_a_change_in_place(tmp_path, capsys):
    path = pest_case(tmp_path / "case", command="sh model.sh")
    write(path.parent, {"model.sh": "cp in.txt out.txt"})
    matched = arrays_of("run", path, *SMALL, path=tmp_path / "result.npz")["predictions.posterior"]
    doubling = {"model.sh": "awk '{printf \"%.17g\\n\", 2 * $1}' in.txt > out.txt"}
    write(copy := shutil.copytree(path.parent, tmp_path / "copy"), doubling)
    command, output = ["forecast", tmp_path / "case/case.etda/run-1"], tmp_path / "forecast.npz"

    assert np.array_equal(arrays_of(*command, path=output)["predictions.posterior"], matched)
    change = arrays_of(*command, copy / "case.pst", path=output)["predictions.change"]
    np.testing.assert_allclose(change, matched)
    write(path.parent, doubling)
    np.testing.assert_allclose(arrays_of(*command, path=output)["predictions.change"], matched)
    assert "model.sh" in capsys.readouterr().err


def test_an_ert_case_that_was_moved_forecasts_what_nobody_observed(tmp_path):
    lines = (
        "GEN_DATA MORE RESULT_FILE:more.txt\nFORWARD_MODEL COPY_FILE(<FROM>=a.txt, <TO>=more.txt)"
    )
    path = ert_case(tmp_path / "case", lines)
    result = arrays_of("run", path, "--members", 11, "--method", "etkf", path=tmp_path / "r.npz")
    path.parent.rename(tmp_path / "moved")

    assert etda("forecast", tmp_path / "moved/case.etda/run-1", "-o", tmp_path / "f.csv") == 0
    with (tmp_path / "f.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["name"] == "MORE[0]")
    values = result["predictions.posterior"][:, 0]
    for name, member in zip(("p10", "p50", "p90"), np.argsort(values)[[1, 5, 9]], strict=True):
        assert float(row[name]) == pytest.approx(values[member])
        assert row[f"{name}_member"] == str(member)


@pytest.mark.skipif(not shutil.which("flow"), reason="OPM Flow is not installed")
def test_the_summary_keys_of_an_ert_case_are_kept_at_every_report_step(tmp_path):
    path = shutil.copytree(EXAMPLES / "ert", tmp_path / "ert") / "fivespot.ert"
    assert etda("run", path, "--members", 3, "--method", "none", "-o", tmp_path / "r.json") == 0
    result = json.loads((tmp_path / "r.json").read_text())
    kept = dict(
        zip(result["unobserved"]["names"], result["unobserved"]["posterior"]["mean"], strict=True)
    )
    observed = result["observations"]
    names = [f"{key}@{date}" for key, date in zip(observed["keys"], observed["dates"], strict=True)]
    assert [kept[name] for name in names] == pytest.approx(result["predictions"]["prior"]["mean"])
    assert len(kept) > len(names)


def test_an_output_to_keep_that_is_absent_fails_no_member(tmp_path):
    absent = {"type": "numbers", "path": "absent.txt", "keep": True}
    command = toy_request(tmp_path, outputs=[NUMBERS, absent])
    write(
        tmp_path,
        {"request.json": json.dumps(TOY).replace('"std": 0.5', '"std": 0.5, "keys": ["out.txt"]')},
    )
    assert len(arrays_of("run", *command, *SMALL, path=tmp_path / "r.npz")["members"]) == 6


def test_a_hung_run_is_given_up_and_named(tmp_path):
    script = f"{holding(tmp_path, 5)}; cp in.txt out.txt"
    path = pest_case(tmp_path / "case", "++overdue_giveup_fac(20)", command=script)
    assert etda("run", path, *SMALL, "--jobs", 1, "-o", tmp_path / "result.json") == 0
    (failed,) = json.loads((tmp_path / "result.json").read_text())["failed_members"]
    assert failed["member"] == 4 and "overdue" in failed["cause"]


def test_resume_refuses_a_changed_template_or_script_but_not_a_time_limit(tmp_path, capsys):
    write(tmp_path, {"model.sh": "cp in.txt out.txt"})
    command = ["run", *toy_request(tmp_path, command=["sh", "{here}/model.sh"]), "--resume"]
    assert etda(*command, *SMALL) == 0
    toy_request(tmp_path, command=["sh", "{here}/model.sh"], time_limit=50, retries=2)
    assert etda(*command, "--jobs", 1) == 0

    for name, text in (("in.template", "1{{a}}"), ("model.sh", "cat in.txt > out.txt")):
        before = (tmp_path / name).read_text()
        write(tmp_path, {name: text})
        assert etda(*command) == 1
        assert f"'{name}' has changed" in capsys.readouterr().err
        write(tmp_path, {name: before})
    write(tmp_path, {"model.sh": "cp in.txt out.txt # mended"})
    assert etda(*command, "--accept-change", tmp_path / "model.sh") == etda(*command) == 0


@pytest.mark.parametrize(
    ("name", "old", "new", "is_refused"),
    [
        ("table.csv", "h,fixed,factor,2", "h,fixed,factor,3", True),
        ("rain.dat", "1", "2", True),
        ("case.pst", "minutes(5)", "minutes(50)", False),
        ("notes.txt", "1", "2", False),
    ],
)
def test_resume_refuses_just_what_changes_a_pest_cases_answer(
    tmp_path, capsys, name, old, new, is_refused
):
    path = pest_case(tmp_path, "++overdue_giveup_minutes(5)")
    head, rest = path.read_text().split("* parameter data\n")
    table = (
        "parnme,partrans,parchglim,parval1,parlbnd,parubnd,pargp,scale,offset\n"
        "k,log,factor,10,1,1000,g,1,0\nh,fixed,factor,2,0,8,g,1,0\n"
    )
    control = f"{head}* parameter data external\ntable.csv\n{rest[rest.index('*') :]}"
    write(tmp_path, {"case.pst": control, "table.csv": table, "rain.dat": "1", "notes.txt": "1"})
    assert etda("run", path, *SMALL) == 0
    write(tmp_path, {name: (tmp_path / name).read_text().replace(old, new)})

    assert etda("run", path, "--resume") == is_refused
    assert (f"'{name}' has changed" in capsys.readouterr().err) == is_refused


def test_files_that_vanish_beside_a_case_cost_no_member(tmp_path):
    passing = {".in.tpl.swp": "", "old.dat": "", "data/old.dat": ""}
    remove = " ".join(str(tmp_path / name) for name in passing)
    path = pest_case(tmp_path, command=f"rm -f {remove}; cp in.txt out.txt")
    write(tmp_path, passing)
    assert etda("run", path, *SMALL, "--folder", tmp_path / "data") == 0
    assert len(read_table(tmp_path / "case.2.par.csv")[0]) == 6


def test_many_files_beside_a_case_get_a_note(tmp_path, capsys):
    write(tmp_path, {f"plots/{number}.dat": "" for number in range(1500)})
    assert etda("check", pest_case(tmp_path)) == 0
    assert "1,503 files" in capsys.readouterr().err


def test_a_write_that_fails_names_its_file_and_leaves_no_part_of_it(tmp_path):
    path = pest_case(tmp_path)
    (tmp_path / "case.0.par.csv").touch()  # as a full disk could leave it

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    command, quiet = [*ETDA, "run", path, *SMALL], os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(command, preexec_fn=limit, capture_output=True, text=True, env=quiet)
    assert done.returncode == 1 and "Errno" not in done.stderr
    assert "case.etda/run-1/" in done.stderr and "--folder" in done.stderr
    assert not list(tmp_path.rglob("*.partial"))
    assert etda("run", path, "--resume") == 0
    assert len(read_table(tmp_path / "case.0.par.csv")[0]) == 6


def test_a_reweighted_case_goes_on_from_its_runs_but_a_changed_model_does_not(tmp_path, capsys):
    path = pest_case(tmp_path / "case", command=f"echo >> {tmp_path}/count; sh model.sh")
    write(path.parent, {"model.sh": "cp in.txt out.txt"})
    two_rounds = ["--members", 8, "--method", "ipls"]
    assert etda("run", path, *two_rounds) == 0
    path.write_text(path.read_text().replace("h_out 3 2", "h_out 3 100"))

    again = arrays_of("run", path, *two_rounds, "--reuse", path=tmp_path / "result.npz")
    assert len((tmp_path / "count").read_text()) == 24 + 16
    assert "24 reused" in capsys.readouterr().out
    assert again["predictions.posterior"][:, 1] == pytest.approx(3, abs=0.04)
    write(path.parent, {"model.sh": "cat in.txt > out.txt"})
    assert etda("run", path, "--reuse", path.with_suffix(".etda") / "run-1") == 1
    assert "the file model.sh" in capsys.readouterr().err


@pytest.mark.parametrize(("members", "reused"), [(9, 5), (4, 3)])
def test_a_case_goes_on_with_other_members_although_its_base_moves(members, reused, tmp_path):
    path = pest_case(tmp_path / "case")
    assert etda("run", path, "--members", 6, "--method", "none") == 0

    command = ["run", path, "--members", members, "--method", "none", "--reuse"]
    again = arrays_of(*command, path=tmp_path / "result.npz")

    summary = json.loads(path.with_name("case.etda").joinpath("run-2/summary.json").read_text())
    assert summary["diagnostics"]["runs_reused"] == reused
    np.testing.assert_allclose(again["predictions.prior"], again["prior.parameters"], rtol=1e-6)
    given, found = (
        np.genfromtxt(path.with_suffix(f".0.{kind}.csv"), delimiter=",", skip_header=1)[:, 1:]
        for kind in ("par", "obs")
    )
    np.testing.assert_allclose([given, found], [again["prior.parameters"]] * 2, rtol=1e-5)


def test_runs_of_another_model_are_refused_for_that_and_not_for_their_points(tmp_path, capsys):
    assert etda("run", *toy_request(tmp_path), "--members", 4, "--method", "none") == 0
    assert etda("run", pest_case(tmp_path / "case"), "--reuse", tmp_path / "request.etda") == 1
    assert "differ in 'prior.a'" in " ".join(capsys.readouterr().err.split())
