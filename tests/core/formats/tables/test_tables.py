import io
from dataclasses import replace

import numpy as np
import pytest

from etda_core.errors import LimitError
from etda_core.formats.reading import describe, read_array
from tests.core.formats.files import LIMITS, array_of, refusal, saved, workbook, written

CLEAN = "real_name,Höhe,k\n0,1250.5,-2\nbase,0.25,3e-3\n"
VALUES = [[1250.5, -2], [0.25, 0.003]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SPACED = CLEAN.replace(",", "   ")
NAN = np.nan
SAVED_FORMS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": SPACED,
    "spaces and decimal commas": SPACED.replace(".", ","),
    "spaces under a title": "Prior ensemble of the north field\n" + SPACED,
    "padded": CLEAN.replace(",", " , "),
    "quoted": '"real_name","Höhe","k"\n"0","1,250.5","-2"\n"base","0.25","3e-3"\n',
    "quoted decimal commas": 'real_name,Höhe,k\n0,"1250,5",-2\nbase,"0,25","0,003"\n',
    "semicolons": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1250", "1.250"),
    "thousands spaces": SEMICOLONS.replace("1250", "1\u00a0250").encode("cp1252"),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "title": "Prior ensemble,,\n,,\n" + CLEAN,
    "details": "# Exported\nSite:,North\n" + CLEAN,
    "group names": "Ids,Values,\n" + CLEAN,
    "units": CLEAN.replace("k\n", "k\n-,m,[mD]\n"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n  \n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "remarks": "real_name,Höhe,remark,k\n0,1250.5,good,-2\nbase,0.25,,3e-3\n",
    "names last": "Höhe,k,REAL_NAME\n1250.5,-2,0\n0.25,3e-3,base\n",
    "two indexes": ",real_name,Höhe,k\n0,0,1250.5,-2\n1,base,0.25,3e-3\n",
    "fortran and typography": CLEAN.replace("3e-3", "3.0D-03").replace("-2", "−２"),
}


def check_is_clean(table):
    np.testing.assert_array_equal(table.values, VALUES)
    assert table.row_names == ("0", "base")
    assert table.column_names == ("Höhe", "k")


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_table_as_people_save_it_reads_like_a_clean_one(tmp_path, form):
    source = saved(tmp_path, SAVED_FORMS[form], "no extension")
    check_is_clean(array_of(source))
    assert describe(source, LIMITS).shape == [2, 2]


def test_a_workbook_with_notes_and_margins_reads_like_a_clean_table(tmp_path):
    rows = [[], [None, "Prior"], [None, "real_name", "Höhe", "k"], [None, 0, 1250.5, "-2"], []]
    rows.append([None, "base", "0,25", 0.003])
    source = saved(tmp_path, workbook(Notes=[["Made by"], ["us"]], Prior=rows))
    check_is_clean(array_of(source))
    assert describe(source, LIMITS).sheet == "Prior"


@pytest.mark.parametrize(
    ("text", "values", "rows", "columns"),
    [
        ("1,2\n3,4\n", [[1, 2], [3, 4]], None, None),
        ("1.5\n", [[1.5]], None, None),
        ("A title\n1.5,2,3\n", [[1.5, 2, 3]], None, None),
        ("0,5 100,25\n1,5 200,75\n", [[0.5, 100.25], [1.5, 200.75]], None, None),
        ("head\n1,5\n2\n", [[1.5], [2]], None, ("head",)),
        ('h\n1.5\n""\n2\n', [[1.5], [NAN], [2]], None, ("h",)),
        ("real_name,a\n007,1\n2,2\n", [[1], [2]], ("007", "2"), ("a",)),
        (",a\n4,1\n2,2\n", [[1], [2]], ("4", "2"), ("a",)),
        ("real_name,1,2\n0,3,4\n", [[3, 4]], ("0",), ("1", "2")),
        ("id,a\n0.1,1\n0.2,2\n", [[0.1, 1], [0.2, 2]], None, ("id", "a")),
        ("w1,1\nw2,2\n", [[1], [2]], ("w1", "w2"), None),
        ("Site report\nWell name,h\nWell A,1\n", [[1]], ("Well A",), ("h",)),
        ("a\tb\tc\n1\t\t3\n4\t5\t6\n", [[1, NAN, 3], [4, 5, 6]], None, ("a", "b", "c")),
        ("a,b\nNaN,#DIV/0!\n1\n2,-inf\n", [[NAN, NAN], [1, NAN], [2, -np.inf]], None, ("a", "b")),
        ("real_name,a,b\n0\n1,2,3\n", [[NAN, NAN], [2, 3]], ("0", "1"), ("a", "b")),
        ("real_name a b\n0 1 2\n1 3\n", [[1, 2], [NAN, NAN]], ("0", "1"), ("a", "b")),
        ("nan,nan\n1,2\n", [[NAN, NAN], [1, 2]], None, None),
    ],
)
def test_names_and_gaps_are_told_from_numbers(tmp_path, text, values, rows, columns):
    table = array_of(saved(tmp_path, text))
    np.testing.assert_array_equal(table.values, np.array(values, dtype=float), strict=True)
    assert (table.row_names, table.column_names) == (rows, columns)


@pytest.mark.parametrize("index", [True, False])
def test_pandas_column_numbers_are_neither_a_member_nor_names(tmp_path, index):
    import pandas

    values = np.random.default_rng(0).random((4, 3))
    table = array_of(saved(tmp_path, pandas.DataFrame(values).to_csv(index=index)))
    np.testing.assert_array_equal(table.values, values)
    assert table.column_names is None


def test_numpy_commented_header_names_the_columns(tmp_path):
    table = array_of(saved(tmp_path, written(np.savetxt, np.eye(2), header="a b")))
    assert table.column_names == ("a", "b")
    np.testing.assert_array_equal(table.values, np.eye(2))


def test_a_column_is_found_in_any_case_with_its_row_names(tmp_path):
    column = array_of(saved(tmp_path, CLEAN), "HÖHE")
    assert column.values.tolist() == [1250.5, 0.25]
    assert column.row_names == ("0", "base")


def test_a_column_is_read_despite_faults_and_repeated_labels_beside_it(tmp_path):
    column = array_of(saved(tmp_path, "well,h,q\nA,1,2\nA,3,dry\nB,4,5\n"), "h")
    assert (column.values.tolist(), column.row_names) == ([1, 3, 4], None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n\n3,x\n", "data.csv, line 4: 'x' in column 'b' is not a number"),
        ("n,b\nw,about 3\nv,4\nu,5\n", "line 2: 'about 3' in column 'b' is not a number"),
        ("a,b\n1.5 m,2\n2.5 m,3\n", "line 2: '1.5 m' in column 'a' is not a number"),
        ("a,b\n1,2\n1_0,3\n", "'1_0' in column 'a' is not a number"),
        ("a,A\n1,2\n", "line 1: the column name 'A' is a duplicate"),
        ("real_name,a\nBase,1\nbase,2\n", "line 3: the row name 'base' is a duplicate"),
        ("a,b\n1,5,2,5\n", "line 2: the row has 4 cells where the header has 2"),
        ("head (m) k\n1 2\n", "line 2: the row has 2 cells where the header has 3"),
        ("a,,b\n1,2,3\n", "column 2 has values but no name"),
        ("a;b\n1,5;2\n2.5;3\n", "line 3: '2.5' in column 'a' does not have the file's decimal"),
        ('n,a\n"w,1\nv,2\n', "line 2: a quotation mark is not closed"),
        ("n,a\nw,1\nv,2\nTotal,3\n", "line 4: the last row, 'Total', looks like a row of totals"),
        ("a,b\n", "holds no rows of data"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, text, message):
    assert message in refusal(array_of, saved(tmp_path, text))


@pytest.mark.parametrize(("cell", "other"), [("1.250", ","), ("1,250", ".")])
def test_a_mark_that_may_be_for_thousands_needs_the_users_word(tmp_path, cell, other):
    source = saved(tmp_path, f"a;b\n{cell};2\n")
    message = refusal(describe, source, LIMITS)
    assert f"line 2: '{cell}' in column 'a' is ambiguous" in message
    assert "?decimal=" in message
    assert array_of(replace(source, decimal=cell[1])).values[0, 0] == 1.25
    assert array_of(replace(source, decimal=other)).values[0, 0] == 1250


def test_a_number_far_below_settles_the_decimal_mark(tmp_path):
    source = saved(tmp_path, "a;b\n" + "1,250;2\n" * 500 + "1;0,5\n")
    assert array_of(source, "a").values[0] == 1.25


def test_a_code_page_is_asked_for_only_if_a_name_needs_it(tmp_path):
    remark = saved(tmp_path, "h,remark\n1,скважина\n".encode("cp1251"))
    assert array_of(remark).values.tolist() == [[1]]
    name = saved(tmp_path, "напор,k\n1,2\n".encode("cp1251"))
    assert "line 1" in refusal(describe, name, LIMITS)
    assert "?encoding=" in refusal(array_of, name)
    assert array_of(replace(name, encoding="cp1251")).column_names == ("напор", "k")
    assert "not a known encoding" in refusal(array_of, replace(name, encoding="zip"))


def test_the_summary_of_a_wide_table_is_short(tmp_path):
    stream = io.StringIO()
    header = ",".join(f"k{column}" for column in range(20_000))
    np.savetxt(stream, np.ones((2, 20_000)), "%d", ",", header=header, comments="")
    summary = describe(saved(tmp_path, stream.getvalue()), LIMITS)
    assert (summary.shape, summary.key_count) == ([2, 20_000], 20_000)
    assert len(summary.model_dump_json()) < 10_000


@pytest.mark.parametrize("limit", ["unpacked_bytes", "cells"])
def test_a_wide_header_over_short_rows_cannot_claim_memory(tmp_path, limit):
    text = ",".join(f"k{column}" for column in range(1000)) + "\n1,2" * 1000
    limits = replace(LIMITS, **{limit: 900})
    message = refusal(read_array, saved(tmp_path, text), None, limits, kind=LimitError)
    assert f"ETDA_MAX_{limit.upper()}" in message
