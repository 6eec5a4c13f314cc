import json

import numpy as np
import pytest

from etda_service.cli import main
from tests.sample_requests import cubic

NAME = "<script>\x1b[2J=1+1"


@pytest.fixture
def etda(service, capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("ETDA_URL", service.url)
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        assert main(arguments) == code
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in arguments else err if code else out

    return run


@pytest.fixture(scope="module")
def finished(service):
    return service.run(cubic(name=NAME))


def test_jobs_and_status_show_a_name_as_text_and_the_verdict(etda, service, finished):
    listing, status = etda("jobs", "--status", "succeeded"), etda("status", finished[:10].upper())

    assert f"{finished}  succeeded" in listing
    assert "<script>?[2J=1+1" in listing
    assert "\x1b" not in listing + status
    assert "The data are fitted" in status
    assert etda("status", finished, "--json") == service.client.job(finished)
    assert len(etda("jobs", "--limit", "1", "--json")) == 1


def test_fetch_saves_chosen_arrays_or_the_report(etda, service, finished, tmp_path):
    keys = ("--keys", "posterior.u,weights")
    etda("fetch", finished[:10], "-o", "few.npz", *keys, "--precision", "single")
    assert etda("fetch", finished, "-o", "report.html", "--json")["saved"] == "report.html"

    expected = service.client.arrays(finished, keys=["posterior.u", "weights"])
    with np.load(tmp_path / "few.npz") as found:
        assert set(found) - {"format_version"} == {"posterior.u", "weights"}
        np.testing.assert_array_equal(found["posterior.u"], np.float32(expected["posterior.u"]))
    report = (tmp_path / "report.html").read_text()
    assert report.index("The data are fitted") < report.index("Warnings")
    assert "<script>" not in report
    assert "--keys" in etda("fetch", finished, "-o", "result.csv", *keys, code=1)


def test_a_job_is_cancelled_and_deleted_by_the_start_of_its_id(etda, service):
    id = service.client.submit(cubic(model={"type": "external"}))["id"]

    assert "no result" in etda("fetch", id[:10], "-o", "result.npz", code=1)
    assert etda("logs", id[:10], "--json") == []
    assert etda("cancel", id[:10], "--json")["status"] == "cancelled"
    assert etda("delete", id[:10], "--json") == {"id": id, "deleted": True}
    assert "no job" in etda("status", id[:10], code=1)


def test_a_start_that_is_not_unique_deletes_nothing(etda, service):
    starts = {}
    while (id := service.client.submit(cubic(ensemble_size=2))["id"])[0] not in starts:
        starts[id[0]] = id

    assert "ambiguous" in etda("delete", id[0], code=1)
    assert "no job" in etda("delete", "", code=1)
    assert all(service.client.job(one) for one in (id, starts[id[0]]))
