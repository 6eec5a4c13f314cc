"""ipls beside ES-MDA and ERT's two methods on the six aquifers, at equal model runs.

python -m benchmarks.few_runs [aquifer ...] [--picture FILE]
"""

import argparse
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

import etda_core
from benchmarks.aquifers import AQUIFERS, error_and_spread, request_for
from benchmarks.timing import print_cells, print_header
from etda_core.analysis.localization.taper import gaspari_cohn
from etda_core.formats.inputs import Inputs, local_files
from etda_core.problem import Problem
from etda_core.spec.request import JobRequest
from etda_core.support.limits import Limits

SEEDS = range(1, 6)
RADIUS = 0.6
Outcome = tuple[np.ndarray, np.ndarray]
"""The posterior's fields and predictions."""


def ours(members: int, **method: object) -> Callable[[str, int], Outcome]:
    def run(name: str, seed: int) -> Outcome:
        request = request_for(name) | {"method": method, "ensemble_size": members, "seed": seed}
        arrays = etda_core.assimilate(request).arrays
        return arrays["posterior.log_k"], arrays["predictions.posterior"]

    return run


class ForPeer:
    """The same prior members and model, as one matrix of cells and normal scores."""

    def __init__(self, name: str, seed: int, members: int) -> None:
        request = request_for(name) | {"method": {"type": "ipls"}, "seed": seed}
        inputs = Inputs(local_files(Path(), None, None), Limits.from_environment())
        self.problem = Problem(JobRequest.model_validate(request), inputs)
        self.parameters, self.observations = self.problem.parameters, self.problem.observations
        self.members = self.parameters.draw(seed, np.arange(members))

    def predict(self, members: np.ndarray) -> np.ndarray:
        return self.problem.model.run(self.parameters.physical(members)).predictions

    def outcome(self, members: np.ndarray) -> Outcome:
        return members[:, self.parameters.columns["log_k"]], self.predict(members)


def localised_peer(name: str, seed: int) -> Outcome:
    from iterative_ensemble_smoother import LocalizedESMDA

    case = ForPeer(name, seed, 100)
    members, observations = case.members, case.observations
    distances = cdist(case.parameters.locations(), request_for(name)["observations"]["locations"])
    taper = gaspari_cohn(np.nan_to_num(distances) / RADIUS)
    smoother = LocalizedESMDA(observations.std**2, observations.values, alpha=8, seed=seed)
    for _ in range(8):
        smoother.prepare_assimilation(Y=case.predict(members).T)
        members = smoother.assimilate_batch(X=members.T, localization_callback=taper.__mul__).T
    return case.outcome(members)


def enif(name: str, seed: int) -> Outcome:
    """As ERT runs it: a precision on the grid's graph, and a slope found by boosting."""
    import networkx
    from graphite_maps.enif import EnIF
    from graphite_maps.linear_regression import linear_boost_ic_regression
    from graphite_maps.precision_estimation import fit_precision_cholesky_approximate

    case = ForPeer(name, seed, 800)
    mean, std = case.members.mean(axis=0), case.members.std(axis=0)
    scores, predictions = (case.members - mean) / std, case.predict(case.members)
    blocks = []
    for entry, columns in case.parameters.columns.items():
        if shape := case.parameters.priors[entry].shape:
            graph = networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(*shape))
            blocks.append(
                fit_precision_cholesky_approximate(scores[:, columns], graph, 2, use_tqdm=False)
            )
        else:
            blocks.append(sparse.eye_array(1))
    method = EnIF(
        Prec_u=sparse.block_diag(blocks, format="csc"),
        Prec_eps=sparse.diags_array(case.observations.std**-2, format="csc"),
        H=linear_boost_ic_regression(scores, predictions),
    )
    moved = method.transport(scores, predictions, case.observations.values, seed=seed)
    return case.outcome(moved * std + mean)


METHODS = {
    "`ipls`, 900 runs": ours(100, type="ipls"),
    "`esmda`, 900 runs": ours(100, type="esmda", steps=8),
    "Localised peer, 900 runs": localised_peer,
    "EnIF, 800 runs": enif,
    "`ipls`, 350 runs": ours(50, type="ipls", rounds=6),
}


def scores(name: str, method: Callable[[str, int], Outcome]) -> np.ndarray:
    """Return for each seed the error, the spread and the members' median χ²/m."""
    observations, rows = request_for(name)["observations"], []
    for seed in SEEDS:
        fields, predictions = method(name, seed)
        misfits = np.mean(((predictions - observations["values"]) / observations["std"]) ** 2, 1)
        rows.append([*error_and_spread(name, fields), np.nanmedian(misfits)])
    return np.array(rows)


def draw_picture(name: str, path: Path) -> None:
    from matplotlib.figure import Figure

    curves = {
        "ipls": {9 * size: ours(size, type="ipls") for size in (12, 25, 50, 100)},
        "esmda": {9 * size: ours(size, type="esmda", steps=8) for size in (25, 50, 100, 300, 1000)},
        "etkf": {2 * size: ours(size, type="etkf") for size in (60, 200, 1000, 4500)},
    }
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for label, methods in curves.items():
        errors = [scores(name, method)[:, 0].mean() for method in methods.values()]
        (line,) = axes.loglog(list(methods), errors, "o-")
        end = (max(methods), errors[-1])
        axes.annotate(label, end, (7, -3), textcoords="offset points", color=line.get_color())
    ticks = [0.1, 0.2, 0.5, 1, 2]
    axes.set(xlabel="Model runs", ylabel="Error of the mean, in posterior std", xlim=(90, 20_000))
    axes.set_yticks(ticks, map(str, ticks))
    axes.set_xticks([100, 300, 1000, 3000, 10_000], ["100", "300", "1,000", "3,000", "10,000"])
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)


def main() -> None:
    os.environ["TQDM_DISABLE"] = "1"
    parser = argparse.ArgumentParser()
    parser.add_argument("aquifers", nargs="*", default=list(AQUIFERS))
    parser.add_argument("--picture", type=Path, help="draw the first aquifer's error against runs")
    options = parser.parse_args()
    if options.picture:
        draw_picture(options.aquifers[0], options.picture)
        return
    print_header("Aquifer", "Method", "Error (range)", "Spread", "χ²/m")
    for name in options.aquifers:
        for label, method in METHODS.items():
            found = scores(name, method)
            (error, spread, misfit), errors = found.mean(axis=0), found[:, 0]
            error = f"{error:.2f} ({errors.min():.2f}–{errors.max():.2f})"
            print_cells(name, label, error, f"{spread:.2f}", f"{misfit:.3g}")


if __name__ == "__main__":
    main()
