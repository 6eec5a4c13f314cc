import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from etda_core import assimilate
from etda_core.errors import InvalidInputError
from etda_core.formats.contents import SourceFile
from etda_core.plots.maps import draw_maps
from etda_core.results.field_files import placements, write_fields
from etda_core.spec.files.downloads import GrdeclOptions
from tests.core.formats.files import array_of

ACTIVE = np.ones((2, 2, 3), dtype=bool)
ACTIVE[0, 1, 2] = False
GRID = {"nx": 3, "ny": 2, "nz": 2, "size": [30, 40, 2], "origin": [1000, 2000], "active": ACTIVE}


def result_on(grid, names="k"):
    rng = np.random.default_rng(0)
    shape = (5, grid["nz"], grid["ny"], grid["nx"])
    request = {
        "model": {"type": "precomputed", "predictions": rng.random((5, 1))},
        "prior": {
            name: {"type": "ensemble", "values": rng.random(shape), "grid": grid} for name in names
        },
        "observations": {"values": [0.5], "std": 1},
        "method": {"type": "etkf"},
    }
    return assimilate(request)


def saved_and_read(result, path, **options):
    result.save(path, **options)
    return array_of(SourceFile(path, path.name))


@pytest.mark.parametrize("suffix", [".tif", ".roff"])
def test_a_members_field_is_written_with_no_data_in_inactive_cells(tmp_path, suffix):
    result = result_on(GRID)
    array = saved_and_read(result, tmp_path / f"k{suffix}", member=3, transform="exp")
    expected = np.where(ACTIVE, np.exp(result.arrays["posterior.k"][3]), np.nan)
    np.testing.assert_allclose(array.values, expected, rtol=1e-7)


@pytest.mark.parametrize("suffix", [".asc", ".tiff"])
def test_a_map_lies_where_its_grid_does(tmp_path, suffix):
    result = result_on(GRID, "kp")
    array = saved_and_read(result, tmp_path / f"p{suffix}", parameter="p", statistic="std", layer=1)
    np.testing.assert_array_equal(
        array.values, result.arrays["summary.parameters.p.posterior.std"][1]
    )
    assert str(array.frame) == "x 1000 to 1030 and y 2000 to 2040"


def test_uneven_columns_are_cut_to_the_narrowest(tmp_path):
    result = result_on({"nx": 3, "ny": 2, "nz": 1, "dx": [20, 10, 30], "dy": 10})
    mean = result.arrays["summary.parameters.k.posterior.mean"][0]
    array = saved_and_read(result, tmp_path / "k.asc")
    np.testing.assert_array_equal(array.values, np.repeat(mean, [2, 1, 3], axis=1))


def test_binary_grdecl_has_every_cell(tmp_path):
    result = result_on(GRID)
    array = saved_and_read(result, tmp_path / "k.bgrdecl", keyword="PORO")
    mean = result.arrays["summary.parameters.k.posterior.mean"]
    np.testing.assert_allclose(array.values, mean.ravel(), rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"layer": 0}, "parameter"),
        ({"parameter": "k"}, "layer"),
        ({"parameter": "k", "layer": 2}, "layer"),
        ({"statistic": "std", "transform": "exp"}, "transform"),
        ({"layers": 1}, "layers"),
    ],
)
def test_a_map_that_is_not_settled_is_refused_and_nothing_is_written(tmp_path, options, field):
    with pytest.raises(InvalidInputError) as caught:
        result_on(GRID, "kp").save(tmp_path / "k.asc", **options)
    assert caught.value.field == field
    assert not (tmp_path / "k.asc").exists()


def on_rotated_grid(grid, values):
    """Return the result of a job whose posterior has the mean `values`."""
    prior = {
        "type": "ensemble",
        "values": [(values + one).tolist() for one in (-1, 1)],
        "grid": grid,
    }
    request = {"model": {"type": "external"}, "prior": {"k": prior}, "method": {"type": "none"}}
    return assimilate(
        request | {"observations": {"names": ["a"]}}, model=lambda one: one["k"][:, 0, :1]
    )


@pytest.mark.parametrize("side", [1, -1])
def test_a_rotated_grids_raster_and_map_have_each_cell_where_it_lies(tmp_path, side):
    grid = {"nx": 3, "ny": 2, "size": [30, 40], "origin": [500, 700], "rotation": 30}
    values = np.arange(6.0).reshape(2, 3)
    result = on_rotated_grid(grid | {"left_handed": side < 0}, values)
    along, across = np.array([3**0.5, 1]) / 2, side * np.array([-1, 3**0.5]) / 2
    centres = [(500, 700) + x * along + y * across for y in (10, 30) for x in (5, 15, 25)]

    on_grid = placements(result.summary, result.arrays)
    write_fields(tmp_path / "k.asc", "asc", {"k": values}, GrdeclOptions(), on_grid)
    lines = (tmp_path / "k.asc").read_text().splitlines()
    header = {key.lower(): float(text) for key, text in map(str.split, lines[:6])}
    corner = [header["xllcorner"], header["yllcorner"]]
    columns, rows = ((np.array(centres) - corner) // header["cellsize"]).astype(int).T
    assert np.loadtxt(lines[6:])[::-1][rows, columns].tolist() == values.ravel().tolist()

    figure = draw_maps(result.summary, result.arrays, "k", None)
    (canvas := FigureCanvasAgg(figure)).draw()
    (image,), pixels = figure.axes[0].images, np.asarray(canvas.buffer_rgba())[::-1]
    columns, rows = figure.axes[0].transData.transform(centres).astype(int).T
    np.testing.assert_allclose(
        pixels[rows, columns], image.to_rgba(values.ravel(), bytes=True), atol=1
    )
