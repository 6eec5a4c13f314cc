"""What a table's numbers are: heads or depths, in which unit, and of one quantity or several."""

import numpy as np
import pytest

from tests.core.formats.files import refusal, saved
from tests.core.formats.tables.kit import FOOT, read


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("head", None),
        ("Water level (m a.s.l.)", "m"),
        ("level (ground water)", None),
        ("head_ft", "ft"),
        ("GWL [mAHD]", "m"),
        ("Water level, feet above NAVD 1988", "ft"),
    ],
)
def test_a_usual_header_raises_no_doubt(save, header, unit):
    others = {"Ground level": save.ground, "Aquifer unit": ["M", "Sand", "Chalk"] * 4}
    table = read(save.wells({header: save.heads} | others))
    assert table.values.tolist() == save.heads.tolist()
    assert (table.reading.unit, table.reading.doubts) == (unit, ())


@pytest.mark.parametrize(
    ("depth", "level"),
    [
        ("Water level (ft bls)", "Land surface elevation (ft)"),
        ("level_mbgl", "GL_mAOD"),
        ("DTW", "Ground"),
        ("SWL (m b.t.o.c.)", "Top of casing"),
        ("Depth to water", "Casing elevation"),
    ],
)
def test_depths_become_heads_given_their_ground(save, depth, level):
    table = read(save.wells({depth: save.depths, level: save.ground}))
    assert (table.values.tolist(), table.reading.doubts) == (save.heads.tolist(), ())
    assert "is a depth below" in refusal(read, save.wells({depth: save.depths}))


def test_the_ground_may_be_named_among_the_places_in_another_unit(save):
    order = save.random.permutation(12)
    listed = {"": save.names, "x": save.x, "y": save.y, "Cote (m)": save.ground}
    places = save.columns({header: np.array(cells)[order] for header, cells in listed.items()})
    feet = (save.depths / FOOT).round(5)
    by_row = save.columns({"Well": save.names, "Level (ft)": feet})
    by_column = save.rows([["Date", *(f"{one} (ft)" for one in save.names)], ["2020-01-31", *feet]])
    for source in (by_row, by_column):
        table = read(source, places=places, ground="cote (m)", unit="m")
        assert table.values == pytest.approx(save.heads, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("dtw (m btoc),ground\n1,9\n", {}, "below the casing's top"),
        ("dtw,ground,casing\n1,9,10\n", {}, "each of 'ground', 'casing'"),
        ("dtw,top\n1,9\n", {"ground": "gl"}, "has no column 'gl'"),
        ("head,top\n1,9\n", {"ground": "top"}, "'head' holds no depths"),
        ("well,level\n,m bgl\na,1\nb,2\n", {}, "is a depth below ground"),
        ("value,unit\n1,ft bls\n", {}, "is a depth below ground"),
        ("# lev_va   Water level in feet below land surface\nwell,lev_va\na,1\n", {}, "is a depth"),
        ("value,datum\n1,TOC\n", {}, "is a depth below the casing's top"),
        ("value,what\n1,Depth to water\n", {}, "is a depth below ground"),
        ("value,unit,ground\n1,m bgl,9\n1,m btoc,9\n", {}, "others from the casing's top"),
        ("value,parm_cd\n1,72019\n", {}, "is a depth below ground"),
        ("well,Level (kPa)\na,1\n", {}, "'kPa', which is no length"),
        ("LEVEL\nUNIT: psi\nDate,LEVEL\n2020-01-01,1\n", {}, "'psi', which is no length"),
        ("date,w1 (m),w2 (bar)\n2020-01-01,1,2\n", {}, "'w2 (bar)' is in 'bar'"),
        ("value,unit\n1,m\n2,psi\n", {}, "line 3: 'value' is in 'psi'"),
        ("value,unit\n1,m\n2,ft\n3,\n", {}, "line 4: the value has no known unit"),
        ("value,unit\n1,m\n2,pies\n3,pies\n", {}, "line 3: the value has no known unit"),
        ("value,code\n1,a\n", {"where": {"code": ["b"]}}, "no row has 'b' in column 'code'"),
    ],
)
def test_what_is_no_head_is_refused_with_the_cause(tmp_path, text, options, cause):
    assert cause in refusal(read, saved(tmp_path, text), **options)


def test_a_depths_bound_is_turned_and_a_missing_ground_is_a_gap(tmp_path):
    table = read(saved(tmp_path, "well,dtw,ground\na,>5,12\nb,3,\nc,2,10\nd,1,-9999\n"))
    assert (table.values.tolist(), table.relations) == ([7, 8], ("<", "="))
    assert table.reading.skipped[0] == "b (line 3): no level in 'ground'"
    assert table.reading.kept.positions == (0, 2)


@pytest.mark.parametrize("neighbour", ["Ground level", "Well depth", "Stickup"])
def test_a_level_is_doubted_beside_what_goes_with_depths(save, neighbour):
    source = save.wells({"Water level": save.depths, neighbour: save.ground})
    assert "looks like a depth" in read(source).reading.doubts[0]
    assert read(source, {"value": "water level"}).reading.doubts == ()


@pytest.mark.parametrize("header", ["lev_va", "Level (digits)", "Niveau (m sous sol)"])
def test_what_is_not_known_is_a_doubt_until_it_is_named(save, header):
    source = save.wells({header: save.depths})
    assert header.lower() in read(source, purpose="draft").reading.doubts[0].lower()
    assert read(source, {"value": header}, purpose="draft").reading.doubts == ()


