import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from etda_core.errors import LimitError
from etda_core.formats.reading import describe
from tests.core.formats.files import LIMITS, array_of, opm_values, refusal, saved

BASE = "PORO\n4*0.25 /\nPERMX\n1 2 3 4 /\n"

NUMBERS = st.builds(
    str.format,
    st.sampled_from(["{:.4f}", "{:.3e}", "{:+.2E}", "{:.0f}."]),
    st.floats(-1e6, 1e6),
) | st.sampled_from([".5", "1.0D+02", "2d-1", "7"])
WORDS = st.builds("{}{}".format, st.sampled_from(["", "", "1*", "12*"]), NUMBERS)
GAPS = st.sampled_from([" ", "\t", "\n", "\r\n\n", " -- 5 / 'PORO\n", "--6\n"])
ENDS = st.sampled_from(["/", " /", "\n/ 1 2 the end", " / -- done"])


@given(first=WORDS, rest=st.lists(st.builds("{}{}".format, GAPS, WORDS)), end=ENDS)
def test_values_are_those_that_opm_reads(tmp_path_factory, first, rest, end):
    text = f"-- made up\nNOECHO\nPERMX -- mD\n{first}{''.join(rest)}{end}\nECHO\n"
    source = saved(tmp_path_factory.mktemp("deck"), text, "upload")
    np.testing.assert_allclose(array_of(source).values, opm_values(text, "PERMX"), rtol=1e-14)


def test_operators_on_the_whole_grid_agree_with_opm(tmp_path):
    from opm.io.ecl_state import EclipseState
    from opm.io.parser import Parser

    text = (
        "RUNSPEC\nDIMENS\n2 2 1 /\nGRID\nDX\n4*1 /\nDY\n4*1 /\nDZ\n4*1 /\nTOPS\n4*1 /\n"
        "PORO\n.1 .2 .3 .4 /\nCOPY\n 'PORO' NTG / both\n/\nMULTIPLY\n NTG 2 /\n PORO 0.5 6* /\n/\n"
        "ADD\n NTG 0.05 /\n/\nMINVALUE\n NTG 0.3 /\n/\nMAXVALUE\n NTG 0.7 /\n/\n"
        "EQUALS\n MULTX 0.5 /\n/\n"
    )
    properties = EclipseState(Parser().parse_string(text)).field_props()
    for keyword in ("PORO", "NTG", "MULTX"):
        ours = array_of(saved(tmp_path, text), keyword.lower()).values
        np.testing.assert_allclose(ours, properties.get_double_array(keyword), rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("EQUALS\n PERMX 5 1 1 1 1 1 1 /\n/\n", "line 6: EQUALS on a box or region of PERMX"),
        ("MULTIPLY\n NTG 5 1 1 1 1 1 1 /\n PERMX 2 /\n/\n", "MULTIPLY on a box"),
        ("BOX\n1 1 1 1 1 1 /\nADD\n PERMX 2 /\n/\nENDBOX\n", "ADD on a box"),
        ("BOX\n1 1 1 1 1 1 /\nPERMX\n 9 /\nENDBOX\n", "PERMX inside a BOX"),
        ("MULTIREG\n PERMX 2 1 M /\n/\n", "MULTIREG on a box or region of PERMX"),
        ("OPERATE\n PERMX 6* MULTX PORO 2 /\n/\n", "OPERATE on a box"),
        ("COPYREG\n PORO PERMX 1 /\n/\n", "COPYREG on a box or region of PERMX"),
        ("COPY\n PERMZ PERMX /\n/\nADD\n PERMX 1 /\n/\n", "PERMX is a COPY of PERMZ"),
        ("5 6 /\n", "line 5: PERMX has more values after its closing slash"),
        ("PERMX\n1 2\nNTG\n4*1 /\n", "the values of PERMX have no closing slash"),
        ("PERMX\n1 2\n", "the values of PERMX have no closing slash"),
        ("PERMX\n1 2\n3,5 4 /\n", "line 7: '3,5' among the values of PERMX is not a number"),
        ("PERMX\nNaN 2 3 4 /\n", "'NaN' among the values of PERMX"),
    ],
)
def test_a_keyword_that_cannot_be_known_is_refused_alone(tmp_path, text, message):
    source = saved(tmp_path, BASE + text, "grid.inc")
    assert message in refusal(array_of, source, "PERMX")
    assert array_of(source, "PORO").values.tolist() == [0.25] * 4
    summary = describe(source, LIMITS)
    assert "PERMX" not in summary.keys
    assert any(message in note for note in summary.notes)


@pytest.mark.parametrize(
    "text",
    [
        "SKIP\nPERMX\n4*9 /\nENDSKIP\n",
        "CARFIN\n L 1 1 1 1 1 1 2 2 1 /\nPERMX\n4*9 /\nENDFIN\n",
        "END\nPERMX\n4*9 /\n",
        "INCLUDE\n'../a/b--c.inc' /\n",
        "BOX\n1 1 1 1 1 1 /\nPERMX\n9 /\nENDBOX\npermx 1 2 3 4/\n",
    ],
)
def test_only_what_holds_for_the_main_grid_counts(tmp_path, text):
    assert array_of(saved(tmp_path, BASE + text), "PERMX").values.tolist() == [1, 2, 3, 4]


def test_defaults_are_missing_values(tmp_path):
    values = array_of(saved(tmp_path, "PERMX\n1 2* 4 /")).values
    np.testing.assert_array_equal(values, [1, np.nan, np.nan, 4])


def test_a_property_may_be_one_long_line(tmp_path):
    text = f"PERMX\n{' '.join(map(str, range(50_000)))} /\n"
    np.testing.assert_array_equal(array_of(saved(tmp_path, text)).values, np.arange(50_000))


def test_several_keywords_need_a_key(tmp_path):
    assert "'PORO', 'PERMX'" in refusal(array_of, saved(tmp_path, BASE))


@pytest.mark.parametrize(
    "text", ["PERMX\n99999999999999*1 /", "DIMENS\n99999 99999 99999 /\nEQUALS\nPERMX 1 /\n/"]
)
def test_a_vast_count_is_refused_before_the_allocation(tmp_path, text):
    message = refusal(array_of, saved(tmp_path, text), kind=LimitError)
    assert "ETDA_MAX_GRDECL_VALUES" in message
