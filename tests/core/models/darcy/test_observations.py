import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from tests.core.models.darcy.cases import (
    CLOSED,
    LOG_K,
    PAPER_POINTS,
    SIDES,
    assert_close,
    build,
    flux,
    head,
    solve,
)


def test_the_papers_kernel_weights_sum_to_the_check_value():
    level = dict.fromkeys(SIDES, head(1))
    model = build((50, 50), points=PAPER_POINTS, kernel_width=0.01, boundary=level)
    assert solve(model).predictions[0] == pytest.approx([0.971439] * 16, abs=5e-7)


@pytest.mark.parametrize("width", [0.03, 0.2, 50.0])
def test_the_kernel_is_the_papers_sum_over_active_cells(width, each_solver):
    active = np.ones((20, 30), dtype=bool)
    active[8:12, 10:14] = False
    points = np.array([[0, 0], [2, 1], [0.95, 0.5], [1.234, 0.071]])
    grid = {"nx": 30, "ny": 20, "size": [2, 1], "active": active}
    model = build(grid, points=points, kernel_width=width, source=1)
    output = solve(model)
    squares = ((model.grid.centres() - points[:, None]) ** 2).sum(axis=2)
    weights = np.exp(-squares / (2 * width**2)) / (2 * np.pi * width**2) * (2 / 30) * (1 / 20)
    assert_close(output.predictions[0], weights @ np.nan_to_num(output.pressure.ravel()), 1e-13)


def test_interpolation_between_centres_is_bilinear(each_solver):
    rng = np.random.default_rng(0)
    x, y = (np.arange(9) + 0.5) / 9, (np.arange(7) + 0.5) / 7
    points = rng.uniform([x[0], y[0]], [x[-1], y[-1]], size=(200, 2))
    wells = [{"name": "held", "location": [0.5, 0.5], "head": 1}]
    output = solve(build((9, 7), points=points, source=99 * rng.normal(size=(7, 9)), wells=wells))
    expected = RegularGridInterpolator((x, y), output.pressure[0].T)(points)
    assert_close(output.predictions[0], expected, 1e-13)


@pytest.mark.parametrize(
    "flux_sides", [(), ("west",), ("east", "north"), ("west", "south", "east")]
)
@pytest.mark.parametrize(("nx", "ny"), [(5, 4), (1, 3), (1, 1)])
def test_a_plane_is_read_exactly_up_to_the_sides_and_corners(nx, ny, flux_sides):
    def plane(x, y):
        return 3 + 2 * x - 5 * y

    ends = {"west": (1, -1, 1, 1), "east": (4, -1, 4, 1)}
    ends |= {"south": (1, -1, 4, -1), "north": (1, 1, 4, 1)}
    inflow = {"west": -7 * 2, "east": 7 * 2, "south": 3.5 * 5, "north": -3.5 * 5}
    sides = {
        name: flux(inflow[name])
        if name in flux_sides
        else {"type": "head", "start": plane(*at[:2]), "end": plane(*at[2:])}
        for name, at in ends.items()
    }
    points = np.array([[x, y] for x in np.linspace(1, 4, 23) for y in np.linspace(-1, 1, 19)])
    model = build(
        {"nx": nx, "ny": ny, "origin": [1, -1], "size": [3, 2]},
        points=points,
        permeability={"type": "linear", "values": 7},
        anisotropy=0.5,
        boundary=sides,
    )
    assert_close(solve(model).predictions[0], plane(*points.T), 1e-13)


def test_a_point_on_a_head_side_reads_that_head():
    points = [[0, 0], [0, 0.37], [1, 0.99], [0.02, 1], [1, 1]]
    model = build((6, 5), points=points, source=40, boundary=dict.fromkeys(SIDES, head(2.5)))
    assert solve(model).predictions[0] == pytest.approx([2.5] * 5, abs=1e-13)


def test_interpolation_does_not_look_through_inactive_cells():
    # Two basins that touch only at a vertex, each at the level of its own side.
    model = build(
        {"nx": 2, "ny": 2, "active": [[1, 0], [0, 1]]},
        points=[[0.49, 0.49], [0.5, 0.1], [0.51, 0.51], [0.9, 0.5]],
        boundary={"west": head(1), "east": head(9), "south": CLOSED, "north": CLOSED},
    )
    assert solve(model).predictions[0] == pytest.approx([1, 1, 9, 9])


def test_interpolation_is_continuous_around_inactive_cells():
    grid = {"nx": 3, "ny": 3, "size": [3, 3], "active": [[1, 1, 1], [1, 0, 1], [1, 1, 1]]}
    points = [[1 + nudge, y] for y in (0.1, 0.8, 2.1) for nudge in (-1e-7, 1e-7)]
    model = build(grid, points=points, source=np.arange(9.0))
    west, east = solve(model).predictions.reshape(3, 2).T
    assert west == pytest.approx(east, abs=1e-5)


@pytest.mark.parametrize("form", ["log", "linear"])
def test_log_permeability_is_that_of_the_points_cell(form, each_solver):
    log_k = np.random.default_rng(0).normal(size=(10, 10))
    model = build(
        (10, 10),
        priors={"k": (10, 10)},
        points=[[0.31, 0.79], [0.55, 0.55], [0.3, 0.7], [1, 1]],
        kinds=["log_permeability", "head", "log_permeability", "log_permeability"],
        permeability={"type": form, "values": "k"},
        source=1,
    )
    output = solve(model, k=log_k if form == "log" else np.exp(log_k))
    expected = [log_k[7, 3], output.pressure[0, 5, 5], log_k[7, 3], log_k[9, 9]]
    assert output.predictions[0] == pytest.approx(expected)


@pytest.mark.parametrize("width", [None, 0.01])
def test_predictions_are_the_same_with_and_without_the_pressure_map(width):
    fields = {"priors": {"log_k": (50, 50)}, "permeability": LOG_K, "source": "sine"}
    model = build((50, 50), points=PAPER_POINTS, kernel_width=width, **fields)
    members = {"log_k": np.random.default_rng(0).normal(size=(5, 50, 50))}
    without = model.run(members)
    assert without.pressure is None
    assert np.array_equal(without.predictions, model.run(members, pressure=True).predictions)
