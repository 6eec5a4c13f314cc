"""The pressure against closed forms, a plain reference and FiPy."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import label

from etda_core.formats.contents import SourceFile
from etda_core.formats.inputs import Inputs, local_files
from etda_core.formats.reading import read_array
from etda_core.support.limits import Limits
from tests.core.models.darcy.cases import (
    CLOSED,
    LOG_K,
    SIDES,
    assert_close,
    build,
    flux,
    head,
    reference_pressure,
    solve,
)

EAST_WEST = {"west": head(1), "east": head(0), "south": CLOSED, "north": CLOSED}


def centres(n):
    return (np.arange(n) + 0.5) / n


def test_the_sine_source_converges_at_second_order():
    errors = []
    for n in (10, 20, 40):
        model = build((n, n), source="sine", permeability={"type": "linear", "values": 5})
        wave = np.sin(np.pi * centres(n))
        errors.append(abs(solve(model).pressure[0] - np.outer(wave, wave) / 5).max())
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.05)


def test_varying_anisotropic_permeability_converges_at_second_order():
    errors = []
    for n in (32, 64, 128):
        # p = sin(πx/2) sin(πy) and k = exp(x + y) on [0, 2] × [0, 1], with k_y = 3k.
        x, y = np.meshgrid(2 * centres(n), centres(n))
        exact = np.sin(np.pi * x / 2) * np.sin(np.pi * y)
        in_x = np.pi / 2 * np.cos(np.pi * x / 2) * np.sin(np.pi * y) - np.pi**2 / 4 * exact
        in_y = np.pi * np.sin(np.pi * x / 2) * np.cos(np.pi * y) - np.pi**2 * exact
        model = build(
            {"nx": n, "ny": n, "size": [2, 1]},
            permeability={"type": "log", "values": x + y},
            anisotropy=3,
            source=-np.exp(x + y) * (in_x + 3 * in_y),
        )
        errors.append(abs(solve(model).pressure[0] - exact).max())
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize("members", [1, 2, 3, 4, 5, 7, 8, 9, 17])
def test_any_ensemble_size_agrees_with_spsolve(members):
    log_k = np.random.default_rng(members).normal(size=(members, 9, 12))
    model = build((12, 9), priors={"log_k": (9, 12)}, permeability=LOG_K, source="cosine")
    source = 2 * np.pi**2 * np.outer(np.cos(np.pi * centres(9)), np.cos(np.pi * centres(12)))
    pressures = model.run({"log_k": log_k}, pressure=True).pressure
    for field, pressure in zip(log_k, pressures, strict=True):
        assert_close(pressure, reference_pressure(np.exp(field), source=source))


@pytest.mark.parametrize(("nx", "ny"), [(50, 50), (1, 1), (1, 40), (300, 1), (2, 2), (71, 23)])
def test_any_grid_shape_agrees_with_spsolve(nx, ny, each_solver):
    log_k = 2 * np.random.default_rng(nx).normal(size=(ny, nx))
    model = build((nx, ny), priors={"log_k": (ny, nx)}, permeability=LOG_K, source=1)
    assert_close(solve(model, log_k=log_k).pressure[0], reference_pressure(np.exp(log_k), source=1))


@given(st.integers(1, 22), st.integers(1, 22), st.floats(0, 0.45), st.integers(0, 999))
def test_any_aquifer_agrees_with_spsolve(nx, ny, holes, seed):
    rng = np.random.default_rng(seed)
    active = rng.random((ny, nx)) >= holes
    active[0, 0] = True
    regions, count = label(active)
    cells = [tuple(rng.choice(np.argwhere(regions == n + 1)).tolist()) for n in range(count)]
    heads = [(cell, rng.normal()) for cell in cells]
    k, anisotropy = np.exp(rng.normal(size=(2, ny, nx)))
    source = rng.normal(size=(ny, nx))
    sides = {
        name: {"type": str(rng.choice(["head", "flux"])), "value": rng.normal(size=length)}
        for name, length in zip(SIDES, (ny, ny, nx, nx), strict=True)
    }
    model = build(
        {"nx": nx, "ny": ny, "size": [3 * nx, 2 * ny], "active": active},
        permeability={"type": "linear", "values": k * active},
        anisotropy=anisotropy,
        source=source,
        boundary=sides,
        wells=[
            {"name": f"{row} {column}", "location": [3 * column + 1, 2 * row + 1], "head": value}
            for (row, column), value in heads
        ],
    )
    options = {"anisotropy": anisotropy, "source": source, "sides": sides, "heads": heads}
    expected = reference_pressure(k, size=(3 * nx, 2 * ny), active=active, **options)
    assert_close(solve(model).pressure[0], expected)


def test_every_quantity_can_be_uncertain(each_solver):
    rng = np.random.default_rng(0)
    shapes = {"k": (48,), "ratio": (), "rain": (6, 8), "sea": (6,), "leak": ()}
    shapes |= {"low": (), "rate": (), "level": (1,)}
    drawn = {name: rng.uniform(0.5, 2, size=(5, *shape)) for name, shape in shapes.items()}
    north = {"type": "head", "start": "low", "end": 4}
    model = build(
        {"nx": 8, "ny": 6, "size": [16, 3], "origin": [-8, 100]},
        priors=shapes | {"unused": ()},
        points=[[0, 101]],
        permeability={"type": "linear", "values": "k"},
        anisotropy="ratio",
        source="rain",
        boundary={"west": head("sea"), "east": flux("leak"), "north": north},
        wells=[
            {"name": "in", "location": [-5, 100.7], "rate": "rate"},
            {"name": "in too", "location": [-5.5, 100.7], "rate": 3},
            {"name": "held", "location": [3, 102.2], "head": "level"},
        ],
    )
    assert model.parameter_names == set(shapes)
    for member, pressure in enumerate(model.run(drawn, pressure=True).pressure):
        k, ratio, rain, sea, leak, low, rate, level = (drawn[name][member] for name in shapes)
        line = head(low + (4 - low) * centres(8))
        expected = reference_pressure(
            k.reshape(6, 8),
            size=(16, 3),
            anisotropy=ratio,
            source=rain,
            sides={"west": head(sea), "east": flux(leak), "north": line},
            rates=[((1, 1), rate + 3)],
            heads=[((4, 5), level[0])],
        )
        assert_close(pressure, expected)


@pytest.mark.parametrize(("origin", "size"), [((0, 0), (1, 1)), ((-30, 200), (60, 10))])
def test_layers_follow_the_papers_rule_on_any_rectangle(origin, size):
    left, right, throw = origin[1] + 0.62 * size[1], origin[1] + 0.33 * size[1], -0.14 * size[1]
    x, y = np.meshgrid(centres(15), origin[1] + size[1] * centres(12))
    k = np.where(y < left + (right - left) * x - throw * (x > 0.5), 12.0, 5.0)
    layers = {"left": "a", "right": right, "throw": "c", "lower": "k1", "upper": 5}
    model = build(
        {"nx": 15, "ny": 12, "origin": list(origin), "size": list(size)},
        priors={"a": (), "c": (), "k1": ()},
        points=[origin],
        permeability={"type": "layered", **layers},
        source=1,
    )
    pressure = solve(model, a=left, c=throw, k1=12).pressure[0]
    assert_close(pressure, reference_pressure(k, size=size, source=1))


def test_layers_in_series_add_their_resistances(each_solver):
    k = np.array([1, 100, 0.01, 7, 3.0])
    model = build(
        (5, 3), permeability={"type": "linear", "values": [list(k)] * 3}, boundary=EAST_WEST
    )
    expected = 1 - (np.cumsum(1 / k) - 0.5 / k) / np.sum(1 / k)
    assert_close(solve(model).pressure[0], np.tile(expected, (3, 1)), 1e-13)


def test_a_pumped_well_draws_thiems_cone():
    model = build(
        {"nx": 81, "ny": 81, "size": [810, 810], "origin": [-405, -405]},
        points=[[50, 0], [120, 0]],
        permeability={"type": "linear", "values": 20},
        wells=[{"name": "pump", "location": [0, 0], "rate": -300}],
    )
    near, far = solve(model).predictions[0]
    assert far - near == pytest.approx(300 / (2 * np.pi * 20) * np.log(120 / 50), rel=0.01)


def test_what_comes_in_leaves_by_the_head_side(each_solver):
    k = np.exp(2 * np.random.default_rng(1).normal(size=(20, 30)))
    active = np.ones((20, 30), dtype=bool)
    active[5:12, 25:] = False
    model = build(
        {"nx": 30, "ny": 20, "size": [60, 10], "active": active},
        permeability={"type": "linear", "values": k},
        source=0.01,
        boundary={"west": head(7), "east": flux(0.2), "south": CLOSED, "north": flux(-0.05)},
        wells=[{"name": "pump", "location": [31, 5.2], "rate": -1.5}],
    )
    leaving = np.sum(k[:, 0] * (solve(model).pressure[0, :, 0] - 7) * 0.5 / 1.0)
    assert leaving == pytest.approx(0.01 * active.sum() + 0.2 * 6.5 - 0.05 * 60 - 1.5, rel=1e-10)


@pytest.mark.parametrize("ignored", [np.nan, 0.0, -1.0, np.inf])
def test_inactive_cells_values_are_ignored(ignored, each_solver, tmp_path):
    active = np.ones((5, 6), dtype=bool)
    active[1:3, :2] = False
    k = np.where(active, np.arange(1.0, 31).reshape(5, 6), ignored)
    np.save(tmp_path / "k.npy", k)
    model = build(
        {"nx": 6, "ny": 5, "active": active},
        priors={"k": (5, 6), "side": (5,)},
        points=[[0.34, 0.3], [0.01, 0.19]],
        inputs=Inputs(local_files(tmp_path)),
        permeability={"type": "linear", "values": "k"},
        anisotropy={"file": "k.npy"},
        source="k",
        boundary={"west": head("side")},
    )
    output = solve(model, k=k, side=k[:, 0])
    k = np.where(active, k, 1)
    sides = {"west": head(k[:, 0])}
    expected = reference_pressure(k, anisotropy=k, source=k, active=active, sides=sides)
    assert_close(output.pressure[0], expected)
    assert np.isfinite(output.predictions).all()


def test_spe10_agrees_with_fipy(sample_data, each_solver):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fipy = pytest.importorskip("fipy")
    path = sample_data / "spe10_model1" / "PERM_SPE10MODEL1.INC"
    k = read_array(SourceFile(path, path.name), "PERMX", Limits()).values.ravel()
    model = build(
        {"nx": 100, "ny": 20, "size": [2500, 50]},
        permeability={"type": "linear", "values": k},
        anisotropy=0.1,
        source=1e-3,
        boundary={
            "west": {"type": "head", "start": 100, "end": 120},
            "east": flux(-0.4),
            "south": CLOSED,
            "north": flux(0.02),
        },
        wells=[
            {"name": "injector", "location": [510, 11], "rate": 40},
            {"name": "producer", "location": [1890, 36], "head": 60},
        ],
    )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mesh = fipy.Grid2D(nx=100, ny=20, dx=25.0, dy=2.5)
        pressure = fipy.CellVariable(mesh=mesh, value=0.0)
        pressure.constrain(100 + 20 * mesh.faceCenters[1] / 50, mesh.facesLeft)
        across_y = abs(np.asarray(mesh.faceNormals[1]))
        on_faces = fipy.CellVariable(mesh=mesh, value=k).harmonicFaceValue * (1 - 0.9 * across_y)
        inflow = (-0.4 * mesh.facesRight + 0.02 * mesh.facesTop) * mesh.faceNormals
        injector, producer = (
            fipy.CellVariable(mesh=mesh, value=1.0 * (np.arange(2000) == cell))
            for cell in (4 * 100 + 20, 14 * 100 + 75)
        )
        sources = 1e-3 + inflow.divergence + injector * 40 / 62.5 + producer * 1e14 * 60
        equation = fipy.DiffusionTerm(on_faces) + sources - fipy.ImplicitSourceTerm(producer * 1e14)
        equation.solve(pressure, solver=fipy.LinearLUSolver(tolerance=1e-30, iterations=3))
    assert_close(solve(model).pressure.ravel(), np.asarray(pressure.value), 1e-8)
