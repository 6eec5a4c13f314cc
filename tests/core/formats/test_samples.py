"""Public files, against what other programs read in them."""

import re

import numpy as np
import pytest

from etda_core.formats.contents import SourceFile
from etda_core.formats.reading import describe, read_array, side_file_names
from tests.core.formats.files import LIMITS, array_of, observations_of, opm_values


@pytest.fixture
def sample(sample_data):
    return lambda name: SourceFile(sample_data / name, "upload")


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("ert_obs/snake_oil/fields/permx0.grdecl", ["PERMX"]),
        ("fivespot/PERMX.INC", ["PERMX"]),
        ("grdecl_opm/PERMVALUES.DATA", ["PERMX"]),
        ("grdecl_opm/SPE10MODEL2_TOPS.INC", ["TOPS"]),
        ("grdecl_opm/TOPSVALUES.DATA", ["TOPS"]),
        ("spe10_model1/PERM_SPE10MODEL1.INC", ["PERMX", "PERMY", "PERMZ"]),
        ("fivespot/FIVESPOT.DATA", ["DX", "DZ", "PORO", "TOPS"]),
        ("spe10_model1/SPE10_MODEL1.DATA", ["DX", "DZ", "PORO", "TOPS"]),
    ],
)
def test_properties_are_those_that_opm_reads(sample, name, keywords):
    from opm.io.parser import Parser

    deck = Parser().parse(str(sample(name).path))
    summary = describe(sample(name), LIMITS)
    for keyword in keywords:
        expected = deck[keyword].get_raw_array()
        np.testing.assert_allclose(array_of(sample(name), keyword).values, expected, rtol=1e-14)
        assert summary.shapes[keyword] == [len(expected)]


def test_norne_has_its_active_cells(sample):
    source = sample("grdecl_opm/ACTNUM_0704.prop")
    expected = opm_values(source.path.read_text().replace("ACTNUM", "PORO"), "PORO")
    np.testing.assert_array_equal(array_of(source).values, expected)
    assert len(expected) == 46 * 112 * 22


def test_spe9_gets_its_copied_and_scaled_permeabilities(sample):
    source = sample("grdecl_opm/PERMVALUES.DATA")
    x, y, z = (array_of(source, f"PERM{axis}").values for axis in "XYZ")
    np.testing.assert_array_equal(y, x)
    np.testing.assert_array_equal(z, 0.01 * x)


def test_norne_multipliers_on_boxes_are_those_of_opm(sample):
    from opm.io.ecl_state import EclipseState
    from opm.io.parser import Parser

    source, count = sample("grdecl_opm/MULTZ_JUN_05_MOD.INC"), 46 * 112 * 22
    assert "needs the grid's size" in describe(source, LIMITS).notes[0]
    grid = "".join(f"{name}\n{count}*0.5 /\n" for name in ("DX", "DY", "DZ", "TOPS", "PORO"))
    deck = f"RUNSPEC\nDIMENS\n46 112 22 /\nGRID\n{grid}{source.path.read_text()}"
    expected = EclipseState(Parser().parse_string(deck)).field_props().get_double_array("MULTZ")
    ours = read_array(source, None, LIMITS, grid_shape=(22, 112, 46)).values
    np.testing.assert_allclose(ours, expected, rtol=1e-14)


@pytest.mark.parametrize("name", ["0.par", "0.obs", "6.par", "6.obs"])
def test_pest_ensembles_are_those_that_pandas_reads(sample, name):
    import pandas

    source = sample(f"pestpp_ies/pest.{name}.csv")
    frame = pandas.read_csv(source.path, dtype={"real_name": str})
    table = array_of(source)
    assert table.row_names == tuple(frame.pop("real_name"))
    assert table.column_names == tuple(frame.columns)
    np.testing.assert_array_equal(table.values, frame.to_numpy())


def test_pest_observations_keep_their_inequalities(sample):
    table = observations_of(sample("pestpp_ies/pest.obs_data.csv"))
    assert np.array(table.relations)[table.assimilate].tolist() == [">", ">"]
    assert len(table.names) == 20
    assert table.values[table.assimilate].tolist() == [2.1, 2.5]


def test_wolfcamp_is_what_numpy_reads(sample):
    source = sample("wolfcamp/wolfcamp.csv")
    table = observations_of(source, value="head_m", x="x_km", y="y_km")
    expected = np.loadtxt(source.path, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(np.column_stack([table.locations, table.values]), expected)


@pytest.mark.parametrize(
    ("name", "indices"),
    [
        ("flow_example/obs.txt", []),
        ("heat_equation/observations_loc.txt", []),
        ("poly_example/observations", [0, 2, 4, 6, 8]),
        ("snake_oil/observations/observations.txt", [400, 800, 1200, 1800]),
    ],
)
def test_ert_observations_are_as_written(sample, name, indices):
    source = sample(f"ert_obs/{name}")
    sides = {n: SourceFile(source.path.parent / n, n) for n in side_file_names(source, LIMITS)}
    table = observations_of(source, sides)

    def stated(keyword):
        return re.findall(rf"\b{keyword} *= *(.*?);", source.path.read_text())

    pairs = [np.array([stated("VALUE"), stated("ERROR")], dtype=float).T]
    for side in sides.values():
        pairs.append(np.loadtxt(side.path))
        np.testing.assert_array_equal(array_of(side).values, pairs[-1])
    np.testing.assert_array_equal(np.column_stack([table.values, table.std]), np.vstack(pairs))
    assert list(table.keys) == stated("KEY") + stated("DATA") * len(indices)
    assert list(filter(None, table.dates or ())) == stated("DATE")
    assert [index for index in table.indices or () if index is not None] == indices
    assert describe(source, LIMITS).observations == len(table.values)
    positions = np.array([stated("EAST"), stated("NORTH")], dtype=float).T
    np.testing.assert_array_equal(table.locations, positions if positions.size else None)
