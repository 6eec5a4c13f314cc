import pytest

from tests.core.formats.files import observations_of, refusal, saved

ROWS = "w1,200,300,102.1\nw2,500,500,103.6\n"


@pytest.mark.parametrize(
    "header",
    [
        "Site,POINT_X,POINT_Y,GW_Level",
        "Bore,E,N,RSWL",
        "id,x,y,h",
        "obs_id,xc,yc,head_obs",
        "location,east_m,north_m,Measured water level (m asl)",
        "Borehole No,Easting_UTM33,Northing_UTM33,piezometric level",
        "Well Name,X Coordinate,Y Coordinate,Groundwater Elevation (ft)",
        "well,x,y,Oil rate (Sm3/d)",
    ],
)
def test_a_usual_header_reads_like_a_plain_one(tmp_path, header):
    table = observations_of(saved(tmp_path, f"{header}\n{ROWS}"))
    assert (table.names, table.values.tolist()) == (("w1", "w2"), [102.1, 103.6])
    assert table.locations.tolist() == [[200, 300], [500, 500]]


@pytest.mark.parametrize("header", ["ground level", "well head", "simulated head", "level_mbgl"])
def test_another_level_is_no_head(tmp_path, header):
    assert observations_of(saved(tmp_path, f"well,x,y,{header}\n{ROWS}")).values is None


def test_a_drawdown_that_is_chosen_over_a_head_is_a_drawdown(tmp_path):
    source = saved(tmp_path, "well,head,obs drawdown\nw1,100,2\n")
    assert observations_of(source, value="obs drawdown").kinds == ("drawdown",)


def test_a_well_completes_its_vector(tmp_path):
    text = "DATE,WELL,VECTOR,VALUE\n2020-01-01,P1,WOPR,1\n2020-01-01,,FOPR,2\n"
    assert observations_of(saved(tmp_path, text)).keys == ("WOPR:P1", "FOPR")


@pytest.mark.parametrize(
    "end",
    [
        "Notes\nLevels measured in March 2020\nDatum is 12 m above sea level\nn = 2\n",
        "Average,,,102.85\n",
        "w3,1,2,102.3¹\n",
        "w3,1,2,-99\n",
        "w3,1,2,-99999.9\n",
    ],
)
def test_what_is_no_observation_is_named_and_left_out(tmp_path, end):
    table = observations_of(saved(tmp_path, f"well,x,y,head\n{ROWS}{end}"))
    assert table.values.tolist() == [102.1, 103.6]
    assert len(table.reading.skipped) == end.count("\n")


def test_a_vectors_doubtful_date_is_asked_about_and_never_dropped(tmp_path):
    source = saved(tmp_path, "DATE;VECTOR;VALUE;ERROR\n01/06/2020;WGOR:P1;140;14\n")
    assert "is ambiguous" in refusal(observations_of, source)


def test_a_row_of_dashes_for_units_takes_no_position(tmp_path):
    table = observations_of(saved(tmp_path, f"well,x,y,head\n-,-,-,-\n{ROWS}"))
    assert (table.names, table.reading.kept) == (("w1", "w2"), None)
