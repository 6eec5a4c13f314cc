import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from etda_core.errors import FormatError, LimitError
from etda_core.formats.reading import describe, read_array, side_file_names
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
        ("EQUALS\n PERMX 5 1 1 1 1 1 1 /\n/\n", "line 6: a box of PERMX needs the grid's size"),
        (
            "DIMENS\n2 2 1 /\nMULTIPLY\n PERMX 5 1 3 1 1 1 1 /\n/\n",
            "does not lie in the grid of [2, 2, 1]",
        ),
        ("DIMENS\n2 2 1 /\nBOX\n1 1 /\nPERMX\n9 /\nENDBOX\n", "has 1 values, but its BOX has 2"),
        ("BOX\n1 1 1 1 1 1 /\nADD\n PERMX 2 /\n/\nENDBOX\n", "a box of PERMX needs"),
        ("BOX\n1 1 1 1 1 1 /\nPERMX\n 9 /\nENDBOX\n", "a box of PERMX needs"),
        ("MULTIREG\n PERMX 2 1 M /\n/\n", "MULTIREG of PERMX is not supported"),
        ("OPERATE\n PERMX 6* MULTX PORO 2 /\n/\n", "OPERATE of PERMX is not supported"),
        ("COPYREG\n PORO PERMX 1 /\n/\n", "COPYREG of PERMX is not supported"),
        ("COPY\n PERMZ PERMX /\n/\nADD\n PERMX 1 /\n/\n", "PERMX is a COPY of PERMZ"),
        ("5 6 /\n", "line 5: PERMX has more values after its closing slash"),
        ("PERMX\n1 2\nNTG\n4*1 /\n", "the values of PERMX have no closing slash"),
        ("PERMX\n1 2\n", "the values of PERMX have no closing slash"),
        ("PERMX\n1 2\n3,5 4 /\n", "may part them or mark decimals"),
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


GRID = "RUNSPEC\nDIMENS\n3 2 2 /\nGRID\nDX\n12*1 /\nDY\n12*1 /\nDZ\n12*1 /\nTOPS\n6*1 /\n"
GRID += "PORO\n12*.2 /\n"


def opm_properties(deck):
    from opm.io.ecl_state import EclipseState

    return EclipseState(deck).field_props().get_double_array


def random_edit(rng, names):
    def box(defaults=True):
        pairs = [sorted(rng.integers(1, side + 1, 2)) for side in (3, 2, 2)]
        size = np.prod([last - first + 1 for first, last in pairs])
        words = ("2*" if defaults and rng.random() < 0.3 else f"{a} {b}" for a, b in pairs)
        return " ".join(words), size

    def number():
        return f"{rng.uniform(0.1, 1):.3f}"

    def values(size):
        words = ("1*" if rng.random() < 0.2 else number() for _ in range(size))
        return f"{rng.choice(names)} from RMS\n{rng.choice([' ', ', ', ',']).join(words)} /\n"

    operator = rng.choice(["EQUALS", "MULTIPLY", "ADD", "COPY", "values"])
    bounds, size = box(defaults=False) if rng.random() < 0.4 else ("", 12)
    if operator == "values" or (operator == "COPY" and "NTG" not in names):
        text = values(size)
    else:
        records = [
            " ".join(rng.permutation(names)[:2])
            if operator == "COPY"
            else f"{rng.choice(names)} {number()}"
            for _ in range(rng.integers(1, 4))
        ]
        boxed = (f"{record} {box()[0] if rng.random() < 0.6 else ''} /\n" for record in records)
        text = f"{operator}\n{''.join(boxed)}/\n"
    return f"BOX\n{bounds} /\n{text}ENDBOX\n" if bounds else text


