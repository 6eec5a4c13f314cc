import struct

import pytest

from etda_core.formats.reading import describe
from tests.core.formats.files import LIMITS, array_of, observations_of, refusal, saved

FOREIGN = {
    "YAML": "smry:\n- key: WBHP:P1\n  observations:\n  - date: 2020-05-05\n    value: 240.0\n",
    "TOML or INI": "[run]\nmembers = 50\nsteps = 4\nseed = 1\n",
    "JSON": '{"values": [1, 2]}',
    "Surfer": "DSAA\n2 2\n0 1\n0 1\n1 4\n1 2\n3 4\n",
    "IRAP": "-996 2 10.0 10.0\n0 10 0 10\n2 0 0 0\n0 0 0 0 0 0 0\n1 2 3 4\n",
    "ZMAP": "! made up\n@top HEADER, GRID, 4\n15, -99999, , 4, 1\n@\n1 2 3 4\n",
    "GRASS": "north: 20\nsouth: 0\neast: 20\nwest: 0\nrows: 2\ncols: 2\n1 2\n3 4\n",
    "GSLIB": "A simulation\n2\nporosity\npermeability\n0.1 20\n0.2 30\n",
    "LAS": "~Version\nVERS. 2.0 :\n~A\n1000 0.2\n1001 0.3\n",
    "VTK": "# vtk DataFile Version 3.0\nk\nASCII\n1 2\n",
    "MODFLOW 6": "# npf\nBEGIN griddata\n k\n INTERNAL\n 1 2\n 3 4\nEND griddata\n",
    "PEST template": "ptf ~\n1 ~ k ~\n2 3\n",
    "PEST matrix": "2 2 1\n1.0 0.0\n0.0 1.0\n* row and column names\na\nb\n",
    "ERT config": "-- a case\nQUEUE_SYSTEM LOCAL\nNUM_REALIZATIONS 100\nMIN_REALIZATIONS 1\n",
    "is YAML": "a: 1\nb: 2\n",
    "XML": "<root>\n<a>1</a>\n</root>\n",
    "namelist": "&par\n a = 1,\n/\n",
    "control line": "INTERNAL FACTOR 2.0\n1 2 3\n4 5 6\n",
    "MODFLOW array": "        18 10.0(3F5.1)   -1  HK\n1 2 3\n4 5 6\n",
    "Matrix Market": "%%MatrixMarket matrix coordinate real general\n3 3 1\n1 1 1.0\n",
    "Tecplot": 'VARIABLES="x","y","h"\nZONE I=2 J=1\n1 2 3\n4 5 6\n',
    "picture": "P2\n2 2\n255\n1 2\n3 4\n",
    "script": "import numpy\nx = 1\nprint(x, 2)\n",
}


@pytest.mark.parametrize("name", FOREIGN)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_of_another_kind_is_named(tmp_path, name, encoding):
    source = saved(tmp_path, FOREIGN[name].replace("\n", "\r\n").encode(encoding))
    assert name in refusal(describe, source, LIMITS)


def test_numbers_that_fit_no_table_are_refused_at_upload(tmp_path):
    source = saved(tmp_path, "3 2\n10 10\n0 0\n0 1\n1 2 3\n4 5 6\n")
    assert "line 5: the row has 3 cells" in refusal(describe, source, LIMITS)


@pytest.mark.parametrize(
    "text",
    [
        "Site: north field\nLogger = 7\n\nvalue\n1\n2\n3\n",
        "Survey\n2021\nx y value\n0 0 1\n0 1 2\n1 1 3\n",
        "internal constant value\n0 0 1\n0 1 2\n1 1 3\n",
        "name value\nWOPR:P1 1\nWOPR:P2 2\nWOPR:P3 3\n",
    ],
)
def test_a_table_that_resembles_one_is_still_a_table(tmp_path, text):
    assert observations_of(saved(tmp_path, text)).values.tolist() == [1, 2, 3]


def test_a_pest_control_file_gives_its_observations_and_nothing_else(tmp_path):
    text = "# made up\npcf\n* observation data\nh1 1.5 4 heads\nq 2 1 l_flow\n"
    text += "* model command line\nrun\n"
    source = saved(tmp_path, text)
    table = observations_of(source)
    assert (table.names, table.std.tolist(), table.relations) == (
        ("h1", "q"),
        [0.25, 1],
        ("=", "<"),
    )
    assert describe(source, LIMITS).format == "pest"
    assert "is a PEST control file, not an array" in refusal(array_of, source)


def test_a_binary_pest_ensemble_is_an_array_with_names(tmp_path):
    names = b"".join(name.ljust(200) for name in (b"k", b"0", b"base"))
    array = array_of(saved(tmp_path, struct.pack("<5id", 1, 2, 1, 1, 0, 5.0) + names))
    assert (array.values.tolist(), array.row_names) == ([[0], [5]], ("0", "base"))
