"""Predicting the Wolfcamp aquifer's heads at wells that were held out, over five folds.

Fold k holds out the rows whose number, from 0, leaves k when divided by 5. Each way sees the other
heads only, also where it chooses its own settings.
"""

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import gstools
import numpy as np
from scipy.special import ndtr

from benchmarks.timing import print_cells, print_header
from etda_core import assimilate
from etda_core.drafts import draft
from etda_core.formats.inputs import Inputs, local_files
from etda_core.spec.draft import DraftRequest

FOLDS = 5
Prediction = tuple[np.ndarray, np.ndarray]
"""For each held-out well: the mean, and the predicted chance of a head below the measured one."""


def drafted(wells: np.ndarray, used: np.ndarray) -> Prediction:
    with tempfile.TemporaryDirectory() as folder:
        table = np.column_stack([wells, used])
        header = "x,y,head,assimilate"
        np.savetxt(f"{folder}/wells.csv", table, "%.10g", ",", header=header, comments="")
        request = draft(DraftRequest(file="wells.csv"), Inputs(local_files(Path(folder)))).request
    result = assimilate(request | {"method": {"type": "hmc"}})
    members = result.arrays["predictions.posterior"][:, ~used]
    chances = ndtr((wells[~used, 2] - members) / request["observations"]["std"])
    return members.mean(axis=0), chances.mean(axis=0)


def _plane(wells: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the fitted plane at every well, and the variance of a new head about it."""
    design = np.column_stack([np.ones(len(wells)), wells[:, :2]])
    weights, (squares,), *_ = np.linalg.lstsq(design[used], wells[used, 2])
    leverage = np.sum(design @ np.linalg.inv(design[used].T @ design[used]) * design, axis=1)
    return design @ weights, squares / (used.sum() - 3) * (1 + leverage)


def plane(wells: np.ndarray, used: np.ndarray) -> Prediction:
    mean, variance = (part[~used] for part in _plane(wells, used))
    return mean, ndtr((wells[~used, 2] - mean) / np.sqrt(variance))


def kriged(family: type, wells: np.ndarray, used: np.ndarray) -> Prediction:
    """With a linear drift, and a variogram with a nugget fitted to the plane's residuals."""
    places, heads = wells[used, :2].T, wells[used, 2]
    model = family(dim=2)
    residuals = heads - _plane(wells, used)[0][used]
    variogram = gstools.vario_estimate(places, residuals)
    model.fit_variogram(*variogram, nugget=True, max_eval=100_000)
    mean, variance = gstools.krige.Universal(model, places, heads, "linear", exact=True)(
        wells[~used, :2].T
    )
    return mean, ndtr((wells[~used, 2] - mean) / np.sqrt(variance))


WAYS: dict[str, Callable[[np.ndarray, np.ndarray], Prediction]] = {
    "etda's draft, with hmc": drafted,
    "A fitted plane": plane,
    "GSTools' universal kriging, exponential": partial(kriged, gstools.Exponential),
    "GSTools' universal kriging, spherical": partial(kriged, gstools.Spherical),
    "GSTools' universal kriging, Gaussian": partial(kriged, gstools.Gaussian),
}


def main() -> None:
    if not (folder := os.environ.get("ETDA_SAMPLE_DATA")):
        print("Skipped: ETDA_SAMPLE_DATA does not name the folder of public sample files.")
        return
    wells = np.loadtxt(Path(folder, "wolfcamp/wolfcamp.csv"), delimiter=",", skiprows=1)
    folds = np.arange(len(wells)) % FOLDS
    print_header("Way", "RMSE, m", "By fold", "Inside 90%", "Less the draft's ± s.e.", "CPU a fold")
    ours = None
    for name, predict in WAYS.items():
        means, chances = np.empty((2, len(wells)))
        start = time.process_time()
        for fold in range(FOLDS):
            means[folds == fold], chances[folds == fold] = predict(wells, folds != fold)
        seconds = (time.process_time() - start) / FOLDS
        squares = (means - wells[:, 2]) ** 2
        ours = squares if ours is None else ours
        # The difference of two roots is that of their squares over the roots' sum.
        gaps = (squares - ours) / (np.sqrt(squares.mean()) + np.sqrt(ours.mean()))
        print_cells(
            name,
            f"{np.sqrt(squares.mean()):.1f}",
            ", ".join(f"{np.sqrt(squares[folds == fold].mean()):.0f}" for fold in range(FOLDS)),
            f"{np.mean(np.abs(chances - 0.5) < 0.45):.0%}",
            f"{gaps.mean():+.1f} ± {gaps.std(ddof=1) / np.sqrt(len(gaps)):.1f}" * bool(gaps.any()),
            f"{seconds:.2g} s",
        )


if __name__ == "__main__":
    main()
