import numpy as np
import pytest

from etda_core.errors import LimitError
from etda_core.formats.contents import ObservationOptions
from etda_core.formats.reading import describe, side_file_names
from tests.core.formats.files import LIMITS, observations_of, refusal, saved

USUAL = "VALUE = -20; ERROR = 0.1; KEY = WOPR:P1; DATE = 2021-03-31;"


def summary(settings=USUAL, name="S"):
    return f"SUMMARY_OBSERVATION {name}\n{{\n{settings} -- a remark; {{\n}};\n"


def general(settings, name="G"):
    return f"GENERAL_OBSERVATION {name} {{ DATA = RES; {settings} }};\n"


@pytest.mark.parametrize(
    ("mode", "std"),
    [
        ("", 0.1),
        ("ERROR_MODE = ABS; ERROR_MIN = 5;", 0.1),
        ("ERROR_MODE = REL; ERROR_MIN = 5;", 2),
        ("ERROR_MODE = RELMIN; ERROR_MIN = 5;", 5),
        ("error_mode=relmin;", 2),
    ],
)
def test_the_error_mode_gives_the_std(tmp_path, mode, std):
    assert observations_of(saved(tmp_path, summary(USUAL + mode))).std.tolist() == [std]


def test_the_least_error_is_a_tenth_by_default(tmp_path):
    text = summary(USUAL.replace("-20", "0") + "ERROR_MODE = RELMIN;")
    assert observations_of(saved(tmp_path, text)).std.tolist() == [0.1]


def test_summary_and_general_observations_share_one_table(tmp_path):
    located = USUAL.replace("2021-03-31", "03/02/2021") + "LOCALIZATION {EAST=1; NORTH=2;};"
    text = summary(located) + general("INDEX_LIST = 7, 2-3; OBS_FILE = ../obs/g.txt;")
    source = saved(tmp_path, text.encode("utf-16"), "observations")
    side = saved(tmp_path, "1 0.1 2 0.2\n# third\n3 0.3\n")
    assert side_file_names(source, LIMITS) == ["../obs/g.txt"]
    assert describe(source, LIMITS).observations == 4
    table = observations_of(source, {"g.txt": side})
    assert table.names == ("S", "G[2]", "G[3]", "G[7]")
    assert (table.values.tolist(), table.std.tolist()) == ([-20, 1, 2, 3], [0.1, 0.1, 0.2, 0.3])
    assert table.keys == ("WOPR:P1", "RES", "RES", "RES")
    assert (table.dates, table.indices) == (("2021-02-03", None, None, None), (None, 2, 3, 7))
    np.testing.assert_array_equal(table.locations[:2], [[1, 2], [np.nan, np.nan]])


def test_an_index_file_keeps_its_order_and_no_index_means_all(tmp_path):
    text = general("INDEX_FILE = i; OBS_FILE = o;") + general("OBS_FILE = o;", "H")
    text += general("VALUE = 5; ERROR = 1;", "I")
    sides = {"i": saved(tmp_path, "9\n4\n"), "o": saved(tmp_path, "1,5 1\n2 1\n")}
    table = observations_of(saved(tmp_path, text), sides)
    assert table.indices == (9, 4, 0, 1, 0)
    assert table.values.tolist() == [1.5, 2, 1.5, 2, 5]


def test_a_side_file_is_never_looked_for_on_disk(tmp_path):
    side = saved(tmp_path, "1 1\n")
    source = saved(tmp_path, general(f"OBS_FILE = {side.path.name};"))
    assert f"needs the side file '{side.path.name}'" in refusal(observations_of, source)


