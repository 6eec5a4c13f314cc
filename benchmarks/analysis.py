"""The analysis steps beside DAPPER, iterative_ensemble_smoother and POT, on one core."""

import contextlib
import io
import time
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace

import numpy as np
import ot

import etda_core
from benchmarks.timing import Row, agreement, print_rows, processor_times, timed
from etda_core.analysis.localization.taper import gaspari_cohn
from etda_core.support.arrays import Matrix
from etda_core.support.parallel import use_cores

RADIUS = 0.6
DAPPER_CELLS = 10


class Case:
    """An example's prior members, in cells or physical values, and their predictions."""

    def __init__(self, example: str, members: int) -> None:
        request = etda_core.example(example)
        request |= {"method": {"type": "importance_sampling"}, "ensemble_size": members}
        arrays = etda_core.assimilate(request).arrays
        parts = [arrays[f"prior.{name}"].reshape(members, -1) for name in request["prior"]]
        self.ensemble, self.predictions = np.hstack(parts), np.array(arrays["predictions.prior"])
        self.values, self.std = np.array(arrays["observations"]), request["observations"]["std"]
        sites = np.array(request["observations"]["locations"])
        self.observations = etda_core.Observations(self.values, std=self.std, locations=sites)
        self.cells = (np.mgrid[:50, :50].reshape(2, -1).T[:, ::-1] + 0.5) / 50
        self.tapers = gaspari_cohn(np.linalg.norm(self.cells[:, None] - sites, axis=2) / RADIUS)
        self.label = f"M = {members}, d = {self.ensemble.shape[1]}, `{example}`"

    def ours(self, step: Callable[..., Matrix], **options: object) -> Callable[[], Matrix]:
        return lambda: step(self.ensemble, self.predictions, self.observations, **options)

    def local(self, step: Callable[..., Matrix]) -> Callable[[], Matrix]:
        return self.ours(step, locations=self.cells, radius=RADIUS)

    def squared_residuals(self) -> Matrix:
        return ((self.predictions - self.values) / self.std) ** 2


@cache
def _dapper() -> SimpleNamespace:
    with contextlib.redirect_stdout(io.StringIO()):  # it remarks on the plotting backend
        from dapper.da_methods.ensemble import EnKF_analysis, local_analyses
        from dapper.tools.randvars import GaussRV
    return SimpleNamespace(analysis=EnKF_analysis, local=local_analyses, noise=GaussRV)


def _weights(misfits: Matrix) -> Matrix:
    weights = np.exp((misfits.min(axis=0) - misfits) / 2)
    return weights / weights.sum(axis=0)


def kalman(case: Case) -> list[Row]:
    from iterative_ensemble_smoother import ESMDA

    noise = _dapper().noise(C=case.std**2, M=len(case.values))
    columns, responses = case.ensemble.T.copy(), case.predictions.T.copy()

    def dapper() -> Matrix:
        # Its quickest square root at these sizes; the default takes an M × M eigenproblem.
        return _dapper().analysis(case.ensemble, case.predictions, noise, case.values, "Sqrt svd")

    def smoother(**options: object) -> Matrix:
        step = ESMDA(np.full(len(case.values), case.std**2), case.values, alpha=1, seed=0)
        step.prepare_assimilation(Y=responses, **options)
        return step.assimilate_batch(X=columns).T

    ours, work = case.ours(etda_core.etkf), f"ETKF, {case.label}"
    unperturbed = smoother(truncation=1.0, observation_perturbations=np.zeros_like(responses))
    members = agreement(work, ours(), dapper(), 1e-9)
    means = agreement(work, ours().mean(axis=0), unperturbed.mean(axis=0), 1e-9)
    mine, first, second = processor_times(ours, dapper, smoother, repeats=15)
    return [
        Row(work, "DAPPER", mine, first, members),
        Row(work, "iterative_ensemble_smoother", mine, second, f"means {means}"),
    ]


def local_kalman(case: Case) -> Row:
    noise = _dapper().noise(C=case.std**2, M=len(case.values))
    sample = np.linspace(0, len(case.cells) - 1, DAPPER_CELLS).astype(int)

    def reaching(batch: list[int]) -> tuple[np.ndarray, np.ndarray]:
        tapers = case.tapers[sample[batch[0]]]
        return np.flatnonzero(tapers), tapers[tapers > 0]

    def dapper() -> Matrix:
        batches = [[index] for index in range(len(sample))]
        prior = case.ensemble[:, sample]
        return _dapper().local(prior, case.predictions, noise.C, case.values, batches, reaching)[0]

    ours, work = case.local(etda_core.letkf), f"LETKF, {case.label}"
    agreed = agreement(work, ours()[:, sample], dapper(), 1e-9)
    mine, theirs = processor_times(ours, dapper)
    note = f"the peer is timed on {len(sample)} cells"
    return Row(work, "DAPPER", mine, theirs * len(case.cells) / len(sample), agreed, note)


def local_transport(case: Case) -> Row:
    members = len(case.ensemble)
    uniform = np.full(members, 1 / members)

    def pot() -> Matrix:
        weights = _weights(case.squared_residuals() @ case.tapers.T).T.copy()
        return np.transpose(
            [
                members * (ot.emd_1d(values, values, uniform, own, dense=False) @ values)
                for values, own in zip(case.ensemble.T.copy(), weights, strict=True)
            ]
        )

    ours, work = case.local(etda_core.letpf), f"LETPF, {case.label}"
    agreed = agreement(work, ours(), pot(), 1e-9)
    return Row(work, "`ot.emd_1d` loop", *processor_times(ours, pot), agreed)


def pot_transport(case: Case) -> Matrix:
    members, weights = len(case.ensemble), _weights(case.squared_residuals().sum(axis=1))
    costs = ot.dist(case.ensemble)
    costs /= costs.max()
    plan = ot.emd(np.full(members, 1 / members), weights, costs, numItermax=10**9)
    return members * (plan @ case.ensemble)


def transport(case: Case) -> Row:
    ours, work = case.ours(etda_core.etpf), f"Exact ETPF, {case.label}"
    answer, first = timed(lambda: pot_transport(case), time.process_time)
    agreed = agreement(work, ours(), answer, 1e-8)
    mine, second = processor_times(ours, lambda: pot_transport(case), repeats=1)
    return Row(work, "`ot.dist` and `ot.emd`", mine, min(first, second), agreed)


def measure() -> list[Row]:
    field = Case("field", 1000)
    with use_cores(1):
        rows = [*kalman(field), local_kalman(field), local_transport(field)]
    for example in ("layered", "layered-informative", "field", "field-informative"):
        case = Case(example, 5000)
        with use_cores(1):
            rows.append(transport(case))
    return rows


if __name__ == "__main__":
    print_rows(measure())
