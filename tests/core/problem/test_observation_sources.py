import numpy as np
import pytest

from etda_core import assimilate
from etda_core.errors import InvalidInputError
from etda_core.formats.inputs import Inputs, local_files
from etda_core.problem.observations import build_observations
from etda_core.spec.observations import ObservationsSpec
from etda_core.spec.parsing import parse

X = np.random.default_rng(0).standard_normal((30, 4))
GAPPED = "value,std\n0.5,0.3\ndry,\n-9999,-9999\n-0.2,0.4\nSource: a survey\n"


@pytest.fixture
def folder(tmp_path):
    def write(**files):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return tmp_path

    return write


def observations(folder, twin=False, **spec):
    return build_observations(parse(ObservationsSpec, spec), Inputs(local_files(folder)), twin=twin)


def run(folder, predictions, **spec):
    request = {
        "model": {"type": "precomputed", "predictions": predictions},
        "prior": {"x": {"type": "ensemble", "values": X}},
        "observations": spec,
        "method": {"type": "etkf"},
    }
    return assimilate(request, folder=folder)


def warnings_of(result):
    return {notice.code: notice.message for notice in result.summary.warnings}


@pytest.mark.parametrize("predictions", [X, X[:, [0, 3]], {"file": "named"}])
@pytest.mark.parametrize(
    "spec",
    [
        {"file": "gapped"},
        {"file": "gapped", "std": [0.3, 9, 9, 0.4]},
        {"file": "gapped", "std": [0.3, 0.4]},
        {"file": "gapped", "covariance": np.diag([0.09, 9, 9, 0.16])},
        {"values": [0.5, -1, 1e30, -0.2], "std": [0.3, 9, 9, 0.4], "no_data": [-1]},
    ],
)
def test_predictions_by_position_stay_with_their_observations(folder, predictions, spec):
    named = "obs_3,obs_2,obs_1,obs_0\n" + "\n".join(",".join(map(str, row[::-1])) for row in X)
    here = folder(gapped=GAPPED, named=named)
    result, clean = (
        run(here, predictions, **spec),
        run(here, X[:, [0, 3]], values=[0.5, -0.2], std=[0.3, 0.4]),
    )
    np.testing.assert_allclose(result.arrays["posterior.x"], clean.arrays["posterior.x"])
    assert result.summary.observations.names == ["obs_0", "obs_3"]
    assert "is a no-data code" in warnings_of(result)["observations_skipped"]


def test_predictions_that_fit_neither_count_are_refused(folder):
    with pytest.raises(InvalidInputError, match=r"2 observations \(4 with the gaps\)"):
        run(folder(gapped=GAPPED), X[:, :3], file="gapped")


def test_a_simulators_list_of_numbers_keeps_its_positions(folder):
    text = "key,value\na,1\nb,NA\na,\nb,4\na,5\n"
    assert observations(folder(t=text), file="t", std=1).table.indices == (0, 1, 2)


@pytest.mark.parametrize(
    ("values", "no_data", "kept"),
    [
        ([102, -999.25, 1e30, 104], None, [102, 104]),
        ([300, -999, 1100], None, [300, 1100]),
        ([5000, 9999, 12000], None, [5000, 9999, 12000]),
        ([-1500, -999, -200], None, [-1500, -999, -200]),
        ([102, -9999], [], [102, -9999]),
        ([102, 0, -9999], [0], [102]),
    ],
)
def test_a_usual_code_is_a_gap_only_far_from_the_other_values(tmp_path, values, no_data, kept):
    assert observations(tmp_path, values=values, std=1, no_data=no_data).values.tolist() == kept


def test_a_code_is_judged_among_the_values_of_its_own_key(folder):
    text = "key,value\nWBHP,200\nWBHP,9999\nWBHP,210\nFOPT,9999\nFOPT,25000\nFOPT,2000\n"
    assert observations(folder(t=text), file="t", std=1).values.tolist() == [
        200,
        210,
        9999,
        25000,
        2000,
    ]


def test_a_twin_keeps_the_rows_without_values(folder):
    assert len(observations(folder(t="x,y,value\n1,1,2\n2,2,\n"), twin=True, file="t", std=1)) == 2


def test_a_repeat_under_another_name_is_named(tmp_path):
    spec = {"values": [0.5, 0.5, 0.5], "std": 0.3, "names": ["a", "b", "a_copy"]}
    assert (
        ": a = a_copy."
        in warnings_of(run(tmp_path, X[:, [0, 1, 0]], **spec))["duplicate_observations"]
    )


@pytest.mark.parametrize(
    "spec",
    [
        {"values": [0.5, 0.6], "std": 0.3},
        {"values": [0.5, 0.5], "std": 0.3, "dates": ["2020-01-01", "2020-02-01"]},
        {"values": [0.5, 0.5], "std": 0.3, "assimilate": [True, False]},
        {"values": [0.5, 0.5], "covariance": [[1, 0.9], [0.9, 1]]},
    ],
)
def test_a_second_measurement_is_no_repeat(tmp_path, spec):
    assert "duplicate_observations" not in warnings_of(run(tmp_path, X[:, [0, 0]], **spec))


