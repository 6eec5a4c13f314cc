from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from etda_core.errors import LimitError
from etda_core.formats.contents import ObservationOptions
from etda_core.formats.reading import describe
from tests.core.formats.files import LIMITS, array_of, observations_of, refusal, saved, workbook


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", ["wide", "wide in German", "workbook", "smp"])
def test_a_series_comes_back_as_it_was_written(tmp_path, form, seed):
    rng = np.random.default_rng(seed)
    wells = ["w1", "102", "B-3"]
    moments = [
        datetime(2020, 1, 13) + timedelta(minutes=int(m)) for m in rng.permutation(10**5)[:8]
    ]
    values = np.where(rng.random((8, 3)) < 0.2, np.nan, rng.normal(10, 3, (8, 3)).round(2))
    rows = [
        (when, [None if np.isnan(v) else v for v in row])
        for when, row in zip(moments, values.tolist(), strict=True)
    ]
    expected = [
        (well, when, v) for when, row in rows for well, v in zip(wells, row, strict=True) if v
    ]
    if form == "smp":
        content = "".join(f" {w}\t{when:%d/%m/%Y  %H:%M:%S} {v}\r\n" for w, when, v in expected)
    elif form == "workbook":
        content = workbook(Data=[["Timestamp", *wells], *([when, *row] for when, row in rows)])
    else:
        lines = [
            f"{when:%Y-%m-%d,%H:%M}," + ",".join(str(v or "") for v in row) for when, row in rows
        ]
        content = "\n".join(["Logger 7", "", "DATE,TIME," + ",".join(wells), *lines, "Note: raw"])
        if form != "wide":
            content = content.replace(",", ";").replace(".", ",").encode("utf-16")
    table = observations_of(saved(tmp_path, content))
    found = zip(table.keys, map(datetime.fromisoformat, table.dates), table.values, strict=True)
    assert list(found) == expected


def test_a_numeric_time_gives_times_and_wells_may_be_numbers(tmp_path):
    table = observations_of(saved(tmp_path, "Time (d),101,102,remark\n0.5,1,<2,ok\n1.5,dry,4,\n"))
    assert table.names == ("101@0.5", "102@0.5", "102@1.5")
    assert (table.times.tolist(), table.relations) == ([0.5, 0.5, 1.5], ("=", "<", "="))
    assert (table.reading.unused, table.as_stated().keys) == (("remark",), ("101", "102", "102"))


def test_what_a_long_table_merely_offers_is_optional(tmp_path):
    table = observations_of(saved(tmp_path, "well,time,layer,drawdown\nA,1,0,2\nA,2,0,3\n"))
    assert (table.keys, table.layers, table.kinds) == (("A", "A"), (0, 0), ("drawdown",) * 2)
    assert table.as_stated().columns.keys().isdisjoint({"keys", "times", "layers"})


def test_a_commented_header_with_units_is_a_header(tmp_path):
    table = observations_of(saved(tmp_path, "# time (d), head (m)\n0.1 -0.04\n0.2 -0.08\n"))
    assert (table.times.tolist(), table.values.tolist()) == ([0.1, 0.2], [-0.04, -0.08])


def test_the_order_of_a_sample_files_dates_is_asked_for(tmp_path):
    source = saved(tmp_path, "w1 01/02/2020 00:00:00 1\nw1 01/03/2020 06:00:00 2 x\n")
    assert describe(source, LIMITS).format == "smp"
    assert "day_first" in refusal(observations_of, source)
    table = observations_of(source, options=ObservationOptions(day_first=True))
    assert table.dates == ("2020-02-01",)
    assert table.reading.skipped == ("'w1' (line 2): it is flagged 'x'",)


def test_a_reading_without_a_date_is_refused(tmp_path):
    source = saved(tmp_path, "date,w1,w2\n2020-01-01,1,2\n,3,4\n")
    assert "line 3: the empty cell in column 'date'" in refusal(observations_of, source)


def test_every_cell_of_a_wide_table_counts_towards_the_limit(tmp_path):
    source, limits = saved(tmp_path, "time,a,b\n1,1,1\n2,2,2\n"), replace(LIMITS, observations=3)
    assert "MAX_OBSERVATIONS" in refusal(observations_of, source, limits=limits, kind=LimitError)


@pytest.mark.parametrize(
    "members", [["0", "1", "2", "3"], ["0", "1", "2", "base"], ["1", "7", "8", "9"]]
)
@pytest.mark.parametrize("heading", ["var_name", "parnme"])
def test_an_ensemble_with_a_column_for_each_member_is_turned(tmp_path, heading, members):
    values = np.random.default_rng(0).standard_normal((4, 3))
    rows = [",".join([name, *map(str, row)]) for name, row in zip("abc", values.T, strict=True)]
    source = saved(tmp_path, "\n".join([",".join([heading, *members]), *rows]))
    array = array_of(source)
    np.testing.assert_array_equal(array.values, values)
    assert (array.row_names, array.column_names) == (tuple(members), ("a", "b", "c"))
    np.testing.assert_array_equal(array_of(source, "B").values, values[:, 1])
    assert describe(source, LIMITS).shape == [4, 3]


def test_a_loggers_other_columns_are_no_wells(tmp_path):
    text = "No,Date,w1,Temp (°C),w2,w1_std,error\n1,2020-01-01T06:00Z,10,8.5,9,0.1,0.5\n"
    table = observations_of(saved(tmp_path, text))
    assert table.names == ("w1@2020-01-01T06:00:00", "w2@2020-01-01T06:00:00")
    assert (table.values.tolist(), table.std.tolist()) == ([10, 9], [0.1, 0.5])
    assert table.reading.unused == ("No", "Temp (°C)")


def test_a_table_may_have_a_column_for_each_date(tmp_path):
    text = "Well;x;y;31.01.2020;29.02.2020\nw1;1;2;10,5;dry\nw2;3;4;9;<8\nSource: a survey\n"
    table = observations_of(saved(tmp_path, text))
    assert table.names == ("w1@2020-01-31", "w2@2020-01-31", "w2@2020-02-29")
    assert (table.values.tolist(), table.relations) == ([10.5, 9, 8], ("=", "=", "<"))
    assert table.locations.tolist() == [[1, 2], [3, 4], [3, 4]]


@pytest.mark.parametrize("date", ["13-Jan-20", "1/13/20"])
def test_a_year_may_have_two_digits(tmp_path, date):
    assert observations_of(saved(tmp_path, f"date,w1\n{date},1\n")).dates == ("2020-01-13",)


def test_a_short_date_that_may_start_with_the_year_is_asked_about(tmp_path):
    assert "day_first" in refusal(observations_of, saved(tmp_path, "date,w1\n13/01/20,1\n"))


def test_a_logger_of_depths_is_not_taken_for_heads(tmp_path):
    table = observations_of(saved(tmp_path, "date,w1 (m bgl)\n2020-01-01,3\n"))
    assert table.values is None
    assert "is a depth below ground" in str(table.reading.obstacles["values"])
