import numpy as np
import pytest
from scipy.spatial.distance import cdist

from etda_core import assimilate
from etda_core.errors import InvalidInputError
from etda_core.formats.inputs import Inputs, local_files
from etda_core.priors.factory import build_prior
from etda_core.priors.fields import mesh_field
from etda_core.priors.mesh import Locator, centres
from etda_core.spec.parsing import parse
from etda_core.spec.priors import MeshField


def mesh_of(layers, rows, columns, dip=0.0):
    """Cells of 10 by 10 by 2, whose layers fall by `dip` along x."""
    layer, row, column = np.indices((layers, rows, columns))[..., None]
    x, y = 10.0 * np.add(column, [0, 1, 1, 0]), 10.0 * np.add(row, [0, 0, 1, 1])
    top = -2.0 * layer - dip * x
    return np.stack([x, y, top, top - 2], axis=-1)


def entry(folder, mesh, **fields):
    np.save(folder / "mesh.npy", mesh)
    return {"type": "mesh_field", "mesh": {"file": "mesh.npy"}, "range": 50} | fields


def prior_of(folder, mesh, **fields):
    spec = parse(MeshField, entry(folder, mesh, **fields))
    return build_prior("k", spec, Inputs(local_files(folder)), None)


def covariance(prior):
    return prior.times_covariance(np.eye(prior.size("gaussian")))


def test_the_covariance_follows_dipping_layers_and_stops_at_zones(tmp_path):
    zones = np.ones((2, 4, 5))
    zones[:, :, 3:], zones[0, 0, 0] = 7, 0
    fields = {"range": [60, 20, 5], "angle": 90, "std": 2, "constant_std": 0.5}
    prior = prior_of(tmp_path, mesh_of(2, 4, 5, dip=0.5), zones=zones.tolist(), **fields)
    layer, row, column = np.nonzero(zones)
    points = np.c_[10 * row / 60, 10 * column / 20, 2 * layer / 5]
    same = np.equal.outer(zones[zones > 0], zones[zones > 0])
    expected = (4 * np.exp(-3 * cdist(points, points)) + 0.25) * same
    np.testing.assert_allclose(covariance(prior), expected, atol=1e-8)
    values = prior.physical("gaussian", prior.draw("gaussian", 0, np.arange(3)))
    assert np.array_equal(values != 0, np.broadcast_to(zones > 0, (3, 2, 4, 5)))


@pytest.mark.parametrize("exact_values", [10**6, 0], ids=["exact", "on a lattice"])
@pytest.mark.parametrize("layers", [1, 3])
def test_draws_have_the_covariance_that_the_method_is_told(
    tmp_path, monkeypatch, exact_values, layers
):
    monkeypatch.setattr(mesh_field, "_EXACT_VALUES", exact_values)
    prior = prior_of(tmp_path, mesh_of(layers, 4, 5), range=[30, 30, 6], constant_std=0.5)
    told, members = covariance(prior), np.arange(400)
    layer, row, column = np.indices(prior.shape).reshape(3, -1)
    points = np.c_[row / 3, column / 3, layer / 3]
    np.testing.assert_allclose(told, np.exp(-3 * cdist(points, points)) + 0.25, atol=0.06)
    drawn = prior.draw("gaussian", 0, members)
    whitened = np.linalg.solve(np.linalg.cholesky(told), drawn.T)
    assert np.abs(np.cov(whitened) - np.eye(len(told))).max() < 5 * np.sqrt(2 / len(members))
    noise = prior.draw("standard", 0, members[:2])
    np.testing.assert_allclose(prior.physical("standard", noise).reshape(2, -1), drawn[:2])


@pytest.mark.parametrize("method", ["ipls", "esmda", "etkf"])
def test_a_linear_model_gives_the_kalman_posterior(tmp_path, method):
    zones = [[[0, 1, 1, 1], [1, 1, 2, 2]]]
    field = entry(tmp_path, mesh_of(1, 2, 4), zones=zones, constant_std=0.5)
    request = {
        "model": {"type": "external"},
        "prior": {"k": field},
        "observations": {"values": [1.5], "std": 0.3},
        "method": {"type": method},
        "ensemble_size": 1000 if method != "ipls" else 60,
        "seed": 0,
    }
    result = assimilate(request, model=lambda values: values["k"][:, 0, :1, 1], folder=tmp_path)
    prior = covariance(prior_of(tmp_path, mesh_of(1, 2, 4), zones=zones, constant_std=0.5))
    expected = np.append(0, prior[0] / (prior[0, 0] + 0.09) * 1.5)
    found = result.arrays["summary.parameters.k.posterior.mean"].ravel()
    np.testing.assert_allclose(found, expected, atol=0.2)
    assert result.arrays[result.summary.geometry.meshes["k"].key].shape == (1, 2, 4, 4, 4)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"zones": [[1, 1], [1, 1]]}, "zones: has shape"),
        ({"zones": [0] * 6}, "leaves every cell out"),
        ({"multiplies": [1, 2]}, "multiplies: has shape"),
        ({"range": 1e-300}, "range: is under a millionth"),
        ({"std": 0}, "both 0"),
    ],
)
def test_a_faulty_field_is_refused(tmp_path, fields, message):
    with pytest.raises(InvalidInputError, match=message):
        prior_of(tmp_path, mesh_of(1, 2, 3), **fields)


def test_a_cell_that_is_not_convex_has_its_centre_and_its_points():
    corners = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2], [0, 2]]
    square = [[1, 1], [2, 1], [2, 2], [1, 2], [1, 2], [1, 2], [1, 2]]
    layer = np.pad(np.array([corners, square]) + 5e6, ((0, 0), (0, 0), (0, 2)))
    np.testing.assert_allclose(centres(layer) - 5e6, [[5 / 6, 5 / 6], [1.5, 1.5]], atol=1e-8)
    found = [Locator(layer)(5e6 + x, 5e6 + y) for x, y in [(0.5, 1.5), (1.5, 1.5), (2.5, 1)]]
    assert found == [(0,), (1,), None]
