"""The example cases and the bare model, run here and through a service after `etda import`."""

import json
import shutil

import numpy as np
import pytest

from etda_service.cli import main
from tests.core.cases.kit import read_table
from tests.core.models.simulators.kit import EXAMPLES
from tests.end_to_end.harness import Served

needs_flow = pytest.mark.skipif(not shutil.which("flow"), reason="OPM Flow is not installed")
CASES = {
    "pest": ["rating.pst", "--members", "6"],
    "ert": ["fivespot.ert", "--members", "8", "--method", "etkf"],
}
BARE = [str(EXAMPLES / "modflow/mfsim.nam"), "--observations", str(EXAMPLES / "modflow/heads.csv")]
BARE += ["--members", "4", "--method", "etkf", "--seed", "0"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cases")


@pytest.fixture(scope="module")
def served(folder):
    for name, (file, *options) in CASES.items():
        shutil.copytree(EXAMPLES / name, folder / name)
        into = ["--into", str(folder / name / "service")]
        assert main(["import", str(folder / name / file), *options, *into]) == 0
    if shutil.which("mf6"):
        assert main(["import", *BARE, "--into", str(folder / "modflow" / "service")]) == 0
    registry = folder / "simulators.toml"
    registry.write_text("\n".join(path.read_text() for path in folder.glob("*/service/*.toml")))
    with Served(folder, workers=2, ETDA_SIMULATORS=registry) as service:
        yield service


@pytest.mark.parametrize("name", ["pest", pytest.param("ert", marks=needs_flow)])
def test_a_case_gives_the_same_posterior_here_and_through_the_service(served, folder, name):
    (file, *options), case = CASES[name], folder / name
    request = str(case / "service" / "request.json")

    assert main(["run", str(case / file), *options, "-o", str(case / "here.npz")]) == 0
    assert main(["submit", request, "--url", served.url, "-o", str(case / "there.npz")]) == 0

    with np.load(case / "here.npz") as here, np.load(case / "there.npz") as there:
        for key in filter(lambda key: key.startswith(("posterior.", "predictions.")), here):
            np.testing.assert_array_equal(here[key], there[key])
        assert np.ptp(here["predictions.prior"], axis=0).min() > 0
    columns = read_table(next(case.glob("*.etda/run-1/posterior.csv")))[1]
    first = {"pest": ["a", "b", "zero"], "ert": ["POROSITY", "VISCOSITY", "PERMX_0"]}[name]
    assert list(columns)[:3] == first


@pytest.mark.skipif(not shutil.which("mf6"), reason="MODFLOW 6 is not installed")
def test_a_bare_model_gives_the_same_posterior_and_its_maps_through_the_service(served, folder):
    here, there = folder / "here.npz", folder / "there.npz"
    request = str(folder / "modflow/service/request.json")

    assert main(["run", *BARE, "--folder", str(folder / "runs"), "-o", str(here)]) == 0
    assert main(["submit", request, "--url", served.url, "-o", str(there)]) == 0

    with np.load(here) as ours, np.load(there) as theirs:
        for key in ("predictions.posterior", "posterior.log_k_multiplier"):
            np.testing.assert_array_equal(ours[key], theirs[key])
    plots = f"/v1/jobs/{served.http.get('/v1/jobs').json()['items'][0]['id']}/plots"
    assert "layer 2 of 2" in served.http.get(f"{plots}/maps.svg?layer=1").text
    assert (
        "Cross-section of horizontal conductivity" in served.http.get(f"{plots}/section.svg").text
    )


@needs_flow
def test_a_misspelt_summary_key_does_not_cost_a_whole_ensemble(served, folder):
    imported = folder / "ert" / "service"
    request = json.loads((imported / "request.json").read_text())
    request["observations"] = {
        "keys": ["WOPR:P9"],
        "dates": ["2020-06-29"],
        "values": [1],
        "std": 1,
    }
    members = np.full((60, 15, 15), 4.6).tolist()
    request["prior"]["PERMX"]["values"] = members
    id = served.client.submit(request | {"ensemble_size": 60, "min_members": 55})["id"]

    message = served.ended(id)["error"]["message"]

    assert "first 3 runs all failed" in message and "no vector 'WOPR:P9'" in message
    assert len(served.http.get(f"/v1/jobs/{id}/logs").json()["items"]) <= 6


def test_an_uploaded_control_file_gives_its_observations_and_runs_nothing(served, tmp_path):
    text = (EXAMPLES / "pest" / "rating.pst").read_text()
    file = served.upload("a.pst", text.replace("python3 -S", f"touch {tmp_path}/ran #").encode())
    predictions = np.random.default_rng(1).normal(1, 1, (5, 7)).tolist()
    id = served.run(
        {
            "model": {"type": "precomputed", "predictions": predictions},
            "prior": {"a": {"type": "ensemble", "values": [1, 2, 3, 4, 5]}},
            "observations": {"file": file},
            "method": {"type": "etkf"},
        }
    )
    assert served.client.result(id)["observations"]["names"][4:6] == ["q5", "flood"]
    assert not (tmp_path / "ran").exists()
