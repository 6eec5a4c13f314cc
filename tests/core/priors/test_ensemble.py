import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from etda_core.priors.cells import Cells
from tests.core.priors.building import prior, refusal

TRANSFORMS = ("none", "log", "logit", "normal_score")
VALUES = np.random.default_rng(0).uniform(0.01, 0.99, (20, 6))
TABLE = "real_name,Kx,poro,mult\nbase,1,2,3\nr7,4,5,6\nr2,7,8,9\n"


def ensemble(values, **fields):
    return {"type": "ensemble", "values": values, **fields}


def coordinates(given):
    return given.draw("analysis", 0, np.arange(given.count))


def round_trip(given):
    return given.physical("analysis", coordinates(given))


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_members_come_back_from_their_coordinates(transform):
    given = prior(ensemble(VALUES, transform=transform))
    assert not given.has_density
    assert_allclose(round_trip(given), VALUES, rtol=1e-14)
    rows = np.array([9, 2, 3])
    assert_array_equal(given.draw("local", 5, rows), coordinates(given)[rows])


def test_the_transforms_are_the_textbook_ones():
    tied = VALUES.round(1)
    scores = special.ndtri((stats.rankdata(tied, axis=0) - 0.5) / 20)
    scored = prior(ensemble(tied, transform="normal_score"))
    assert_allclose(coordinates(scored), scores)
    assert_array_equal(round_trip(scored), tied)
    assert_allclose(coordinates(prior(ensemble(VALUES, transform="log"))), np.log(VALUES))
    logit = prior(ensemble(VALUES, transform="logit", low=-1, high=3))
    assert_allclose(coordinates(logit), special.logit((VALUES + 1) / 4))


def test_normal_scores_interpolate_and_keep_the_members_range():
    given = prior(ensemble([30, 10, 14], transform="normal_score"))
    scores = np.array([[-9], [special.ndtri(1 / 6) / 2], [0], [9]])
    assert_allclose(given.physical("analysis", scores), [10, 12, 14, 30])


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_constant_columns_and_inactive_cells_come_back_exactly(transform):
    values = VALUES.copy()
    values[:, 0], values[:, 1], values[:, 2] = 0.1, 0, -999 * VALUES[:, 2]
    grid = {"nx": 3, "ny": 2, "active": [1, 0, 0, 1, 1, 1]}
    given = prior(ensemble(values, transform=transform, grid=grid))
    assert_array_equal(round_trip(given)[:, 0], values[:, :3])
    assert np.isfinite(coordinates(given)).all()


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_keeping_the_bounds_does_not_move_an_inactive_cell(transform):
    grid = {"nx": 2, "ny": 1, "active": [0, 1]}
    given = prior(ensemble([[0, 3], [0, 4]], transform=transform, grid=grid, low=2, high=5))
    wild = np.clip(coordinates(given) + np.array([[-50], [50]]), *given.limits("analysis"))
    values = given.physical("analysis", wild)[:, 0]
    assert_array_equal(values[:, 0], 0)
    assert 2 <= values[0, 1] < values[1, 1] <= 5


def test_a_member_s_shape_follows_the_values_and_the_grid():
    model_grid = Cells((2, 3), (3.0, 2.0), (0.0, 0.0))
    assert prior(ensemble(VALUES[:, 0]), model_grid=model_grid).shape == ()
    assert prior(ensemble(VALUES[:, :4]), model_grid=model_grid).locations() is None
    for values in (VALUES, VALUES.reshape(20, 2, 3)):
        field = prior(ensemble(values), model_grid=model_grid)
        assert field.cells is model_grid
        assert_array_equal(round_trip(field), VALUES.reshape(20, 2, 3))
        assert_array_equal(field.locations()[1], [1.5, 0.5])
    assert_array_equal(
        prior(ensemble(VALUES, locations=VALUES[:6, :3])).locations(), VALUES[:6, :3]
    )


