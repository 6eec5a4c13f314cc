"""The right table in a file, and the right wells in a table of places."""

from dataclasses import replace

import pytest

from etda_core.formats.contents import ObservationOptions
from etda_core.formats.reading import describe, read_site_locations
from tests.core.formats.files import LIMITS, array_of, refusal, saved, workbook
from tests.core.formats.tables.kit import read

DATES = [f"2021-03-{day + 10} 06:00" for day in range(12)]
ABOVE = {
    "nothing": [],
    "settings": [["[Logger]"], *([f"Channel {n} range = {n}.5 cm"] for n in range(120)), [12]],
    "pairs": [["Site", "North"], ["Mode", "manual"], ["Samples", 12], ["Remark", "none so far"]],
    "sites": [
        ["Well", "X", "Y", "Drilled"],
        *([f"W{n}", n, 5, "1990-01-31"] for n in range(70)),
        [],
    ],
}


@pytest.mark.parametrize("above", ABOVE)
@pytest.mark.parametrize(
    "formats", [[], [["20d", "14n", "10s"]], [["TS", "metres", ""], ["", "Smp", ""]]]
)
def test_the_readings_are_found_among_all_else(save, above, formats):
    rows = [[date, head, "ok"] for date, head in zip(DATES, save.heads.tolist(), strict=True)]
    header = ["Date", "Level", "Flag"]
    source = save.rows([*ABOVE[above], header, *formats, *rows, ["END OF DATA FILE"]])
    table = read(source)
    assert table.values.tolist() == save.heads.tolist()
    assert table.dates[0] == "2021-03-10T06:00:00"
    assert (table.reading.skipped, table.reading.doubts) == ((), ())
    assert describe(source, LIMITS).keys == list(map(save.case, header))


def test_the_users_header_finds_the_table_and_joined_files_are_one(save):
    first, second = (
        [["Well", "Date", name], *zip(save.names, DATES, values.tolist(), strict=True)]
        for name, values in (("Head", save.heads), ("Level", save.depths))
    )
    source = save.rows([*first, [], *second])
    assert "and not the one on line" in read(source).reading.doubts[0]
    named = read(source, {"value": "head"})
    assert (named.values.tolist(), named.reading.doubts) == (save.heads.tolist(), ())
    assert read(save.rows(first + first)).values.tolist() == save.heads.tolist() * 2


def test_a_well_without_numbers_starts_no_table(tmp_path):
    text = "well,x,y,head\na,1,2,3\n\nNorth,lost,gone,dry\nb,4,5,6\n"
    assert read(saved(tmp_path, text)).values.tolist() == [3, 6]


def test_a_setting_shows_the_decimal_mark_and_a_version_does_not(tmp_path):
    text = "Version: 11.0\n{}\nDate;Level\n2021-03-15;312,400\n"
    assert read(saved(tmp_path, text.format("Range =1750,000 cm"))).values.tolist() == [312.4]
    assert "is ambiguous" in refusal(read, saved(tmp_path, text.format("")))


def test_a_sheet_is_chosen_by_name_or_by_the_users_header(tmp_path):
    source = saved(tmp_path, workbook(Spring=[["head"], [1]], Autumn=[["head", "h2"], [2, 3]]))
    autumn = replace(source, sheet="AUTUMN")
    assert describe(source, LIMITS).sheets == ["Spring", "Autumn"]
    assert [read(one).values[0] for one in (source, autumn)] == [1, 2]
    assert read(source, {"value": "h2"}).values[0] == array_of(autumn, "h2").values[0] == 3
    assert "Its sheets are 'Spring', 'Autumn'" in refusal(read, replace(source, sheet="May"))
    assert "no workbook" in refusal(read, saved(tmp_path, "head\n1\n", sheet="May"))


@pytest.mark.parametrize("heading", ["", "Messstelle"])
@pytest.mark.parametrize("wells", [["North", "East"], ["North", "Rain", "X"], ["101", "102"]])
def test_places_are_found_by_the_names_that_match(save, heading, wells):
    count = len(wells)
    listed = {"id": save.names[:count], "x": save.x[:count], "y": save.y[:count], heading: wells}
    listed = dict(reversed(listed.items())) if not heading else listed
    places = save.columns({header: cells[::-1] for header, cells in listed.items()})
    source = save.rows([["Date", *wells], ["2020-01-31", *save.heads[:count].tolist()]])
    table = read(source, places=places)
    located = read_site_locations(places, table.sites, LIMITS, ObservationOptions(), of_series=True)
    assert table.values.tolist() == save.heads[:count].tolist()
    assert located.locations[:, 0].tolist() == save.x[:count]


def test_the_readings_name_their_wells_under_any_header(save):
    places = save.wells({"Aquifer": ["Chalk"] * 12})
    source = save.columns({"Rock": ["Chalk"] * 12, "Puits": save.names, "Level": save.heads})
    assert read(source, places=places).sites == tuple(map(save.case, save.names))
