"""What a draft makes of tables as people keep them."""

import numpy as np
import openpyxl
import pytest

from etda_core import InvalidInputError
from etda_core.drafts import draft
from etda_core.formats.inputs import Inputs, local_files
from etda_core.problem import Problem
from etda_core.spec.draft import DraftRequest
from etda_core.spec.parsing import parse
from etda_core.spec.request import JobRequest
from tests.core.drafts.kit import as_csv, sloping_wells

WELLS = sloping_wells()
NAMED = [[f"W{number}", *row] for number, row in enumerate(WELLS.tolist())]


@pytest.fixture
def drafted(tmp_path):
    def make(text=None, file="wells.csv", **options):
        if text is not None:
            (tmp_path / file).write_text(text)
        found = draft(DraftRequest(file=file, **options), Inputs(local_files(tmp_path)))
        Problem(parse(JobRequest, found.request), Inputs())
        return found

    return make


def says(found, words):
    return any(words in note for note in found.notes)


def test_a_draft_holds_the_wells_and_says_what_it_assumed(drafted):
    found = drafted(as_csv(NAMED, "well,east_m,north_m,head_m"))

    observations = found.request["observations"]
    assert found.columns == {"name": "well", "x": "east_m", "y": "north_m", "value": "head_m"}
    assert observations["names"] == [row[0] for row in NAMED]
    np.testing.assert_array_equal(np.c_[observations["locations"], observations["values"]], WELLS)
    assert observations["assimilate"].count(False) == 6
    assert says(found, "Heads alone fix only relative transmissivity")


def test_held_out_heads_do_not_shape_the_draft(drafted):
    before = drafted(as_csv(WELLS)).request
    changed = WELLS.copy()
    changed[~np.array(before["observations"]["assimilate"]), 2] += 7
    after = drafted(as_csv(changed)).request

    assert after["observations"].pop("values") != before["observations"].pop("values")
    assert after == before


@pytest.mark.parametrize(("length", "head"), [(1e-3, 1e4), (1e3, 1e-3)])
def test_other_units_and_zeros_give_the_same_draft(drafted, length, head):
    usual = drafted(as_csv(WELLS)).request
    scaled = drafted(as_csv((WELLS + np.array([5e5, 6e6, -300])) * [length, length, head])).request

    assert scaled["model"]["grid"]["nx"] == usual["model"]["grid"]["nx"]
    prior, units = (
        scaled["prior"],
        {"log_t": 1, "recharge": head / length**2, "head_northeast": head},
    )
    for name, unit in units.items():
        assert prior[name]["std"] == pytest.approx(unit * usual["prior"][name]["std"], rel=0.05)
    assert prior["log_t"]["range"] == pytest.approx(length * usual["prior"]["log_t"]["range"])
    assert scaled["observations"]["std"] == pytest.approx(head * usual["observations"]["std"])


def test_a_typical_transmissivity_scales_the_recharge_with_it(drafted):
    relative, real = (
        drafted(as_csv(WELLS), transmissivity=t).request["prior"] for t in (None, 100)
    )

    assert np.exp(real["log_t"]["mean"]) == pytest.approx(100, rel=1e-3)
    assert real["recharge"]["std"] == pytest.approx(100 * relative["recharge"]["std"])