@pytest.mark.parametrize("header", ["Unit", "Einheit des Werts"])
@pytest.mark.parametrize(("unit", "size"), [(None, FOOT), ("m", 1), ("cm", 0.01)])
def test_lengths_become_one_unit_with_their_errors(save, header, unit, size):
    in_feet = save.random.permutation(12) < 8
    sizes = np.where(in_feet, FOOT, 1)
    columns = {"Value": (save.heads / sizes).round(5), header: np.where(in_feet, "feet", "m")}
    table = read(save.wells(columns | {"Std": (0.25 / sizes).round(7)}), unit=unit)
    assert table.values * size == pytest.approx(save.heads, abs=1e-5)
    assert table.std * size == pytest.approx(0.25)
    assert (table.reading.unit, table.reading.doubts) == (unit or "ft", ())


def test_the_unit_that_is_asked_for_holds_for_coordinates_too(tmp_path):
    source = saved(tmp_path, "x (km),y (m),head (cm)\n1.5,200,350\n")
    assert "different units" in refusal(read, source)
    table = read(source, unit="m")
    assert (table.locations.tolist(), table.values.tolist()) == ([[1500, 200]], [3.5])


@pytest.mark.parametrize(
    ("text", "purpose"),
    [
        ("key,value,unit\nhead,1,m\nsettlement,2,mm\n", "any"),
        ("name,parameter,value,unit\na,head,1,ft\nb,nitrate,2,mg/l\n", "any"),
        ("date,top (m),shift (mm)\n2020-01-01,1,2\n", "simulator"),
        ("well,BHP (bar)\na,1\nb,2\n", "simulator"),
        ("well,Value (m bgl),ground\na,1,9\nb,2,9\n", "any"),
        ("# level: ground minus depth to water\nlevel,ground\n1,2\n2,3\n", "heads"),
        ("date,MP,Surface\n2020-01-01 06:00,1,2\n", "heads"),
        ("kind,value,unit\nhead,1,m\nflow,2,m3/d\n", "heads"),
    ],
)
def test_other_quantities_stay_as_they_are(tmp_path, text, purpose):
    table = read(saved(tmp_path, text), purpose=purpose)
    assert (table.values.tolist(), table.reading.doubts) == ([1, 2], ())


@pytest.mark.parametrize("header", ["Parameter code", "Messgröße"])
def test_several_quantities_are_listed_and_where_chooses(save, header):
    order = save.random.permutation(24)
    columns = {
        "Well": save.names * 2,
        header: [60] * 12 + [7] * 12,
        "Value": [*save.heads, *save.depths],
    }
    source = save.columns({name: np.array(cells)[order] for name, cells in columns.items()})
    assert all(part in refusal(read, source) for part in ("'60'", "'7'", '"where"'))
    table = read(source, where={header: ["00060"]})
    assert table.values.tolist() == save.heads[order[order < 12]].tolist()
    assert table.reading.doubts == ()


def test_an_unused_column_that_parts_the_values_is_named(save):
    is_deep = save.random.permutation(12) < 5
    columns = {"Source": np.where(is_deep, "a", "b"), "Driller": ["p", "q"] * 6}
    source = save.wells(columns | {"Value": np.where(is_deep, save.depths, save.heads)})
    (doubt,) = read(source).reading.doubts
    assert "'source' is not used, but parts the values" in doubt.lower()
    assert read(source, where={"source": ["a", "b"]}).reading.doubts == ()


def test_feet_among_metres_are_doubted_without_a_column_of_units(save):
    heads = np.where(save.random.permutation(12) < 4, save.heads / FOOT, save.heads).round(2)
    (doubt,) = read(save.wells({"Head": heads}), purpose="draft").reading.doubts
    assert "feet among metres" in doubt


def test_several_datums_are_a_doubt(save):
    source = save.wells({"Head": save.heads, "Vertical datum": ["NAVD88", "NGVD29"] * 6})
    assert "names several datums" in read(source).reading.doubts[0]


def test_what_merely_describes_two_wells_is_no_doubt(tmp_path):
    rows = (
        f"{well},2020-01-0{day},{well}1,{level + day / 10}\n"
        for well, level in [("a", 5), ("b", 90)]
        for day in range(1, 9)
    )
    assert read(saved(tmp_path, "well,date,serial,level\n" + "".join(rows))).reading.doubts == ()


@pytest.mark.parametrize(
    ("corner", "extent", "decimals", "is_in_degrees"),
    [
        ((-100, 56), 0.08, 5, True),
        ((5, 52), 2, 4, True),
        ((151, -33), 0.1, 3, True),
        ((0, 0), 1, 5, False),
        ((5, 5), 80, 2, False),
        ((155, 463), 1, 5, False),
        ((155, 63), 4, 3, None),
    ],
)
def test_degrees_are_told_by_their_values(save, corner, extent, decimals, is_in_degrees):
    x, y = (corner + extent * save.random.random((12, 2))).round(decimals).T
    source = save.columns({"X": x, "Y": y, "Head": save.heads})
    reading = read(source, purpose="draft").reading
    assert (reading.in_degrees, bool(reading.doubts)) == (
        bool(is_in_degrees),
        is_in_degrees is None,
    )
    assert ("locations" in read(source).reading.obstacles) == bool(is_in_degrees)
    told = read(source, degrees=False)
    assert (told.locations[:, 0].tolist(), told.reading.doubts) == (x.tolist(), ())
