import io
from dataclasses import replace

import numpy as np
import pytest
import resfo
import roffio

from etda_core.errors import LimitError
from etda_core.formats.grids.eclipse import write_binary_grdecl
from etda_core.formats.grids.roff import write_roff
from etda_core.formats.inputs import Inputs
from etda_core.formats.reading import describe, read_grid
from etda_core.priors.cells import build_cells
from etda_core.spec.grid import Grid
from tests.core.formats.files import LIMITS, array_of, egrid, refusal, saved, written

# ERT 23.0.1 and xtgeo read this as 1, 2, 3, 4 in the top layer, with x fastest.
ROFF = """roff-asc
#ROFF file#
tag filedata int byteswaptest 1 char filetype "parameter" endtag
tag version int major 2 int minor 0 endtag
tag dimensions int nX 2 int nY 2 int nZ 2 endtag
tag parameter
char name "PORO"
array float data 8
 5.0 1.0 7.0 3.0 6.0 2.0 -999.0 4.0
endtag
tag eof endtag
"""


@pytest.mark.parametrize(
    "text",
    [
        ROFF,
        ROFF.replace("\n", "\r\n").encode("utf-16"),
        ROFF.replace(" ", "\t").encode("utf-8-sig"),
    ],
)
def test_roff_is_turned_to_have_the_top_layer_first_and_x_fastest(tmp_path, text):
    values = array_of(saved(tmp_path, text), "poro").values
    np.testing.assert_array_equal(values, [[[1, 2], [3, 4]], [[5, 6], [7, np.nan]]])


def test_a_discrete_roff_property_keeps_its_codes(tmp_path):
    tags = {
        "dimensions": {"nX": 3, "nY": 1, "nZ": 1},
        "parameter": {"name": "ZONE", "data": bytes([1, 255, 2])},
    }
    values = array_of(saved(tmp_path, written(roffio.write, tags))).values
    np.testing.assert_array_equal(values, [[[1, np.nan, 2]]])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["roff", "roff text", "bgrdecl"])
def test_fields_come_back_as_they_were_written(tmp_path, form, seed):
    rng = np.random.default_rng(seed)
    shape = (2, 30, 20) if form == "bgrdecl" else tuple(rng.integers(1, 5, 3))
    fields = {name: rng.lognormal(3, 4, shape).astype("f4") for name in ("PERMX", "poro")}
    if form == "bgrdecl":
        content = written(write_binary_grdecl, fields)
    else:
        content = written(write_roff, fields, binary=form == "roff")
    source = saved(tmp_path, content)
    assert describe(source, LIMITS).key_count == 2
    for name, field in fields.items():
        np.testing.assert_array_equal(array_of(source, name).values.ravel(), field.ravel())


def test_opm_reads_the_binary_grdecl_that_we_write(tmp_path):
    from opm.io.ecl import EclFile

    values = np.arange(2500.0)
    (path := tmp_path / "K.INIT").write_bytes(written(write_binary_grdecl, {"PERMX": values}))
    np.testing.assert_array_equal(EclFile(str(path))["PERMX"], values)


@pytest.mark.parametrize("formatted", [False, True])
def test_an_egrid_gives_the_grid_and_its_active_cells(tmp_path, formatted):
    content = egrid(MAPAXES=[500, 701, 500, 700, 501, 700], ACTNUM=[1, 0, 1, 1, 1, 1])
    if formatted:
        resfo.write(text := io.StringIO(), resfo.read(io.BytesIO(content)), resfo.Format.FORMATTED)
        content = text.getvalue().replace("\n", "\r\n")
    source = saved(tmp_path, content)
    summary = describe(source, LIMITS)
    grid = {"nx": 3, "ny": 2, "nz": 1, "size": [30, 40, 5], "origin": [500, 700, 2000]}
    assert (summary.format, summary.grid.model_dump(), summary.notes) == ("egrid", grid, [])
    assert array_of(source).values.tolist() == [[[1, 0, 1], [1, 1, 1]]]


@pytest.mark.parametrize("side", [1, -1])
def test_a_rotated_grid_of_uneven_cells_has_its_centres_where_the_map_does(tmp_path, side):
    along, across = np.array([0.8, 0.6]), side * np.array([-0.6, 0.8])
    pillars = [[x, y, 2000, x, y, 2005] for y in (0, 20, 40) for x in (0, 10, 40, 50)]
    corner = np.array([500, 700])
    content = egrid(COORD=pillars, MAPAXES=[*corner + 100 * across, *corner, *corner + 100 * along])
    summary = describe(source := saved(tmp_path, content), LIMITS)
    cells = build_cells(Grid(**summary.grid.model_dump()), Inputs(None, LIMITS), "grid")
    expected = [corner + x * along + y * across for y in (10, 30) for x in (5, 25, 45)]
    np.testing.assert_allclose(cells.centres()[:, :2], expected, atol=1e-3)
    assert not summary.notes and array_of(source, "actnum").values.all()


def test_a_skewed_grid_is_not_passed_off_as_a_box(tmp_path):
    pillars = [[x + y, y, 2000, x + y, y, 2005] for y in (0, 20, 40) for x in (0, 10, 20, 30)]
    assert "not rectangular" in describe(saved(tmp_path, egrid(COORD=pillars)), LIMITS).notes[0]


def test_a_grid_may_be_grdecl_text(tmp_path):
    arrays = dict(resfo.read(io.BytesIO(egrid())))
    text = "SPECGRID\n3 2 1 1 F /\n" + "".join(
        f"{name}\n{' '.join(map(str, arrays[name.ljust(8)]))} /\n" for name in ("COORD", "ZCORN")
    )
    assert read_grid(saved(tmp_path, text), LIMITS) == read_grid(saved(tmp_path, egrid()), LIMITS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (written(write_binary_grdecl, {"PORO": np.ones(9)})[:-9], "damaged or cut short"),
        (written(write_binary_grdecl, {"PORO": np.ones(9)}) * 2, "has PORO 2 times"),
        (written(write_roff, {"PORO": np.ones((3, 3))})[:-40], "damaged or cut short"),
        (ROFF.replace("nX 2", "nX 3"), "'PORO' does not have a value for each cell"),
        (egrid(ACTNUM=[1, 1]), "its ACTNUM does not fit a grid of 3 × 2 × 1"),
    ],
    ids=range(5),
)
def test_a_faulty_file_is_refused(tmp_path, content, message):
    assert message in refusal(array_of, saved(tmp_path, content))


@pytest.mark.parametrize(
    "content",
    [
        ROFF.replace("nX 2", "nX 2000000000"),
        egrid(),
        written(write_binary_grdecl, {"A": np.ones(99)}),
    ],
    ids=["roff", "egrid", "bgrdecl"],
)
def test_too_many_values_are_refused_before_they_are_read(tmp_path, content):
    limits = replace(LIMITS, grdecl_values=60)
    assert "ETDA_MAX_" in refusal(describe, saved(tmp_path, content), limits, kind=LimitError)
