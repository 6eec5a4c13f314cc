from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from etda_core.errors import EtdaError, FormatError
from etda_core.formats.contents import SourceFile
from etda_core.models.simulators.predictions import PredictionReader
from etda_core.models.simulators.text import parse_number, read_numbers, read_pairs
from tests.core.models.simulators.kit import NAMED, NUMBERS, observe, register

THREE = {"names": ["h1", "WOPR:P1", "well 2"]}


def read(folder, content, *outputs, **observations):
    (folder / "out.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    simulator = register(folder, outputs=list(outputs))
    return PredictionReader(simulator.outputs, observe(**observations)).read(folder).tolist()


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("1.5\n-200\n0.003\n", {}),
        ("  0.15D+01 -2.0d2\r\n\r\n  .3E-02\r\n\x1a", {}),
        ("# heads\n1.5 ! first\n-- more\n-200. // second\n% last\n3e-3", {}),
        ("1.5,-200,0.003,\n,,\n", {}),
        ('"1.5";"-200";"0.003"', {}),
        ("1.500E+00-2.000E+02 0.300-002", {}),
        ("1.5\r-200\r0.003".encode("utf-8-sig"), {}),
        ("1.5\t-200\t0.003".encode("utf-16"), {}),
        ("# µm\n1.5 -200 0.003".encode("cp1252"), {}),
        ("\t1.5\t-200\n\t0.003\t", {}),
        ("1.5, -200,\n0.003", {}),
        ("1,5;-200;0,003", {"decimal": ","}),
        ("well, head\nA, 1.5\nB, -200\nC, 0.003", {"skip_lines": 1, "column": 1}),
        ("Run 3 head\n\nHead (m),well\n1.5,well 1\n-200,B\n0.003,C", {"column": "head (m)"}),
        ("#  t  head\n   d  m\n1 1.5\n2 -200\n3 3d-3", {"column": "HEAD", "skip_lines": 1}),
        ("A\t\t1.5\n\t7\t-200\nC\t8\t0.003", {"column": 2}),
    ],
)
def test_numbers_read_alike_however_they_are_written(tmp_path, content, options):
    assert read(tmp_path, content, NUMBERS | options, **THREE) == [1.5, -200, 0.003]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("head\n1\n2\n3", "line 1: 'head' is not a number.*skip_lines"),
        ("1\n\nERROR\n3", "line 3: 'ERROR' is not a number$"),
        ("1,5\n2,5\n3,5", "line 1: the comma in '1,5' may be a decimal mark"),
        ("1.0,,3.0,4.0", "'WOPR:P1' is NaN"),
        ("1.0\n,2.0,3.0,4.0", "'WOPR:P1' is NaN"),
        ("1.0 ******** 3.0", "'WOPR:P1' is NaN"),
        ("1.0 -1.#IND00 3.0", "'WOPR:P1' is NaN"),
        ("1.0,\n3.0,4.0", "'WOPR:P1' is NaN"),
        ("1.0\n#N/A\n3.0\n4.0", "'WOPR:P1' is NaN"),
        ("1 2", "too short: 2 of 3"),
    ],
)
def test_doubtful_numbers_fail_and_never_shift_the_others(tmp_path, content, cause):
    with pytest.raises(EtdaError, match=cause):
        read(tmp_path, content, NUMBERS, indices=[0, 1, 2], **THREE)


@pytest.mark.parametrize(
    ("content", "column", "cause"),
    [
        ("t,head\n1,1.5\n2,1,234.5", "head", "line 3: has 3 columns, not 2"),
        ('t,head\n1,"1,234.5"', "head", "line 2: '1,234.5' is not a number"),
        ("t,head\nd,-\n1,1.5", "head", "line 2: .* may be a row of units"),
        ("t,level\n1,1.5", "head", "no line has one column headed 'head'"),
        ("A 1.5\nwell 2 2.5", 1, "line 2: has 3 columns, not 2"),
        ("1 1.5", 2, "there is no column 2"),
    ],
)
def test_a_column_that_cannot_be_told_from_the_others_fails(tmp_path, content, column, cause):
    with pytest.raises(EtdaError, match=cause):
        read(tmp_path, content, NUMBERS | {"column": column}, indices=[1])


def test_keys_and_indices_pick_from_several_outputs(tmp_path):
    (tmp_path / "rates").write_text("7 8")
    outputs = [NUMBERS | {"key": "POLY_RES"}, {"type": "numbers", "path": "rates"}]
    keys, indices = ["POLY_RES", "rates", "poly_res", "rates"], [3, None, 0, None]
    assert read(tmp_path, "10 nan 12 13 14", *outputs, keys=keys, indices=indices) == [13, 7, 10, 8]


@pytest.mark.parametrize(
    "content",
    [
        "well 2 0.003\nH1 1.5\nWOPR:P1 -200\nother 9",
        "h1 and others, run 3\r\n\r\nh1 = 1.5D0 # m\r\nWOPR:P1: -2D+02\r\nwell 2\t3E-3\r\n",
        'name,value\n"h1",1.5\nWOPR:P1,-200,\n"well 2",0.003\nh1,1.5',
        "h1;1.5\nWOPR:P1;-200\nwell 2;0.003".encode("utf-16"),
        '\ufeff {"well 2": [0.003], "H1": "1.5", "WOPR:P1": -200, "status": {"ok": true}}',
    ],
)
def test_named_values_are_matched_by_name_in_any_layout(tmp_path, content):
    assert read(tmp_path, content, NAMED, **THREE) == [1.5, -200, 0.003]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_names_need_not_be_ascii(tmp_path, encoding):
    assert read(tmp_path, "Brønn 4".encode(encoding), NAMED, names=["brønn"]) == [4]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("other 1", r"no value for 'h1' in out.txt \(1 of 1 are absent\)"),
        ("h1 1\nH1 2", "a second value for 'h1'"),
        ('{"h1": 1, "h1": 2}', "a second value for 'h1'"),
        ("h1 1 2", "line 1: '1 2' is not a number"),
        ("h1;1,5", "set the output's decimal"),
        ('{"h1": 1', "is not valid JSON"),
        ('{"h1": true}', "the value of 'h1' is not a number"),
        ('{"h1": null}', "'h1' is NaN"),
        ('{"h1": NaN}', "'h1' is NaN"),
    ],
)
def test_an_absent_or_doubtful_named_value_fails(tmp_path, content, cause):
    with pytest.raises(EtdaError, match=cause):
        read(tmp_path, content, NAMED, names=["h1"])


def test_observations_without_a_key_are_looked_up_by_name(tmp_path):
    (tmp_path / "totals.json").write_text('{"oil": 5}')
    outputs = [NUMBERS, {"type": "named", "path": "totals.json"}]
    assert read(tmp_path, "9", *outputs, names=["oil", "h"], keys=[None, "out.txt"]) == [5, 9]


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_survives_being_written(value):
    for text in (repr(value), f"{value:.17E}".replace("E", "D")):
        assert parse_number(text, None) == value


@given(st.text('h1-+.,;:eD*# \t\n\r"٣'), st.sampled_from([None, ".", ","]))
def test_any_text_gives_floats_or_a_cause(text, decimal):
    source, lines = SourceFile(Path(), "out"), list(enumerate(text.splitlines()))
    with suppress(FormatError):
        numbers = read_numbers(source, lines, skip=0, column=None, decimal=decimal)
        assert all(isinstance(number, float) for number in numbers)
    with suppress(FormatError):
        assert set(dict(read_pairs(source, lines, {"h1"}, decimal=decimal))) <= {"h1"}