def test_two_side_files_with_one_base_name_are_not_confused(tmp_path):
    source = saved(tmp_path, general("OBS_FILE = a/o;") + general("OBS_FILE = b/o;", "H"))
    first, second = saved(tmp_path, "1 1"), saved(tmp_path, "2 1")
    assert "needs the side file 'a/o'" in refusal(observations_of, source, {"o": first})
    assert observations_of(source, {"a/o": first, "b/o": second}).values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "HISTORY_OBSERVATION FOPR;",
            "line 1: a HISTORY_OBSERVATION takes its dates and values from",
        ),
        (summary() + "RFT_OBSERVATION R {};", "line 5: in 'R', WELL is missing"),
        (summary() + "BLOCK_OBSERVATION B {};", "'BLOCK_OBSERVATION' is not supported"),
        (
            summary(USUAL.replace("DATE = 2021-03-31", "DAYS = 3")),
            'REFCASE as the observations\' "start_date"',
        ),
        (summary(USUAL.replace("DATE = 2021-03-31", "RESTART = 3")), "(REFCASE or TIME_MAP)"),
        ("SUMMARY { VALUES = o; };", "o.txt: has no column 'keyword', 'value'"),
        (summary() + 'include "more";', "'INCLUDE' is not supported"),
        (summary(USUAL + "DAYS = 10;"), "line 3: in 'S', DATE and DAYS are both given"),
        (summary(USUAL + "COLOUR = red;"), "'COLOUR' is not supported"),
        (summary(USUAL + "ERROR_MODE = LOG;"), "ERROR_MODE 'LOG' is not supported"),
        (summary(USUAL + "VALUE = 1;"), "'VALUE' is given twice"),
        (summary(USUAL + "LOCALIZATION { EAST = 1; };"), "LOCALIZATION.NORTH is missing"),
        (summary(USUAL.replace("-20", "0") + "ERROR_MODE = REL;"), "not a positive number"),
        (summary(USUAL.replace("-20", "high")), "'high' for VALUE is not a number"),
        (summary(USUAL.replace("-20;", "-20")), "expected ';' after the value of 'VALUE'"),
        (summary()[:-3], "the file ends where '}' should follow"),
        (general("OBS_FILE = o; ERROR_COVAR = c;"), "'ERROR_COVAR' is not supported"),
        (general("OBS_FILE = o; VALUE = 1;"), "VALUE and OBS_FILE are both given"),
        (general("OBS_FILE = o; INDEX_LIST = 1-3;"), "'G' has 3 indices but 2 values"),
        (general("OBS_FILE = o; INDEX_LIST = 1,1;"), "index 1 is listed twice"),
        (general("OBS_FILE = odd;"), "odd.txt, line 2: holds an odd count of numbers"),
        (general("OBS_FILE = zero;"), "zero.txt, line 2: the error is not positive"),
        (
            general("OBS_FILE = o; RESTART = 1;") + general("OBS_FILE = o; DAYS = 2;", "H"),
            "at several times, which are report steps only through a reference case",
        ),
    ],
)
def test_what_is_faulty_or_unsupported_is_refused_by_name(tmp_path, text, message):
    contents = {"o": "1 1\n2 1\n", "odd": "1 1\n2\n", "zero": "1 1\n2 0\n"}
    sides = {name: saved(tmp_path, content, f"{name}.txt") for name, content in contents.items()}
    assert message in refusal(observations_of, saved(tmp_path, text), sides)


def test_a_vast_index_range_is_refused_unexpanded(tmp_path):
    source = saved(tmp_path, general("OBS_FILE = o; INDEX_LIST = 0-999999999;"))
    assert "ETDA_MAX_OBSERVATIONS" in refusal(describe, source, LIMITS, kind=LimitError)