def test_a_workbook_gives_what_its_csv_does(drafted, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Survey of 2024"], [], ["Well", "X (m)", "Y (m)", "Head (m)"], *NAMED):
        book.active.append(row)
    book.save(tmp_path / "wells.xlsx")

    assert drafted(file="wells.xlsx").request == drafted(as_csv(NAMED, "well,x,y,head_m")).request


@pytest.mark.parametrize("naming", ["well", "name"])
@pytest.mark.parametrize("days", [("2024-01-01", "2024-07-01"), ("01/02/2024", "01/03/2024")])
def test_a_well_read_twice_gets_its_average(drafted, naming, days):
    rows = [
        [*row[:3], row[3] + step, day]
        for step, day in zip((-1, 1), days, strict=True)
        for row in NAMED
    ]
    found = drafted(as_csv(rows, f"{naming},x,y,head,date"))

    assert found.request == drafted(as_csv(NAMED, "well,x,y,head")).request
    assert says(found, "60 became 30")


def test_rows_that_cannot_be_used_are_left_out_and_named(drafted):
    unfit = {
        "gaps": ["dry", 10, 10, "dry"],
        "lack of a place": ["lost", "", "", 95],
        "bounds": ["low", 20, 20, "<90"],
        "too far": ["far", 5e5, 6e6, 95],
        "slips": ["slip", 30, 30, 953.1],
    }
    found = drafted(as_csv(NAMED + list(unfit.values()), "well,x,y,head"))

    assert found.request == drafted(as_csv(NAMED, "well,x,y,head")).request
    for line, (why, row) in enumerate(unfit.items(), start=32):
        assert any(
            all(part in note for part in (why, row[0], f"line {line}")) for note in found.notes
        )


def test_the_tables_own_errors_and_held_out_wells_are_kept(drafted):
    rows = [[*row, 5 if n == 0 else 0.01, "no" if n == 1 else "yes"] for n, row in enumerate(WELLS)]
    observations = drafted(as_csv(rows, "x,y,head,std,assimilate")).request["observations"]

    assert observations["assimilate"] == [True, False, *[True] * 28]
    assert observations["std"][0] >= 5 > 2 > observations["std"][2] > 0.5


@pytest.mark.parametrize("west", [-101.5, 179.99])
def test_degrees_become_metres(drafted, west):
    degrees = WELLS * [1e-5, 1e-5, 1] + [west, 60, 0]
    degrees[:, 0] = (degrees[:, 0] + 180) % 360 - 180
    found = drafted(as_csv(degrees, "Longitude,Latitude,head"))

    # At 60° north, a degree is 55.8 km of longitude and 111.4 km of latitude.
    extent = np.ptp(found.request["observations"]["locations"], axis=0)
    assert extent == pytest.approx(np.ptp(WELLS[:, :2], axis=0) * [0.558, 1.114], rel=0.01)
    assert says(found, "Degrees became metres")


def test_the_one_column_left_is_the_head_unless_it_is_a_depth(drafted):
    assert drafted(as_csv(WELLS, "x,y,z")).columns["value"] == "z"
    with pytest.raises(InvalidInputError, match="depth"):
        drafted(as_csv(WELLS, "x,y,depth_to_water"))
    assert "is matched as a head" in drafted(columns={"value": "depth_to_water"}).doubts[0]
    with pytest.raises(InvalidInputError, match="is a depth"):
        drafted(as_csv(WELLS, "x,y,Depth (m)"))


@pytest.mark.parametrize("slope", [0, 0.5])
def test_wells_on_a_line_get_an_area_and_a_caution(drafted, slope):
    found = drafted(as_csv(np.c_[WELLS[:, 0], slope * WELLS[:, 0], WELLS[:, 2]]))

    assert found.request["model"]["grid"]["ny"] >= 10
    assert says(found, "near one line")


@pytest.mark.parametrize(("count", "held"), [(3, 0), (4, 0), (5, 1), (5000, 1000)])
def test_few_wells_or_thousands(drafted, count, held):
    found = drafted(as_csv(sloping_wells(count)))

    assert found.request["observations"]["assimilate"].count(False) == held
    assert says(found, "mostly assumption") == (count < 15)
    assert ("method" in found.request) == says(found, "esmda") == (count > 125)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (as_csv(WELLS[:2]), "has heads at 2 places"),
        (as_csv(WELLS * [1, 1, 0]), "the same head"),
        (as_csv(WELLS * [1e20, 1, 1]), "too large"),
        (as_csv(WELLS, "a,b,c"), "'a', 'b', 'c'"),
        (as_csv(WELLS, "a,b,head"), "known as the x and y"),
        (as_csv(WELLS, "lon,lat,head"), "beyond 360°"),
        (as_csv(WELLS, "x,y,drawdown"), "no heads"),
        (as_csv(WELLS, ""), "such as x,y,head"),
        ("PERMX\n 3*100 /\n", "is not a table of wells"),
    ],
    ids=lambda part: part[:20],
)
def test_a_table_that_gives_no_draft_is_refused_with_the_cause(drafted, text, cause):
    with pytest.raises(InvalidInputError, match=cause) as refusal:
        drafted(text)
    assert refusal.value.field == "file"
