from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings

from etda_core.errors import FormatError
from etda_core.formats.pest.control import ControlFile
from tests.core.formats.pest.kit import damaged, pyemu, source, written
from tests.core.models.simulators.kit import EXAMPLES

CLASSIC = (EXAMPLES / "pest" / "rating.pst").read_text()
VERSION_2 = """pcf version=2
* control data keyword
NOPTMAX 3  # three
ies_num_reals 7
* parameter data external
Tables\\PARS.csv sep=, missing_values=-
* observation data external
obs.txt sep w
* model command line
run
* model input external
in.csv
* model output
"out file.ins" out.txt
"""
SAMPLES = [
    *(f"control_files/{name}" for name in ("AppleP", "calib5", "comments_pesthp", "pestpp_old")),
    *("control_files/pest_tied_tester", "control_files/scale_offest_test"),
    "freyberg6/freyberg6_run_ies",
]


def read(folder, content):
    return ControlFile(written(folder, "case.pst", content), folder)


def essence(control):
    options = {name: option.value.lower() for name, option in control.options.items()}
    rows = [one[:-1] for one in (*control.parameters, *control.observations)]
    return options, rows, [[pair[0].lower() for pair in pairs] for pairs in control.model_files]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SAMPLES)
def test_real_control_files_give_what_pyemu_reads(sample_data, name):
    path = sample_data / "pest_cases" / f"{name}.pst"
    ours, theirs = ControlFile(source(path), path.parent), pyemu.Pst(str(path))

    columns = ["parnme", "partrans", "parval1", "parlbnd", "parubnd", "scale", "offset"]
    expected = theirs.parameter_data[columns].to_numpy().tolist()
    assert [list(one[:7]) for one in ours.parameters] == expected
    ties = {} if theirs.tied is None else dict(theirs.tied[["parnme", "partied"]].to_numpy())
    assert {one.name: one.tied_to for one in ours.parameters if one.tied_to} == ties
    expected = theirs.observation_data[["obsnme", "obsval", "weight", "obgnme"]].to_numpy()
    assert [one.name for one in ours.observations] == expected[:, 0].tolist()
    assert [one.group for one in ours.observations] == expected[:, 3].tolist()
    numbers = [one[1:3] for one in ours.observations]
    # pandas reads a table's numbers with an error in their last bits.
    np.testing.assert_allclose(numbers, expected[:, 1:3].astype(float), rtol=1e-12)
    assert int(ours.options["noptmax"].value) == theirs.control_data.noptmax
    counts = len(theirs.template_files), len(theirs.instruction_files)
    assert tuple(map(len, ours.model_files)) == counts


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.upper().replace("\n", "\r\n").encode() + b"\x1a",
        lambda text: text.replace("\n", "  # r\xe9f\n\n").encode("cp1252"),
        lambda text: text.replace("  ", "\t").encode("utf-16"),
        lambda text: text.replace("* model c", "* sensitivity reuse\n1 2\n* model c").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, save):
    clean = essence(read(tmp_path, CLASSIC))
    assert clean[1][0][:5] == ("a", "log", 10, 0.1, 1000)
    assert essence(read(tmp_path, save(CLASSIC))) == clean


def test_version_2_takes_its_tables_from_other_files(tmp_path):
    (tmp_path / "tables").mkdir()
    header = "PARNME,partrans,parval1,parlbnd,parubnd,scale,partied,standard_deviation"
    written(tmp_path, "tables/pars.csv", f"{header}\nK,log,1,.1,1d1,-,,.2\n\nk2,tied,2,1,9,3,k,\n")
    rows = "a 1 2 less_than .3\nb 1 0 g_x nan\nc 1 4 heads -1"
    written(tmp_path, "obs.txt", f"obsnme obsval weight obgnme standard_deviation\n{rows}")
    written(tmp_path, "in.csv", "pest_file;model_file\nin.tpl;in.txt")

    control = read(tmp_path, VERSION_2)

    assert essence(control)[0] == {"noptmax": "3", "ies_num_reals": "7"}
    assert [one[:-1] for one in control.parameters] == [
        ("k", "log", 1, 0.1, 10, 1, 0, 0.2, None),
        ("k2", "tied", 2, 1, 9, 3, 0, None, "k"),
    ]
    assert essence(control)[2] == [["in.tpl"], ["out file.ins"]]
    table = control.observation_table()
    np.testing.assert_equal(table.std, [0.5, np.nan, 0.25])
    assert (table.relations, table.assimilate.tolist()) == (("<", ">", "="), [True, False, True])


def test_without_a_folder_no_other_file_is_opened(tmp_path):
    written(tmp_path, "obs.txt", "obsnme obsval weight\na 1 1")
    with pytest.raises(FormatError, match=r"line 8: the table is in another file, 'obs.txt'"):
        ControlFile(written(tmp_path, "case.pst", VERSION_2), None).observation_table()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pcf", "ptf ~", "line 1: starts with 'ptf ~'"),
        ("1.8   0.6", "1,8   0.6", "line 16: PARVAL1 is '1,8'.*not a comma"),
        ("b       none", "b       lin", "line 16: PARTRANS is 'lin'"),
        ("side_a  a\n", "", "line 18: 'side_a' is tied to nothing"),
        ("q2   ", "Q1   ", "line 25: the observation 'q1' is listed twice"),
        (CLASSIC[CLASSIC.index("side_flood") :], "", "line 5: NOBS is 7, but 6"),
        ("0.52  20.0  gaugings", "0.52", "line 24: 'q1 0.52' has no WEIGHT"),
        ("reals(40)", "reals=40", "line 37: 'ies_num_reals=40' is not an option"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(FormatError, match=f"case.pst, {message}"):
        essence(read(tmp_path, CLASSIC.replace(old, new)))


@settings(max_examples=150)
@given(content=damaged(CLASSIC) | damaged(VERSION_2))
def test_damage_gives_a_message_or_finite_numbers(tmp_path_factory, content):
    with suppress(FormatError):
        control = read(tmp_path_factory.getbasetemp(), content)
        essence(control)
        assert np.isfinite(control.observation_table().values).all()
