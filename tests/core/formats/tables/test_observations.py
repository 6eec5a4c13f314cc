from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from etda_core.errors import LimitError
from tests.core.formats.files import LIMITS, observations_of, refusal, saved, workbook


def test_every_role_is_found_by_its_usual_header(tmp_path):
    text = (
        "Name,X [m],Y [m],Z,Value (m),Std. dev.,Kind,Assimilate,Key,Date,Index,Remark\n"
        "a,1,2,3,4,0.5,Log permeability,TRUE,WOPR:P1,2021-03-31,,x\n"
        "b,,,,5,,,no,out.txt,,7,y\n"
    )
    table = observations_of(saved(tmp_path, text))
    assert table.values.tolist() == [4, 5]
    np.testing.assert_array_equal(table.std, [0.5, np.nan])
    np.testing.assert_array_equal(table.locations, [[1, 2, 3], [np.nan] * 3])
    assert table.assimilate.tolist() == [True, False]
    assert (table.names, table.kinds) == (("a", "b"), ("log_permeability", "head"))
    assert (table.keys, table.dates) == (("WOPR:P1", "out.txt"), ("2021-03-31", None))
    assert table.indices == (None, 7)


def test_named_columns_take_the_place_of_the_usual_ones(tmp_path):
    source = saved(tmp_path, "well,value,head_m,error\nA,1,2,3\n")
    table = observations_of(source, value="HEAD_M", x="value", y="error")
    assert (table.values.tolist(), table.locations.tolist()) == ([2], [[1, 3]])
    assert (table.std, table.names) == (None, ("A",))
    assert "has no column 'h'. Its columns are 'well'" in refusal(
        observations_of, source, value="h"
    )


def test_a_pest_weight_is_one_over_std_and_zero_is_not_assimilated(tmp_path):
    text = "obsnme,obsval,weight,obgnme\nh1,1.5,4,heads\nh2,2.5,0,less_than\n"
    table = observations_of(saved(tmp_path, text))
    np.testing.assert_array_equal(table.std, [0.25, np.nan])
    assert table.assimilate.tolist() == [True, False]


@pytest.mark.parametrize(
    ("column", "mark", "relation", "value"),
    [
        ("obgnme", "L_flow", "<", 2),
        ("obgnme", "less_than", "<", 2),
        ("obgnme", ">@heads", "<", 2),
        ("obgnme", "greater_h", ">", 2),
        ("obgnme", "<@heads", ">", 2),
        ("less_than", "3", "<", 3),
        ("greater_than", "3", ">", 3),
        ("qualifier", "<", "<", 2),
    ],
)
def test_inequalities_are_read_as_pestpp_reads_them(tmp_path, column, mark, relation, value):
    text = f"obsnme,obsval,weight,{column}\nh1,1,1,\nh2,2,1,{mark}\nh3,5,0,{mark.strip('<')}\n"
    table = observations_of(saved(tmp_path, text))
    assert (table.relations[:2], table.values.tolist()) == (("=", relation), [1, value, 5])


def test_a_value_after_a_sign_is_a_bound(tmp_path):
    table = observations_of(saved(tmp_path, "name;value\na;1,5\nb;<0,5\nc;>= 3\nd;≤2\ne;<LOD\n"))
    assert (table.values.tolist(), table.relations) == ([1.5, 0.5, 3, 2], ("=", "<", ">", "<"))
    assert table.reading.skipped == ("'e' (line 6): '<LOD' is no value",)


@pytest.mark.parametrize(
    "dates",
    [
        ("2021-02-03 00:00:00", "2021/3/31"),
        ("03.02.2021", "31 Mar 2021"),
        ("03/02/2021", "31/03/2021"),
        ("2/3/2021", "3/31/2021"),
        ("3 'FEB' 2021", "31-Mar-2021"),
    ],
)
def test_dates_as_people_write_them_become_iso(tmp_path, dates):
    text = "key,date,value\n" + "".join(f"FOPR,{date},1\n" for date in dates)
    assert observations_of(saved(tmp_path, text)).dates == ("2021-02-03", "2021-03-31")


def test_a_workbooks_dates_keep_their_time(tmp_path):
    rows = [["key", "date", "value"], ["FOPR", datetime(2021, 2, 3, 12), 1]]
    assert observations_of(saved(tmp_path, workbook(Data=rows))).dates == ("2021-02-03T12:00:00",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("key,date,value\nF,03/02/2021,1\n", "line 2: the date '03/02/2021' is ambiguous"),
        ("key,date,value\nF,2021-02-30,1\n", "line 2: '2021-02-30' is not a date"),
        ("key,date,value\nF,2021-02-03T00:00Z,1\n", "time zone"),
        ("name,value\nh,1\nH,2\n", "line 3: the observation name 'H' is a duplicate"),
        ("name,value\na,1\nb,2 m\n", "line 3: '2 m' in column 'value' is not a number"),
        ("name,value,std\na,dry,1\nb,NA,1\n", "has no value in column 'value', only gaps"),
        ("obsval,less_than,greater_than\n1,2,0\n", "is a second bound on one observation"),
        ("value,std\n1,1\n2,0\n", "line 3: '0' in column 'std' is not a positive error"),
        ("value,weight\n1,-1\n", "line 2: '-1' in column 'weight' is not a weight"),
        ("value,std\nm,%\n1,5\n", "line 2: '%' in column 'std' gives the errors in per cent"),
        ("value,std,error\n1,1,2\n", "each of 'std', 'error' could be the std"),
        ("value,assimilate\n1,maybe\n", "'maybe' in column 'assimilate' is not true or false"),
        ("value,x\n1,1\n", "has x coordinates but no y"),
        ("value,x,y\n1,1,1\n1,,1\n", "line 3: the empty cell in column 'x'"),
        ("key,index,value\nF,1.5,1\n", "'1.5' in column 'index' is not an index"),
        ("x y value\n1 2 3\n4 5\n", "line 3: the row has 2 cells where the header has 3"),
        ("a,b\n1,2\n", "none of the columns 'a', 'b'"),
        ("1,2\n", "has no header row"),
        ("PERMX\n1 /\n", "not a table of observations"),
    ],
)
def test_a_fault_is_named(tmp_path, text, message):
    assert message in refusal(observations_of, saved(tmp_path, text))


def test_an_empty_column_is_passed_over_unless_it_was_asked_for(tmp_path):
    source = saved(tmp_path, "value,assimilate\n1,\n2,\n")
    assert observations_of(source).assimilate is None
    assert "line 2: the empty cell" in refusal(observations_of, source, assimilate="assimilate")


def test_a_point_in_a_workbooks_text_is_doubted_beside_decimal_commas(tmp_path):
    def sheet(x, value):
        return saved(tmp_path, workbook(Data=[["x", "y", "value"], [5, 5, 5], [x, 2, value]]))

    assert "line 3: the text '1.883' is ambiguous" in refusal(
        observations_of, sheet("1.883", "8,5")
    )
    assert observations_of(sheet(1.883, "8,5")).locations[1, 0] == 1.883
    assert observations_of(sheet("1.883", "8.5")).locations[1, 0] == 1.883


def test_an_error_in_per_cent_is_not_taken_as_absolute(tmp_path):
    assert observations_of(saved(tmp_path, "value,std (%)\n1,5\n")).std is None


def test_too_many_observations_are_refused(tmp_path):
    source, limits = saved(tmp_path, "value\n1\n2\n3\n"), replace(LIMITS, observations=2)
    assert "MAX_OBSERVATIONS" in refusal(observations_of, source, limits=limits, kind=LimitError)
