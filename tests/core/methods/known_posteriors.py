"""Whole requests whose posteriors have a closed form or an integral, for methods with a prior."""

from pathlib import Path

import numpy as np

from etda_core import assimilate
from etda_core.formats.inputs import Inputs, local_files
from etda_core.models.base import ModelOutput
from etda_core.runs.local import local_problem, start_run
from etda_core.runs.state import load_state, outcome, save_state
from etda_core.support.limits import Limits
from etda_core.support.parallel import use_cores


def gaussian_posterior(mean, covariance, slope, observed, errors):
    gain = np.linalg.solve(slope @ covariance @ slope.T + errors, slope @ covariance).T
    return mean + gain @ (observed - slope @ mean), covariance - gain @ slope @ covariance


def error_and_spread(members, mean, covariance):
    members, std = members.reshape(len(members), -1), np.sqrt(np.diag(covariance))
    error = np.sqrt(np.mean(((members.mean(axis=0) - mean) / std) ** 2))
    return error, np.mean(members.std(axis=0, ddof=1) / std)


def by_integration(likelihood, centre=0.0):
    """Return the mean and the 1 × 1 covariance, for a prior of N(centre, 1)."""
    points = centre + np.linspace(-7, 7, 100_001)
    weights = likelihood(points) * np.exp(-((points - centre) ** 2) / 2)
    mean = np.average(points, weights=weights)
    return mean, np.array([[np.average((points - mean) ** 2, weights=weights)]])


def external(model, prior, observations, **changes):
    request = {"model": {"type": "external"}, "prior": prior, "observations": observations}
    return assimilate({"method": {"type": "ipls"}, "seed": 1} | request | changes, model=model)


def measured_field(**changes):
    """A Darcy model that observes its own log permeability, which is linear: request, posterior."""
    cells = [3, 12, 20, 29, 38, 44, 51, 60]
    centres = (np.mgrid[:8, :8].reshape(2, -1).T[:, ::-1] + 0.5) / 8
    observed = np.random.default_rng(0).normal(size=len(cells))
    request = {
        "model": {
            "type": "darcy",
            "grid": {"nx": 8, "ny": 8},
            "permeability": {"type": "log", "values": "x"},
        },
        "prior": {"x": {"type": "gaussian_field", "mean": 0.5, "std": 1, "range": 0.9}},
        "observations": {
            "locations": centres[cells].tolist(),
            "kinds": ["log_permeability"] * len(cells),
            "values": observed.tolist(),
            "std": 0.1,
        },
        "seed": 1,
    }
    covariance = np.exp(-3 * np.linalg.norm(centres[:, None] - centres, axis=2) / 0.9)
    slope, errors = np.eye(64)[cells], 0.01 * np.eye(len(cells))
    return request | changes, gaussian_posterior(
        np.full(64, 0.5), covariance, slope, observed, errors
    )


def restored_at_every_step(request, folder, model=None):
    inputs = Inputs(local_files(Path(), None, None), Limits.from_environment())
    problem = local_problem(request, inputs, None, has_function=model is not None)
    run = start_run(problem)
    with use_cores(1):
        while not run.done:
            if model:
                run.tell([outcome(ModelOutput(np.array(model(run.values()), dtype=float)))])
            else:
                run.tell([run.evaluate(rows) for rows in run.batches()])
            path = folder / f"{run.round}.npz"
            with path.open("wb") as stream:
                save_state(stream, run.snapshot())
            run = start_run(problem)
            run.restore(load_state(path))
        return run.result()
