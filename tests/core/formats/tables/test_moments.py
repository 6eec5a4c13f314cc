"""Times across a change of the clocks, and to the millisecond."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.core.formats.files import saved, workbook
from tests.core.formats.tables.kit import read

AUTUMN = {
    "America/Chicago": datetime(2023, 11, 5, 5, tzinfo=UTC),
    "Europe/Oslo": datetime(2022, 10, 29, 23, tzinfo=UTC),
    "Australia/Adelaide": datetime(2023, 4, 1, 14, 30, tzinfo=UTC),
}
FORMS = {
    "offset": lambda at: {"Timestamp": at.isoformat()},
    "abbreviation": lambda at: {"Date": f"{at:%d.%m.%Y}", "Time": f"{at:%I:%M %p %Z}"},
    "column": lambda at: {"Zeit": f"{at:%Y/%m/%d %H:%M}", "Zone": at.tzname()},
    "hours": lambda at: {"Date": f"{at:%F %T}", "UTC offset": at.utcoffset() / timedelta(hours=1)},
    "region": lambda at: {"Date": f"{at:%F}", "Uhr": f"{at:%R}", "Ort": at.tzinfo.key},
}


def moments(table):
    return [datetime.fromisoformat(date) for date in table.dates]


@pytest.mark.parametrize("form", FORMS)
def test_times_are_put_on_the_first_rows_clock(save, form):
    for region, start in AUTUMN.items():
        steps = [timedelta(minutes=20 * step + int(save.random.integers(9))) for step in range(12)]
        rows = [FORMS[form]((start + step).astimezone(ZoneInfo(region))) for step in steps]
        columns = {header: [row[header] for row in rows] for header in rows[0]}
        table = read(save.columns(columns | {"Level": save.heads}))
        first = start.astimezone(ZoneInfo(region))
        assert moments(table) == [first.replace(tzinfo=None) + step for step in steps]
        assert table.reading.time_zone == f"UTC{first.isoformat()[-6:]}"


@pytest.mark.parametrize("apart", [True, False])
def test_milliseconds_join_the_time(save, apart):
    counts = sorted(save.random.permutation(4000)[:12].tolist())
    times = [datetime(2022, 6, 13, 23, 59, 58) + timedelta(milliseconds=one) for one in counts]
    columns = {"Date": [f"{one:%m/%d/%Y}" for one in times]}
    columns["Time"] = [f"{one:%T}" if apart else f"{one:%T.%f}"[:-3] for one in times]
    columns |= {"ms": [one % 1000 for one in counts]} if apart else {}
    assert moments(read(save.columns(columns | {"P1": save.heads}))) == times


def test_a_workbooks_time_of_day_joins_its_date(tmp_path):
    at = datetime(2022, 6, 13, 6, 30, 1, 250_000)
    rows = [["Date", "Time", "Level"], [at.date(), at.time(), 5]]
    table = read(saved(tmp_path, workbook(Data=rows)))
    assert (moments(table), table.times) == ([at], None)


@pytest.mark.parametrize(
    ("zones", "cause"),
    [
        (("CST", "UTC"), "line 2: the time zone 'CST' stands for several offsets"),
        (("MEZ", "MESZ"), "is not known"),
        (("+01:00", ""), "line 3: the time has no zone"),
    ],
)
def test_zones_that_cannot_be_compared_are_refused(tmp_path, zones, cause):
    rows = "".join(f"2022-10-30 02:30 {zone},1\n" for zone in zones)
    assert cause in str(read(saved(tmp_path, f"date,level\n{rows}")).reading.obstacles["dates"])


def test_one_zone_is_taken_as_written_whatever_it_is(tmp_path):
    table = read(saved(tmp_path, "date,level\n2022-10-30 02:30 IST,1\n"))
    assert (table.dates, table.reading.time_zone) == (("2022-10-30T02:30:00",), "IST")


def test_levels_below_the_datum_are_no_offsets(tmp_path):
    table = read(saved(tmp_path, "date,w1,TZ\n2022-10-30 02:30,-130,-5.21\n"))
    assert (table.values.tolist(), table.reading.time_zone) == ([-130, -5.21], None)


def test_a_date_at_the_end_of_time_is_named(tmp_path):
    text = "date,level\n2022-10-30 02:30Z,1\n9999-12-31 23:59-05:00,2\n"
    assert "line 3: 9999-12-31" in str(read(saved(tmp_path, text)).reading.obstacles["dates"])