def test_a_mapped_file_is_checked_and_drawn_without_a_copy(tmp_path):
    values = np.random.default_rng(0).random((200, 10_000))
    np.save(tmp_path / "big.npy", values)
    prior(ensemble({"file": "big.npy"}), folder=tmp_path)  # imports the readers
    tracemalloc.start()
    result = round_trip(prior(ensemble({"file": "big.npy"}), folder=tmp_path))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < values.nbytes / 10
    assert_array_equal(result, values)


def test_a_table_s_rows_and_columns_are_chosen_by_name(tmp_path):
    (tmp_path / "p.csv").write_text(TABLE)
    whole = prior(ensemble({"file": "p.csv"}), folder=tmp_path)
    assert (whole.member_ids, whole.names) == (("base", "r7", "r2"), ("Kx", "poro", "mult"))
    spec = ensemble({"file": "p.csv"}, names=["MULT", "kx"], members=["r2", "Base"])
    chosen = prior(spec, folder=tmp_path)
    assert (chosen.member_ids, chosen.names) == (("r2", "Base"), ("MULT", "kx"))
    assert_array_equal(round_trip(chosen), [[9, 7], [3, 1]])
    error = refusal(ensemble({"file": "p.csv"}, names=["a", "b", "c"]), folder=tmp_path)
    assert (error.field, error.cause) == ("prior.k.names", "'a' is not in the file")


def test_each_member_may_have_its_own_grdecl_file(tmp_path):
    for name, text in {"a": "1 2 2*3", "b": "4*5", "short": "3*1"}.items():
        (tmp_path / f"{name}.grdecl").write_text(f"PERMX\n{text} /\n")
    files = [{"file": f"{name}.grdecl", "key": "PERMX"} for name in ("a", "b", "short")]
    given = prior(ensemble(files[:2], grid={"nx": 2, "ny": 2}), folder=tmp_path)
    assert_array_equal(round_trip(given), [[[1, 2], [3, 3]], [[5, 5], [5, 5]]])
    assert refusal(ensemble(files), folder=tmp_path).field == "prior.k.values[2]"


def test_a_missing_value_is_refused_by_member_and_name(tmp_path):
    (tmp_path / "p.csv").write_text(TABLE.replace("5", ""))
    error = refusal(ensemble({"file": "p.csv"}), folder=tmp_path)
    assert error.field == "prior.k.values"
    assert "'poro' of member 'r7'" in error.cause


PAIR = [[0.2, 0.5], [0.4, 1.0]]


@pytest.mark.parametrize(
    ("spec", "field", "words"),
    [
        (ensemble([[1, 2]]), "values", "one member"),
        (ensemble([1, 1e200]), "values", "too large"),
        (ensemble([1, 0], transform="log"), "values", "member 1 is 0"),
        (ensemble(PAIR, transform="logit"), "values", "strictly between 0 and 1"),
        (ensemble(PAIR, low=0.3), "values", "below low"),
        (ensemble(PAIR, high=0.9), "values", "above high"),
        (ensemble(PAIR, transform="logit", low=2), "low", "leaves no values"),
        (ensemble(PAIR, transform="log", high=-1), "high", "leaves no values"),
        (ensemble(PAIR, high=1e308), "high", "too large"),
        (ensemble(PAIR, names=["a", "A"]), "names", "'A' appears twice"),
        (ensemble(PAIR, names=["a"]), "names", "has 1 entries"),
        (ensemble(PAIR, names=[]), "names", "has 0 entries"),
        (ensemble(PAIR, members=[3, "3"]), "members", "appears twice"),
        (ensemble(PAIR, members=[1, 2, 3]), "members", "2 members"),
        (ensemble(PAIR, locations=[[0, 0]]), "locations", "2 values"),
        (ensemble(PAIR, locations=[[0], [1]]), "locations", "[x, y]"),
        (ensemble(PAIR, grid={"nx": 2, "ny": 2}), "values", "the grid is [2, 2]"),
    ],
)
def test_an_unusable_ensemble_is_refused(spec, field, words):
    error = refusal(spec)
    assert error.field == f"prior.k.{field}"
    assert words in str(error)
