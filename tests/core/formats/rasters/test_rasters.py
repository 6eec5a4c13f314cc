import io
import struct
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image

from etda_core.errors import InvalidInputError, LimitError
from etda_core.formats.contents import Frame, Orientation
from etda_core.formats.inputs import Inputs
from etda_core.formats.rasters.esri_ascii import write_ascii_raster
from etda_core.formats.rasters.geotiff import write_geotiff
from etda_core.formats.reading import describe, read_array
from etda_core.spec.base import FileRef
from tests.core.formats.files import LIMITS, array_of, refusal, saved, written

ASCII = (
    "ncols 3\nnrows 2\nxllcorner 1000\nyllcorner 2000\ncellsize 10\nNODATA_value -9999\n"
    "1.5 2 3\n4 5 -9999\n"
)
UPRIGHT = [[4, 5, np.nan], [1.5, 2, 3]]
SCALE, TIE = (33550, "d", 3, (10, 10, 0)), (33922, "d", 6, (0, 0, 0, 1000, 2020, 0))


def geo_keys(*pairs):
    directory = [1, 1, 0, len(pairs), *(n for key, value in pairs for n in (key, 0, 1, value))]
    return 34735, "H", len(directory), directory


def tiff(values, *tags, **options):
    return written(tifffile.imwrite, values, photometric="minisblack", extratags=tags, **options)


def corner_of(array):
    return array.frame.x_edges[0], array.frame.y_edges[0]


def on_grid(source, grid, **reference):
    return Inputs(lambda _: source).labelled(FileRef(file="f", **reference), "k", grid).values


@pytest.mark.parametrize(
    "text",
    [
        ASCII,
        ASCII.upper().replace("\n", "\r\n").encode("utf-16"),
        ASCII.replace(" ", "\t").replace("\n", "\r").encode("utf-8-sig"),
        ASCII.replace(".", ","),
        ASCII.replace(" ", ";").replace(".", ","),
        ASCII.replace(" ", ","),
        ASCII.replace("xllcorner 1000", "xllcenter 1005").replace("corner 2000", "center 2005"),
        ASCII.replace("NODATA_value -9999\n", "").replace("2 3\n4", "2\n\n3 4"),
        ASCII.replace("-9999", "-3.4028234663852886e+38", 1).replace("-9999", "-3.4028235e+38"),
        ASCII.replace("-9999", "nan"),
    ],
)
def test_an_ascii_raster_as_people_save_it_is_upright_and_in_its_place(tmp_path, text):
    array = array_of(saved(tmp_path, text, "upload"))
    np.testing.assert_array_equal(array.values, UPRIGHT)
    assert corner_of(array) == (1000, 2000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ASCII + "7\n", "line 9: has more than the 3 × 2 values"),
        (ASCII[:-6], "has 5 values, but its header says 3 × 2"),
        (ASCII.replace("cellsize 10\n", ""), "an ESRI ASCII raster without cellsize"),
        (ASCII.replace("cellsize 10", "cellsize -1"), "no usable corner and cell size"),
        (ASCII.replace("4 5", "4 x"), "line 8: 'x' is not a number"),
    ],
)
def test_a_faulty_ascii_raster_is_refused_at_upload(tmp_path, text, message):
    assert message in refusal(describe, saved(tmp_path, text), LIMITS)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("format", ["asc", "geotiff"])
