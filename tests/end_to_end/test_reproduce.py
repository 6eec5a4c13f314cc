import re
from dataclasses import replace

import pytest

from etda_service.paper.command import reproduce_at
from etda_service.paper.experiments import QUICK
from etda_service.paper.report import CUBIC_FIGURES, FIGURES, write_report
from etda_service.paper.results import SavedStudy

TINY = replace(
    QUICK,
    name="tiny",
    sizes=(10, 20),
    local_sizes=(10, 20),
    radii=(0.2, 1.2),
    repeats=2,
    large_size=30,
    cubic_sizes=(50, 500),
    reference=200,
    small_reference=2000,
    setups=("informative",),
)


class Interruption(Exception):  # noqa: N818
    pass


class Watched:
    """The real client, but its user gives up while waiting for the second study."""

    def __init__(self, client):
        self.client = client
        self.submitted = []

    def __getattr__(self, name):
        return getattr(self.client, name)

    def submit_study(self, request, **options):
        study = self.client.submit_study(request, **options)
        self.submitted.append((request["name"], study["id"]))
        if len(self.submitted) == 2:
            raise Interruption
        return study


@pytest.fixture(scope="module")
def reproduced(service, tmp_path_factory):
    output, client = tmp_path_factory.mktemp("reproduction"), Watched(service.client)
    with pytest.raises(Interruption):
        reproduce_at(client, output, TINY)
    reproduce_at(client, output, TINY)
    return output, client.submitted


def test_an_interrupted_run_finds_its_study_again_and_repeats_none(reproduced):
    _, submitted = reproduced
    assert submitted[1] == submitted[2]
    names = [name for name, _ in submitted]
    assert len(set(names)) == len(names) - 1 == 8


def test_every_figure_is_drawn(reproduced):
    pictures = list((reproduced[0] / "figures").iterdir())
    assert len(pictures) == len(FIGURES) + len(CUBIC_FIGURES)
    assert all(picture.read_bytes().startswith(b"\x89PNG") for picture in pictures)


def test_every_claim_that_the_sizes_allow_has_a_verdict(reproduced):
    page = (reproduced[0] / "claims.md").read_text(encoding="utf-8")
    verdicts = dict(re.findall(r"^\| ([^|]+) \|[^|]+\| (\*\*\w+|Not measured)", page, re.MULTILINE))
    assert verdicts["Importance sampling on the same ensemble gives ETPF's mean."] == "**Holds"
    unmeasured = [claim for claim, verdict in verdicts.items() if verdict == "Not measured"]
    assert len(verdicts) > 40
    assert all(re.search("large|small|150", claim) for claim in unmeasured)
    assert re.search(r"\| LETKF, informative \| (0.2|1.2) \| (0.2|1.2) \|", page)


def test_a_report_from_some_saved_studies_names_the_missing_ones(reproduced, tmp_path):
    saved = reproduced[0] / "studies" / "tiny" / "cubic-printed.json"
    write_report(tmp_path, TINY, {saved.stem: SavedStudy.model_validate_json(saved.read_bytes())})
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["cubic-densities.png"]
    page = (tmp_path / "claims.md").read_text(encoding="utf-8")
    assert "Not measured: field-informative has not finished." in page
