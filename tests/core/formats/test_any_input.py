"""Whatever the bytes, the readers return or raise our own error."""

import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from etda_core.errors import FormatError, LimitError
from etda_core.formats.contents import Frame, SourceFile
from etda_core.formats.grids.roff import write_roff
from etda_core.formats.rasters.geotiff import write_geotiff
from etda_core.formats.reading import describe, read_array, read_observations, side_file_names
from tests.core.formats.files import LIMITS, egrid, parts_of, workbook, written, zipped

SMALL = replace(LIMITS, unpacked_bytes=10**6, grdecl_values=10**5, observations=1000, cells=10**4)
SEEDS = {
    "ensemble": b"Title\nreal_name,a,b\n0,1.5,2\nbase,3,4e-2\n",
    "spaces": b"# a b\n1 2.5\n3 4\n",
    "observations": b"name;value;std;weight;x;y;key;date;index\nw;1,5;1;2;3;4;F;31/01/2020;1\n",
    "grdecl": b"DIMENS\n3 1 1 /\nA\n2*1.0D+02 3/\nCOPY\n'A' B /\n/\nMULTIPLY\nB 2 /\n/\n",
    "ert": b"SUMMARY_OBSERVATION s { VALUE=1; ERROR=1; KEY=F; DATE=2020-01-01; };\n"
    b"GENERAL_OBSERVATION g { DATA=d; INDEX_LIST=0-1; OBS_FILE=o; };\n",
    "logger": b"date,time,w1,w2\n2020-01-01,12:00,<1,dry\n2020-02-01,,-9999,2\nNote: a,b,c,d,e\n",
    "smp": b"w1 01/13/2020 00:00:00 10.1\nw1 02/01/2020 00:00:00 10.0 x\n",
    "transposed": b"var_name,0,1,base\na,1,2,3\nb,4,5,6\n",
    "boxes": b"DIMENS\n2 2 1 /\nBOX\n1 1 /\nA x\n1, 1* /\nEQUALS\nA 2 2 2 /\n/\nINCLUDE\n'o' /\n",
    "rft": b"RFT_OBSERVATION { CSV=r; };\nSUMMARY { VALUES=v; WELL P { BREAKTHROUGH {\n"
    b"KEY=WWCT; DATE=2020-01-01; ERROR=1; THRESHOLD=1; }; }; };\n",
    "pst": b"pcf\n* observation data\nh1 1.0 2.0 l_a\n",
    "jcb": struct.pack("<4id", -1, -2, 1, 1, 5.0)
    + b"a".ljust(12)
    + b"0".ljust(20)
    + b"1".ljust(20),
    "asc": b"ncols 2\nnrows 1\nxllcorner 0\nyllcenter 5\ncellsize 10\nNODATA_value -1\n1 -1\n",
    "geotiff": written(
        write_geotiff, np.ones((2, 2, 2)), Frame.regular((0, 0), (1, 1), 2, 2), "ab"
    ),
    "roff": written(write_roff, {"a": np.eye(2)}),
    "roff text": written(write_roff, {"a": np.eye(2)}, binary=False),
    "egrid": egrid(ACTNUM=[1] * 6),
    "formatted": b" 'A       '           2 'REAL'\n   0.10000000E+01   0.20000000E+01\n",
    "npy": written(np.save, np.eye(2)),
    "npz": written(np.savez, a=np.eye(2), members=["x", "y"]),
}
PIECES = st.binary(max_size=3) | st.sampled_from(
    [bytes([byte]) for byte in b",;\t \n\r\"'/*#{}=-.09\0\xff"]
    + [b"--", b"1e999", b"nan", b"9" * 30, b"\xef\xbb\xbf", b"\xff\xfe", b"\nBOX\n", b"\nEQUALS\n"]
)
EDITS = st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 12), PIECES), max_size=5)


def edited(content, edits):
    for position, removed, piece in edits:
        start = position % (len(content) + 1)
        content = content[:start] + piece + content[start + removed :]
    return content


@pytest.fixture(scope="module")
def read_every_way(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uploads")
    (folder / "side").write_text("1 1\n2 1\n")
    (folder / "r").write_text(
        "WELL_NAME,DATE,PRESSURE,ERROR,EAST,NORTH,TVD\nP,2020-01-01,1,1,1,1,1"
    )
    (folder / "v").write_text("well,keyword,value,error,date\nP,WOPR,1,1,2020-01-01")
    paths = {"o": "side", "r": "r", "v": "v"}
    side_files = {name: SourceFile(folder / path, "user's side") for name, path in paths.items()}

    def read(content, **options):
        (folder / "file").unlink(missing_ok=True)
        (folder / "file").write_bytes(content)
        source = SourceFile(folder / "file", "user's file", **options)
        for reader in (
            lambda: describe(source, SMALL).model_dump_json(),
            lambda: read_array(source, None, SMALL),
            lambda: read_array(source, "a", SMALL, side_files),
            lambda: side_file_names(source, SMALL),
            lambda: read_observations(source, columns={}, side_files=side_files, limits=SMALL),
        ):
            try:
                reader()
            except (FormatError, LimitError) as error:
                assert error.field.startswith("user's")
                assert bytes(folder) not in str(error).encode()

    return read


@pytest.mark.parametrize("seed", SEEDS)
@settings(max_examples=25)
@given(edits=EDITS)
def test_an_edited_file_raises_only_our_error(read_every_way, seed, edits):
    read_every_way(edited(SEEDS[seed], edits))


@given(
    pieces=st.lists(PIECES, max_size=30),
    encoding=st.sampled_from([None, None, "utf-16", "cp932", "utf-7", "idna", "hex", "\0"]),
    decimal=st.sampled_from([None, None, ".", ",", "x"]),
)
def test_any_text_and_options_raise_only_our_error(read_every_way, pieces, encoding, decimal):
    read_every_way(b"".join(pieces), encoding=encoding, decimal=decimal)


@pytest.fixture(scope="module")
def workbook_parts():
    return parts_of(workbook(Data=[["name", "value", "a"], ["w", 1.5, True]]))


@settings(max_examples=25)
@given(part=st.sampled_from(["worksheets/sheet1", "workbook", "styles"]), edits=EDITS)
def test_an_edited_workbook_raises_only_our_error(read_every_way, workbook_parts, part, edits):
    name = f"xl/{part}.xml"
    read_every_way(zipped(workbook_parts | {name: edited(workbook_parts[name], edits)}))


def test_a_file_that_has_gone_is_reported_without_its_path(tmp_path):
    with pytest.raises(FormatError, match="cannot be read") as caught:
        describe(SourceFile(tmp_path / "gone", "heads.csv"), LIMITS)
    assert str(tmp_path) not in str(caught.value)