def test_a_raster_comes_back_as_it_was_written(tmp_path, format, seed):
    rng = np.random.default_rng(seed)
    ny, nx = rng.integers(1, 9, 2)
    values = rng.standard_normal((ny, nx)) * 10.0 ** rng.integers(-20, 20)
    values[0, 0], values[-1, -1] = -9999, np.nan
    frame = Frame.regular(rng.uniform(-1e6, 1e6, 2), rng.uniform(1, 50, 2), nx, ny)
    if format == "asc":
        content = written(write_ascii_raster, values, frame)
    else:
        content = written(write_geotiff, values[None], frame, ["k"], 32631)
    array = array_of(saved(tmp_path, content))
    np.testing.assert_array_equal(array.values, values)
    np.testing.assert_allclose(array.frame.x_edges, frame.x_edges, rtol=1e-12)
    np.testing.assert_allclose(array.frame.y_edges, frame.y_edges, rtol=1e-12)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("f8", {}),
        ("f4", {"compression": "zlib", "tile": (16, 16), "byteorder": ">"}),
        ("i2", {"compression": "zlib", "predictor": 2, "rowsperstrip": 7, "byteorder": ">"}),
        ("u1", {"bigtiff": True, "rowsperstrip": 3}),
    ],
)
@pytest.mark.parametrize("layout", ["separate", "contig"])
def test_the_bands_of_a_geotiff_are_read_however_they_are_stored(tmp_path, dtype, options, layout):
    bands = np.random.default_rng(0).uniform(1, 200, (2, 20, 37)).astype(dtype)
    bands[1, 0, 0] = 0
    stored = bands if layout == "separate" else np.moveaxis(bands, 0, -1)
    source = saved(
        tmp_path, tiff(stored, SCALE, TIE, (42113, "s", 0, "0"), planarconfig=layout, **options)
    )
    expected = np.where(bands == 0, np.nan, bands)[:, ::-1]
    np.testing.assert_array_equal(array_of(source).values, expected)
    np.testing.assert_array_equal(array_of(source, "2").values, expected[1])
    assert corner_of(array_of(source)) == (1000, 1820)


@pytest.mark.parametrize("predictor", [1, 2, 3])
def test_lzw_as_libtiff_writes_it_is_read(tmp_path, predictor):
    values = np.random.default_rng(1).standard_normal((30, 41)).astype("f4")
    Image.fromarray(values).save(
        stream := io.BytesIO(), "TIFF", compression="tiff_lzw", tiffinfo={317: predictor}
    )
    source = saved(tmp_path, stream.getvalue())
    np.testing.assert_array_equal(array_of(source).values, values[::-1])
    assert "no georeference" in describe(source, LIMITS).notes[0]


def test_a_tie_point_at_a_pixels_centre_and_a_scale_are_heeded(tmp_path):
    metadata = '<Item name="SCALE" sample="0" role="scale">0.5</Item>'
    tags = (SCALE, TIE, geo_keys((1025, 2)), (42112, "s", 0, metadata))
    array = array_of(saved(tmp_path, tiff(np.full((2, 3), 7, "i2"), *tags)))
    assert (corner_of(array), array.values[0, 0]) == ((995, 2005), 3.5)


@pytest.mark.parametrize(
    ("tags", "message"),
    [
        ((SCALE, TIE, geo_keys((1024, 2))), "projected coordinates"),
        (((34264, "d", 16, (10, 1, 0, 0, 1, -10, *[0] * 9, 1)),), "is rotated"),
    ],
)
def test_a_geotiff_that_cannot_be_placed_is_refused(tmp_path, tags, message):
    assert message in refusal(describe, saved(tmp_path, tiff(np.ones((2, 3)), *tags)), LIMITS)


def test_a_geotiff_with_a_damaged_tag_is_refused(tmp_path):
    content = tiff(np.ones((2, 3)), (42113, "s", 0, "-9999"))
    damaged = content.replace(struct.pack("<HH", 42113, 2), struct.pack("<HH", 42113, 99))
    assert "damaged" in refusal(describe, saved(tmp_path, damaged), LIMITS)


def test_a_geotiff_whose_gaps_are_in_a_mask_is_refused(tmp_path):
    with tifffile.TiffWriter(stream := io.BytesIO()) as writer:
        writer.write(np.ones((2, 3)), extratags=[SCALE, TIE])
        writer.write(np.ones((2, 3), dtype=bool), photometric="mask", subfiletype=4)
    assert "by a mask" in refusal(describe, saved(tmp_path, stream.getvalue()), LIMITS)


def test_a_gap_in_an_active_cell_is_named_by_its_place(tmp_path):
    inputs = Inputs(lambda _: saved(tmp_path, ASCII))
    grid = Frame.regular((1010, 2000), (10, 10), 2, 2)
    message = refusal(inputs.array, FileRef(file="f"), "k", grid, kind=InvalidInputError)
    assert "no data at x 1025, y 2005" in message


def test_a_vast_raster_is_refused_by_its_header(tmp_path):
    vast = saved(tmp_path, ASCII.replace("ncols 3", "ncols 3000000000"))
    assert "ETDA_MAX_CELLS" in refusal(describe, vast, LIMITS, kind=LimitError)
    source, limits = saved(tmp_path, tiff(np.ones((2, 3)))), replace(LIMITS, cells=5)
    assert "ETDA_MAX_CELLS" in refusal(read_array, source, None, limits, kind=LimitError)


