"""Priors from plain dictionaries, and the covariance as the textbooks write it."""

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy.special import gamma, kv

from etda_core.errors import InvalidInputError
from etda_core.formats.inputs import Inputs, local_files
from etda_core.priors.factory import build_prior
from etda_core.spec.priors import PriorSpec

SPACES = ("analysis", "local", "standard", "scores")
FAMILIES = ("exponential", "gaussian", "spherical", "matern32", "matern52")
_SPEC = TypeAdapter(PriorSpec)


def prior(spec, *, folder=None, model_grid=None, name="k"):
    inputs = Inputs(local_files(folder)) if folder else Inputs()
    return build_prior(name, _SPEC.validate_python(spec), inputs, model_grid)


def refusal(spec, **options):
    with pytest.raises(InvalidInputError) as caught:
        prior(spec, **options)
    return caught.value


def field_spec(nx, ny, *, grid=(), **fields):
    grid = {"nx": nx, "ny": ny, **dict(grid)}
    return {"type": "gaussian_field", "range": 0.5, "grid": grid, **fields}


def textbook_covariance(spec, points, others):
    lags = points[:, None] - others[None]
    ranges = np.resize(spec["range"], lags.shape[-1])
    turned = (lags[..., 0] + 1j * lags[..., 1]) * np.exp(-1j * np.radians(spec.get("angle", 0)))
    lags[..., 0], lags[..., 1] = turned.real, turned.imag
    distance = np.linalg.norm(lags / ranges, axis=-1)

    def matern(order, scale):
        scaled = np.maximum(scale * distance, 1e-20)
        return 2 ** (1 - order) / gamma(order) * scaled**order * kv(order, scaled)

    formulas = {
        "exponential": lambda: np.exp(-3 * distance),
        "gaussian": lambda: np.exp(-3 * distance**2),
        "spherical": lambda: np.where(distance < 1, 1 - 1.5 * distance + 0.5 * distance**3, 0),
        "matern32": lambda: matern(1.5, 4.744),
        "matern52": lambda: matern(2.5, 5.918),
    }
    return spec.get("std", 1) ** 2 * formulas[spec.get("covariance", "exponential")]()