@pytest.mark.parametrize("seed", range(40))
def test_boxes_defaults_commas_remarks_and_edits_agree_with_opm(tmp_path, seed):
    from opm.io.parser import Parser

    rng, names = np.random.default_rng(seed), ["NTG", "MULTX", "MULTY"]
    text = GRID + "".join(f"{name}\n12*0.9 /\n" for name in names)
    text += "".join(random_edit(rng, names) for _ in range(6))
    text += "EDIT\n" + "".join(random_edit(rng, names[1:]) for _ in range(3)) + "PROPS\n"
    expected = opm_properties(Parser().parse_string(text))
    for name in names:
        ours = array_of(saved(tmp_path, text), name).values
        np.testing.assert_allclose(ours, expected(name), rtol=1e-13, err_msg=text)


def test_cells_left_out_take_their_default_or_the_top_layers_value(tmp_path):
    from opm.io.parser import Parser

    text = GRID.replace("PORO\n12*.2 /", "BOX\n4* 1 1 /\nPORO\n.1 .2 .3 .4 .5 .6 /\nENDBOX")
    text += "NTG\n6* 6*0.5 /\nPERMX\n1 2 3 4 5 6 3* 3*7 /\n"
    expected = opm_properties(Parser().parse_string(text))
    for name, unit in (("PORO", 1), ("NTG", 1), ("PERMX", 9.869233e-16)):
        ours = array_of(saved(tmp_path, text), name).values
        np.testing.assert_allclose(ours * unit, expected(name), rtol=1e-6)


def test_includes_are_followed_as_opm_follows_them(tmp_path):
    from opm.io.parser import Parser

    files = {
        "CASE.DATA": GRID.replace("GRID", "PATHS\n 'P' 'in' /\n/\nGRID")
        + "INCLUDE\n '$P/a.inc' /\n",
        "in/a.inc": "NTG\n12*0.8 /\nINCLUDE\n 'in/b.inc' /\nENDINC\nNTG\n12*0.1 /\n",
        "in/b.inc": "MULTIPLY\n NTG 0.5 1 1 /\n/\n",
    }
    (tmp_path / "in").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    deck, first, second = (saved(tmp_path, text, name) for name, text in files.items())
    assert describe(second, LIMITS).keys == []
    assert side_file_names(deck, LIMITS, {"a.inc": first}) == ["in/a.inc", "in/b.inc"]
    array = read_array(deck, "NTG", LIMITS, {"a.inc": first, "in/b.inc": second})
    expected = opm_properties(Parser().parse(str(tmp_path / "CASE.DATA")))("NTG")
    assert (array.values.tolist(), array.doubts) == (expected.tolist(), ())
    (doubt,) = read_array(deck, "NTG", LIMITS, {"a.inc": first}).doubts
    assert "'in/b.inc', which was not read and may change NTG" in doubt


def test_an_include_is_never_looked_for_on_disk(tmp_path):
    other = saved(tmp_path, BASE)
    source = saved(tmp_path, f"INCLUDE\n {other.path} /\n")
    assert side_file_names(source, LIMITS) == [str(other.path)]
    with pytest.raises(FormatError, match=r"does not give PERMX without .*side_files"):
        array_of(source, "PERMX")


def test_a_file_that_includes_itself_is_refused(tmp_path):
    source = saved(tmp_path, "INCLUDE\n 'a' /\nINCLUDE\n 'a' /\n")
    assert "includes itself" in refusal(read_array, source, None, LIMITS, {"a": source})


def test_copies_that_double_the_work_each_time_are_refused(tmp_path):
    text = GRID + "COPY\n PORO NTG /\n" + " PORO NTG 1 1 /\n NTG PORO 2 2 /\n" * 100 + "/\n"
    assert "too many operations" in refusal(array_of, saved(tmp_path, text), "PORO")


@pytest.mark.parametrize(("decimal", "values"), [(",", [1.5, 2.5]), (".", [1, 5, 2, 5])])
def test_the_user_settles_what_a_doubtful_comma_is(tmp_path, decimal, values):
    source = saved(tmp_path, "PERMX\n1,5 2,5 /\n", decimal=decimal)
    assert array_of(source).values.tolist() == values
