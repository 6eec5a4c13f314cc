import json
from pathlib import Path

import pytest

from tests.project.compatibility.comparison import BREAKS
from tests.project.compatibility.surface import surface

RECORDS = sorted(Path(__file__).parent.glob("releases/*/*.json"))


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_all_that_a_release_offered_is_still_offered(record, today):
    breaks = list(BREAKS[record.stem](json.loads(record.read_text()), today[record.stem]))
    assert not breaks, "\n".join(breaks)


def test_every_part_of_the_surface_is_recorded(today):
    assert {record.stem for record in RECORDS} == set(today) == set(BREAKS)
