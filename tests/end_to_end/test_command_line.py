import json
import subprocess

import numpy as np
import pytest
import yaml

from tests.end_to_end.harness import ETDA, ROOT, environment, free_port
from tests.sample_requests import assert_same_arrays, cubic


@pytest.fixture
def etda(tmp_path):
    def run(*arguments):
        command = [*ETDA, *map(str, arguments)]
        return subprocess.run(
            command, cwd=tmp_path, env=environment(), capture_output=True, text=True
        )

    return run


def test_submit_and_run_give_the_same_arrays_for_the_aquifer_example(etda, service, tmp_path):
    request = ROOT / "examples/aquifer/request.json"

    submitted = etda("submit", request, "--url", service.url, "-o", "submitted.npz")
    local = etda("run", request, "-o", "local.npz")

    assert (submitted.returncode, local.returncode) == (0, 0), submitted.stderr + local.stderr
    assert "100% |" in submitted.stderr
    assert "held-out rmse" in submitted.stdout
    with np.load(tmp_path / "submitted.npz") as found, np.load(tmp_path / "local.npz") as expected:
        assert_same_arrays(dict(found), dict(expected))


def test_a_printed_example_runs_as_yaml_and_saves_json(etda, tmp_path):
    request = json.loads(etda("example", "cubic").stdout)
    (tmp_path / "request.yaml").write_text(yaml.safe_dump(request))

    assert etda("run", "request.yaml", "-o", "result.json").returncode == 0

    posterior = json.loads((tmp_path / "result.json").read_text())["parameters"]["u"]["posterior"]
    assert posterior["mean"] == pytest.approx(5.94693, abs=0.03)


def test_a_warning_that_quotes_a_name_prints_on_an_ascii_terminal(etda, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    observations = {"values": [5000], "std": 4, "names": ["Brønn"]}
    (tmp_path / "far.json").write_text(json.dumps(cubic(observations=observations)))

    outcome = etda("run", "far.json")

    assert outcome.returncode == 0
    assert r"Br\xf8nn" in outcome.stdout


def test_mistakes_give_a_message_and_no_traceback(etda, service, tmp_path):
    (tmp_path / "good.json").write_text(json.dumps(cubic()))
    (tmp_path / "bad.json").write_text(json.dumps(cubic(ensemble_size=1)))
    nowhere = f"http://127.0.0.1:{free_port()}"
    for arguments, word in [
        (["submit", "bad.json", "--url", service.url], "ensemble_size"),
        (["submit", "good.json", "--url", nowhere], nowhere),
        (["run", "absent.json"], "absent.json"),
        (["run", "good.json", "-o", "result.xls"], "suffix"),
    ]:
        outcome = etda(*arguments)
        assert outcome.returncode == 1
        assert word in outcome.stderr
        assert "Traceback" not in outcome.stderr
