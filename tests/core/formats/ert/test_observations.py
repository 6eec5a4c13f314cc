import numpy as np
import pytest

from etda_core.errors import LimitError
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
        ("HISTORY_OBSERVATION FOPR;", "line 1: 'HISTORY_OBSERVATION' is not supported"),
        (summary() + "RFT_OBSERVATION R {};", "line 5: 'RFT_OBSERVATION' is not supported"),
        (summary() + 'include "more";', "'INCLUDE' is not supported"),
        (summary(USUAL + "DAYS = 10;"), "line 3: in 'S', DAYS is not supported"),
        (summary(USUAL + "COLOUR = red;"), "'COLOUR' is not supported"),
        (summary(USUAL + "ERROR_MODE = LOG;"), "ERROR_MODE 'LOG' is not supported"),
        (summary(USUAL + "VALUE = 1;"), "'VALUE' is given twice"),
        (summary(USUAL + "LOCALIZATION { EAST = 1; };"), "LOCALIZATION.NORTH is missing"),
        (summary(USUAL.replace("-20", "0") + "ERROR_MODE = REL;"), "not a positive number"),
        (summary(USUAL.replace("-20", "high")), "'high' for VALUE is not a number"),
        (summary(USUAL.replace("-20;", "-20")), "expected ';' after the value of 'VALUE'"),
        (summary()[:-3], "the file ends where '}' should follow"),
        (summary() + summary(name="s"), "line 5: the observation name 's' is a duplicate"),
        (general("OBS_FILE = o; ERROR_COVAR = c;"), "'ERROR_COVAR' is not supported"),
        (general("OBS_FILE = o; VALUE = 1;"), "VALUE and OBS_FILE are both given"),
        (general("OBS_FILE = o; INDEX_LIST = 1-3;"), "'G' has 3 indices but 2 values"),
        (general("OBS_FILE = o; INDEX_LIST = 1,1;"), "index 1 is listed twice"),
        (general("OBS_FILE = odd;"), "odd.txt, line 2: holds an odd count of numbers"),
        (general("OBS_FILE = zero;"), "zero.txt, line 2: the error is not positive"),
        (
            general("OBS_FILE = o; RESTART = 1;") + general("OBS_FILE = o; RESTART = 2;", "H"),
            "at several report steps (RESTART) is not supported",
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