CURRENT_FILE = """
SUMMARY_OBSERVATION { VALUE = 1; ERROR = 0.5; KEY = FOPR; DATE = 2020-01-01; };
SUMMARY_OBSERVATION BPR:1,2,3 { VALUE = 2; ERROR = 0.5; KEY = BPR:1,2,3; DATE = 2020-01-01; };
SUMMARY_OBSERVATION BPR:1,2,3 { VALUE = 3; ERROR = 0.5; KEY = BPR:1,2,3; DATE = 2020-02-01; };
SUMMARY {
  VALUES = v.csv;
  WELL P1 {
    LOCALIZATION { EAST = 10; NORTH = 20; RADIUS = 500; };
    BREAKTHROUGH { KEY = WWCT; DATE = 2021-05-01; ERROR = 30; THRESHOLD = 0.2; };
  };
};
BREAKTHROUGH_OBSERVATION gas { KEY = WGOR:P2; DATE = 2021-06-01; ERROR = 9; THRESHOLD = 150; };
RFT_OBSERVATION logs { CSV = rft.csv; PROPERTY = SWAT; LOCALIZATION { RADIUS = 100; }; };
RFT_OBSERVATION {
  WELL = P2; PROPERTY = PRESSURE; VALUE = 250; ERROR = 3; DATE = 2020-03-01;
  EAST = 1; NORTH = 2; TVD = 1650; ZONE = Upper;
};
GENERAL_OBSERVATION a { DATA = RES; VALUE = 7; ERROR = 1; RESTART = 0; };
GENERAL_OBSERVATION { DATA = RES; OBS_FILE = o; INDEX_LIST = 4,5; };
GENERAL_OBSERVATION b { DATA = SEIS; VALUE = 8; ERROR = 1; RESTART = 1; };
GENERAL_OBSERVATION b { DATA = SEIS; VALUE = 9; ERROR = 1; RESTART = 2; };
"""
CURRENT_SIDE_FILES = {
    "v.csv": "well, keyword, number, nx, ny, value, error, date\n"
    "P1, WOPR, , , , 100, 10, 2020-01-01\n, BPR, 14, 3, 2, 200, 5, 02/03/2020\n",
    "rft.csv": "WELL_NAME,DATE,SWAT,ERROR,NORTH,EAST,TVD\n"
    "P1,2020-03-01,0.3,0.05,450,350,1650\nP1,2020-03-01,0.4,0.05,450,350,1660\n",
    "o": "1 0.25\n2 0.25\n",
}
# The keys' parts, dates, steps, indices, values and errors are those that ERT 23.0.1 reads.
CURRENT_POINTS = [
    ("FOPR:2020-01-01", "FOPR", "2020-01-01", None, None, 1, 0.5),
    ("BPR:1,2,3@2020-01-01", "BPR:1,2,3", "2020-01-01", None, None, 2, 0.5),
    ("BPR:1,2,3@2020-02-01", "BPR:1,2,3", "2020-02-01", None, None, 3, 0.5),
    ("BREAKTHROUGH:WWCT:P1:0.2", "BREAKTHROUGH:WWCT:P1:0.2", "2021-05-01", None, None, 0, 30),
    ("WOPR:P1:2020-01-01", "WOPR:P1", "2020-01-01", None, None, 100, 10),
    ("BPR:2,1,3:2020-03-02", "BPR:2,1,3", "2020-03-02", None, None, 200, 5),
    ("gas", "BREAKTHROUGH:WGOR:P2:150.0", "2021-06-01", None, None, 0, 9),
    ("logs[0]", "RFT:SWAT:P1", "2020-03-01", None, None, 0.3, 0.05),
    ("logs[1]", "RFT:SWAT:P1", "2020-03-01", None, None, 0.4, 0.05),
    (
        "P2:2020-03-01:PRESSURE:1.0:2.0:1650.0:Upper",
        *("RFT:PRESSURE:P2", "2020-03-01", None, None, 250, 3),
    ),
    ("a[0]", "RES", None, 0, 0, 7, 1),
    ("RES:0:4", "RES", None, 0, 4, 1, 0.25),
    ("RES:0:5", "RES", None, 0, 5, 2, 0.25),
    ("b[0]@1", "SEIS@1", None, 1, 0, 8, 1),
    ("b[0]@2", "SEIS@2", None, 2, 0, 9, 1),
]


@pytest.mark.parametrize(
    "as_saved",
    [
        str,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: (
            text if "OBS" in text else text.replace(",", ";").replace("WELL_NAME", "Well name")
        ),
    ],
)
def test_every_form_that_current_ert_reads_is_read(tmp_path, as_saved):
    sides = {name: saved(tmp_path, as_saved(text)) for name, text in CURRENT_SIDE_FILES.items()}
    table = observations_of(saved(tmp_path, as_saved(CURRENT_FILE)), sides)
    columns = (table.names, table.keys, table.dates, table.steps, table.indices)
    assert list(zip(*columns, table.values, table.std, strict=True)) == CURRENT_POINTS
    assert table.locations[[3, 4, 7, 9]].tolist() == [[10, 20], [10, 20], [350, 450], [1, 2]]
    assert table.depths[7:10].tolist() == [1650, 1660, 1650]


def test_an_rft_point_marked_as_unmeasured_is_a_gap(tmp_path):
    rows = CURRENT_SIDE_FILES["rft.csv"].replace("0.3,0.05", "-1,0")
    source = saved(tmp_path, "RFT_OBSERVATION logs { CSV = r; PROPERTY = SWAT; };")
    table = observations_of(source, {"r": saved(tmp_path, rows)})
    assert (table.names, table.reading.skipped) == (("logs[1]",), ("logs[0] (line 1): no value",))


@pytest.mark.parametrize(
    ("moment", "options", "date"),
    [
        ("DAYS = 31", {"start_date": "2020-01-01"}, "2020-02-01"),
        ("HOURS = 36", {"report_dates": ["2020-01-01"]}, "2020-01-02T12:00:00"),
        ("RESTART = 1", {"report_dates": ["2020-01-01", "2020-04-01"]}, "2020-04-01"),
    ],
)
def test_older_moments_become_dates_once_the_user_gives_what_they_need(
    tmp_path, moment, options, date
):
    source = saved(tmp_path, summary(USUAL.replace("DATE = 2021-03-31", moment)))
    assert observations_of(source, options=ObservationOptions(**options)).dates == (date,)


def test_where_ert_would_ignore_an_index_the_notes_say_so(tmp_path):
    source = saved(tmp_path, general("VALUE = 1; ERROR = 1; INDEX_LIST = 4;"))
    (note,) = describe(source, LIMITS).notes
    table = observations_of(source)
    assert "ERT ignores INDEX_LIST beside a single VALUE" in note
    assert (table.indices, table.reading.differences) == ((4,), (note,))
