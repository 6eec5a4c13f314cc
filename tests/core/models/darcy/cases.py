"""Building models from plain dictionaries, and a plain reference to hold them against."""

from types import SimpleNamespace

import numpy as np
from scipy.sparse import lil_array
from scipy.sparse.linalg import spsolve

from etda_core.formats.contents import ObservationTable
from etda_core.formats.inputs import Inputs
from etda_core.models import darcy
from etda_core.models.base import ModelContext
from etda_core.spec.darcy import Darcy

PAPER_POINTS = [[x, y] for y in (0.2, 0.4, 0.6, 0.8) for x in (0.2, 0.4, 0.6, 0.8)]
SIDES = ("west", "east", "south", "north")
CLOSED = {"type": "flux", "value": 0}
UNIT = {"type": "linear", "values": 1}
LOG_K = {"type": "log", "values": "log_k"}


def head(value):
    return {"type": "head", "value": value}


def flux(value):
    return {"type": "flux", "value": value}


def build(
    grid, *, priors=None, points=((0.5, 0.5),), kinds=None, inputs=None, observed=None, **fields
):
    """`grid` is the request's, or (nx, ny). `priors` gives each name a shape, or a stand-in.

    `observed` holds the observations' other columns, such as their times.
    """
    if isinstance(grid, tuple):
        grid = {"nx": grid[0], "ny": grid[1]}
    spec = Darcy.model_validate({"type": "darcy", "grid": grid, "permeability": UNIT, **fields})
    stand_ins = {
        name: SimpleNamespace(shape=prior, support=(-np.inf, np.inf))
        if isinstance(prior, tuple)
        else prior
        for name, prior in (priors or {}).items()
    }
    locations = None if points is None else np.array(points, dtype=float)
    count = len(kinds or [0]) if points is None else len(points)
    columns = {
        name: np.array(column, dtype=float) if name == "times" else tuple(column)
        for name, column in (observed or {}).items()
    }
    table = ObservationTable(locations=locations, kinds=kinds, **columns)
    return darcy.build(spec, ModelContext(stand_ins, table, count, inputs or Inputs()))


def solve(model, **parameters):
    """Return the output for one member, pressure included."""
    member = {name: np.array([value], dtype=float) for name, value in parameters.items()}
    return model.run(member, pressure=True)


def reference_system(
    k, *, size=(1, 1), anisotropy=1, source=0, active=True, sides=None, rates=(), heads=()
):
    """Write down the five-point scheme cell by cell. Wells are ((row, column), value)."""
    ny, nx = k.shape
    dx, dy = size[0] / nx, size[1] / ny
    active = np.broadcast_to(active, k.shape)
    matrix, right = lil_array((k.size, k.size)), np.zeros(k.shape) + source * dx * dy
    for cell, rate in rates:
        right[cell] += rate
    in_x, in_y = (k, dy, dx), (k * anisotropy, dx, dy)
    neighbours = list(
        zip(SIDES, [(0, -1), (0, 1), (-1, 0), (1, 0)], [in_x, in_x, in_y, in_y], strict=True)
    )
    for row, column in np.ndindex(k.shape):
        here = row * nx + column
        if not active[row, column] or (row, column) in dict(heads):
            matrix[here, here], right[row, column] = 1, dict(heads).get((row, column), 0)
            continue
        for name, (up, across), (along, length, distance) in neighbours:
            own, other = along[row, column], (row + up, column + across)
            if not (0 <= other[0] < ny and 0 <= other[1] < nx):
                side = (sides or {}).get(name, head(0))
                value = np.broadcast_to(side["value"], nx if up else ny)[column if up else row]
                if side["type"] == "flux":
                    right[row, column] += value * length
                else:
                    matrix[here, here] += own * length / (distance / 2)
                    right[row, column] += own * length / (distance / 2) * value
            elif active[other]:
                conductance = 2 * own * along[other] / (own + along[other]) * length / distance
                matrix[here, here] += conductance
                matrix[here, other[0] * nx + other[1]] -= conductance
    return matrix.tocsc(), right.ravel()


def reference_pressure(k, *, active=True, **options):
    matrix, right = reference_system(k, active=active, **options)
    return np.where(active, spsolve(matrix, right).reshape(k.shape), np.nan)


def assert_close(actual, expected, tolerance=1e-10):
    """Compare relative to the largest expected value. NaN must meet NaN."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.nanmax(abs(expected)))