def test_each_cell_takes_the_value_under_its_centre(tmp_path):
    grid = Frame(np.array([1008.0, 1010, 1012, 1016, 1030]), np.array([2004.0, 2008, 2020]))
    expected = [[4, 5, 5, np.nan], [1.5, 2, 2, 3]]
    for first_row in ("south", "north"):
        np.testing.assert_array_equal(
            on_grid(saved(tmp_path, ASCII), grid, first_row=first_row), expected
        )


def test_a_raster_must_reach_every_active_cell(tmp_path):
    source, grid = saved(tmp_path, ASCII), Frame.regular((990, 2000), (10, 10), 2, 2)
    message = refusal(on_grid, source, grid, kind=InvalidInputError)
    assert "covers x 1000 to 1030 and y 2000 to 2020, but the grid x 990 to 1010" in message
    grid = replace(grid, active=np.array([[False, True]] * 2))
    assert Inputs(lambda _: source).array(FileRef(file="f"), "k", grid).tolist() == [
        [0, 4],
        [0, 1.5],
    ]


@pytest.mark.parametrize(
    ("text", "layers", "expected"),
    [
        ("1 2 3\n4 5 6\n", 1, [4, 5, 6, 1, 2, 3]),
        ("1 2\n3\n4 5\n6\n", 1, [4, 5, 6, 1, 2, 3]),
        ("1\n2\n3\n4\n5\n6\n", 1, [4, 5, 6, 1, 2, 3]),
        ("1 2 3\n4 5 6\n7 8 9\n3 2 1\n", 2, [4, 5, 6, 1, 2, 3, 3, 2, 1, 7, 8, 9]),
    ],
)
def test_a_matrix_written_as_a_map_is_turned_layer_by_layer(tmp_path, text, layers, expected):
    grid = replace(Frame.regular((0, 0), (1, 1), 3, 2), layers=layers)
    assert on_grid(saved(tmp_path, text), grid, first_row="north").ravel().tolist() == expected


def test_a_map_whose_rows_are_wrapped_takes_the_grids_shape(tmp_path):
    source, grid = (
        saved(tmp_path, "1 2\n3 4\n5 6\n7 8\n9 0\n1 2\n"),
        Frame.regular((0, 0), (1, 1), 4, 3),
    )
    expected = [[9, 0, 1, 2], [5, 6, 7, 8], [1, 2, 3, 4]]
    assert on_grid(source, grid, first_row="north").tolist() == expected


def test_a_raster_is_laid_over_a_rotated_grid_by_its_centres_on_the_map(tmp_path):
    # From the raster's north-west corner, the grid's rows run south and follow each other east.
    turn = Orientation((1000, 2020), -90)
    grid = replace(Frame.regular((1000, 2020), (10, 10), 2, 3), orientation=turn)
    np.testing.assert_equal(on_grid(saved(tmp_path, ASCII), grid), [[1.5, 4], [2, 5], [3, np.nan]])


@pytest.mark.parametrize(
    ("epsg", "model", "key"),
    [
        (4326, 2, "GeographicTypeGeoKey"),
        (7844, 2, "GeographicTypeGeoKey"),
        (4647, 1, "ProjectedCSTypeGeoKey"),
    ],
)
def test_a_coordinate_system_is_written_as_what_it_is(epsg, model, key):
    frame = Frame.regular((5, 52), (0.1, 0.1), 3, 2)
    content = written(write_geotiff, np.ones((1, 2, 3)), frame, ["k"], epsg)
    with tifffile.TiffFile(io.BytesIO(content)) as file:
        keys = file.geotiff_metadata
    assert (keys["GTModelTypeGeoKey"], keys[key]) == (model, epsg)
    assert sum(name.endswith(("CSTypeGeoKey", "icTypeGeoKey")) for name in keys) == 1


@pytest.mark.parametrize(
    ("epsg", "cause"), [(4326, "longitude and latitude"), (1025, "not a known")]
)
def test_a_coordinate_system_that_cannot_be_the_grids_is_refused(epsg, cause):
    frame = Frame.regular((1000, 2000), (10, 10), 3, 2)
    with pytest.raises(InvalidInputError, match=cause):
        written(write_geotiff, np.ones((1, 2, 3)), frame, ["k"], epsg)
