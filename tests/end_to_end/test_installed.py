"""The package away from the checkout. Its dependencies are this environment's."""

import subprocess
import sys

import pytest

from tests.end_to_end.harness import ROOT


def install(package, site):
    command = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", "--target"]
    subprocess.run([*command, site, package], check=True, capture_output=True)
    folders = {path.name for path in site.iterdir() if not path.name.endswith(".dist-info")}
    assert folders == {"bin", "etda_core", "etda_worker", "etda_service"}


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_it_installs_from_git_with_its_web_page(tmp_path):
    install(f"git+{ROOT.as_uri()}", tmp_path)
    assert (tmp_path / "etda_service/web/index.html").is_file()


def test_an_installed_wheel_serves_the_demo_job(start_service, tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    install(*tmp_path.glob("*.whl"), site := tmp_path / "site")

    service = start_service(command=[str(site / "bin/etda")], PYTHONPATH=site)
    id = service.run(service.client.example("field-informative"))

    assert service.client.arrays(id)["posterior.log_k"].shape == (1000, 50, 50)
    assert "<title>etda" in service.http.get("/").text
    assert service.http.get(f"/v1/jobs/{id}/report").is_success