def test_the_result_lists_the_columns_that_were_used_and_the_others(folder):
    here = folder(t="Well,Head (m),Temperature,Error\nA,0.5,11,0.1\n")
    report = run(here, X[:, :1], file="t", std=0.3).summary.observations
    assert report.columns_used == {"Well": "name", "Head (m)": "value"}
    assert report.columns_unused == ["Temperature", "Error"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,head,pressure\n1,1,1,1\n", "each of 'head', 'pressure' could be the value"),
        ("x,y,Water level (m bgl)\n1,1,1\n", r"bgl\)' is a depth below ground"),
        ("x (km),y (m),head\n1,1,1\n", "are in different units"),
        ("Longitude,Latitude,head\n5.1,52.3,1\n", "Give projected coordinates"),
        ("x_utm,X_COORD,y_utm,head\n1,1,1,1\n", "each of 'x_utm', 'X_COORD' could be the x"),
    ],
)
def test_a_column_that_is_needed_but_in_doubt_is_named(folder, text, message):
    request = {
        "model": {
            "type": "darcy",
            "grid": {"nx": 2, "ny": 2},
            "permeability": {"type": "log", "values": "k"},
        },
        "prior": {"k": {"type": "normal", "mean": 0, "std": 1}},
        "observations": {"file": "t", "std": 1},
        "method": {"type": "etkf"},
    }
    with pytest.raises(InvalidInputError, match=message):
        assimilate(request, folder=folder(t=text))


def test_an_error_in_another_unit_is_converted(folder):
    here = folder(t="head_m,error (cm)\n1,3\n")
    assert observations(here, file="t").std.tolist() == [0.03]
    assert observations(here, file="t", std=0.02).std.tolist() == [0.02]


def test_a_doubtful_column_that_is_not_needed_is_no_fault(folder):
    text = "lon,lat,date,layer,value,head\n5,52,01/02/2020,upper,0.5,9\n"
    report = run(folder(t=text), X[:, :1], file="t", std=0.3).summary.observations
    assert (report.values, report.columns_unused) == (
        [0.5],
        ["lon", "lat", "date", "layer", "head"],
    )


@pytest.mark.parametrize(
    "series",
    [
        "date,w1,W2 (m)\n2020-01-13,1,2\n2020-01-14,3,\n",
        ",w1,W2\n2020-01-13,1,2\n2020-01-14,3,\n",
        "Fecha;w1;W2\n13/01/2020;1;2\n14/01/2020;3;\n",
        "well,date,level\nw1,2020-01-13,1\nW2,2020-01-13,2\nw1,2020-01-14,3\n",
        "w1 13/01/2020 00:00:00 1\nW2 13/01/2020 00:00:00 2\nw1 14/01/2020 00:00:00 3\n",
    ],
)
def test_a_second_table_places_the_wells_by_name(folder, series):
    here = folder(
        t=series, wells="Well ID;Easting;Northing;Layer\nw2;30;40;1\nw9;0;0;0\nw1;10;20;0\n"
    )
    table = observations(here, file="t", locations={"file": "wells"}, std=1).table
    assert table.locations.tolist() == [[10, 20], [30, 40], [10, 20]]
    assert (table.keys, table.layers) == (("w1", "W2", "w1"), (0, 1, 0))
    assert table.dates == ("2020-01-13", "2020-01-13", "2020-01-14")


@pytest.mark.parametrize(
    ("wells", "message"),
    [
        ("well,x,y\nw1,1,1\nw3,2,2\n", "has no place for 'w2'"),
        ("well,x,y\nw1,1,1\nw2,2,2\nw1,3,3\n", "line 4: 'w1' has a second place"),
        ("well,lon,lat\nw1,1,1\nw2,2,2\n", "projected coordinates"),
    ],
)
def test_a_fault_in_the_table_of_places_is_named(folder, wells, message):
    here = folder(t="time,w1,w2\n1,2,3\n", wells=wells)
    with pytest.raises(InvalidInputError, match=message):
        observations(here, file="t", locations={"file": "wells"}, std=1)


@pytest.mark.parametrize(
    ("series", "wells", "layers"),
    [
        ("date,MW1,MW2\n2020-01-13,1,2\n", "well,x,y\nMW-2,3,4\nMW-1,1,2\n", None),
        ("date,head_w1_m,w2_level\n2020-01-13,1,2\n", "well,x,y\nw2,3,4\nw1,1,2\n", None),
        ("a 13/01/2020 00:00:00 1\nb 13/01/2020 00:00:00 2\n", "B 3 4 1\nA 1 2 2\n", (1, 0)),
    ],
    ids=["punctuation", "quantity and unit", "PEST's bore coordinates"],
)
def test_a_well_is_placed_though_it_is_written_otherwise(folder, series, wells, layers):
    table = observations(folder(s=series, w=wells), file="s", std=1, locations={"file": "w"}).table
    assert (table.locations.tolist(), table.layers) == ([[1, 2], [3, 4]], layers)


def test_a_series_never_takes_its_places_by_position(folder):
    files = folder(s="date,a,b\n2020-01-13,1,2\n", w="well,x,y\nq,3,4\np,1,2\n")
    with pytest.raises(InvalidInputError, match=r"no place for 'a', 'b'.*It lists 'q', 'p'"):
        observations(files, file="s", std=1, locations={"file": "w"})


def test_python_may_give_tuples(tmp_path):
    points = [(1, 2), (np.float64(3), 4)]
    found = observations(tmp_path, values=(5, 6), std=1, locations=points)
    assert (found.table.locations.tolist(), found.values.tolist()) == ([[1, 2], [3, 4]], [5, 6])
