"""The package away from the checkout. Its dependencies are this environment's."""

import subprocess
import sys

import pytest

from tests.end_to_end.harness import ROOT


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_serves_the_demo_job(source, start_service, tmp_path):
    if source == "wheel":
        build = [sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT]
        subprocess.run(build, check=True, capture_output=True)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site = tmp_path / "site"
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, package]
    subprocess.run(install, check=True, capture_output=True)
    folders = {path.name for path in site.iterdir() if not path.name.endswith(".dist-info")}
    assert folders == {"bin", "etda_core", "etda_worker", "etda_service"}

    service = start_service(command=[str(site / "bin/etda")], PYTHONPATH=site)
    id = service.run(service.client.example("field-informative"))

    assert service.client.arrays(id)["posterior.log_k"].shape == (1000, 50, 50)
    assert "<title>etda" in service.http.get("/").text
    assert service.http.get(f"/v1/jobs/{id}/report").is_success
