"""The Darcy ensemble beside loops over library solvers, assembly and observation included."""

import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection
from types import SimpleNamespace
from typing import cast

import numpy as np

from benchmarks import darcy_peers as peers
from benchmarks.timing import Row, agreement, duration, print_rows, processor_times, require, timed
from etda_core.formats.contents import ObservationTable
from etda_core.formats.inputs import Inputs
from etda_core.models.base import ModelContext
from etda_core.models.darcy import DarcyModel
from etda_core.models.darcy.solvers.batched import vectors
from etda_core.models.darcy.solvers.lanes import LANES, add_to, load, pointer, store
from etda_core.models.darcy.solvers.plan import Indices
from etda_core.priors.base import Prior
from etda_core.spec.darcy import Darcy
from etda_core.support.arrays import FloatArray, Matrix, Vector
from etda_core.support.jit import kernel
from etda_core.support.parallel import available_cores, use_cores

POINTS = np.array([[x, y] for y in (0.2, 0.4, 0.6, 0.8) for x in (0.2, 0.4, 0.6, 0.8)])
KERNEL_WIDTH = 0.01
PEERS = {
    "spsolve": peers.superlu,
    "banded LAPACK": peers.banded_lapack,
    "supernodal CHOLMOD": partial(peers.cholmod, supernodal=True),
    "simplicial CHOLMOD": partial(peers.cholmod, supernodal=False),
    "PyAMG": peers.multigrid,
}
PRODUCT_SIZE = 768
REPEATS = 10


class Case:
    """The paper's problem with the sine source. The peers solve the first `sample` members."""

    def __init__(self, n: int, members: int, sample: int) -> None:
        self.n, self.members, self.sample = n, members, sample
        self.work = f"Darcy ensemble, {n} × {n}, {members} members"
        self.log_k = _fields(n, members)
        request = {
            "type": "darcy",
            "grid": {"nx": n, "ny": n},
            "permeability": {"type": "log", "values": "log_k"},
            "source": "sine",
            "kernel_width": KERNEL_WIDTH,
        }
        table = ObservationTable(locations=POINTS)
        context = ModelContext({"log_k": _prior(n)}, table, len(POINTS), Inputs())
        self.model = DarcyModel(Darcy.model_validate(request), context)

    def ours(self, cores: int = 1) -> Matrix:
        with use_cores(cores):
            return self.model.run({"log_k": self.log_k}).predictions

    def peer(self, name: str) -> Callable[[], Matrix]:
        wave = np.sin(np.pi * (np.arange(self.n) + 0.5) / self.n)
        solve = PEERS[name](self.n, 2 * np.pi**2 * np.outer(wave, wave).ravel() / self.n**2)
        weights = peers.kernel_weights(self.n, POINTS, KERNEL_WIDTH)
        return lambda: np.array([weights @ solve(field) for field in self.log_k[: self.sample]])

    def against(self, names: list[str]) -> list[Row]:
        programs = [self.peer(name) for name in names]
        answer = self.ours()[: self.sample]
        agreed = [agreement(self.work, answer, program(), 1e-7) for program in programs]
        ours, *theirs = processor_times(self.ours, *programs, repeats=REPEATS)
        note = f"the peer is timed on {self.sample} members"
        scale = self.members / self.sample
        return [
            Row(self.work, f"{name} loop", ours, seconds * scale, agrees, note)
            for name, seconds, agrees in zip(names, theirs, agreed, strict=True)
        ]

    def against_best(self, names: list[str]) -> Row:
        best, *others = sorted(self.against(names), key=lambda row: row.ratio)
        rest = ", ".join(f"{row.peer} {row.ratio:.0f}×" for row in others)
        return replace(best, note=f"the fastest peer, timed on {self.sample} members; {rest}")

    def on_two_cores(self) -> Row:
        require(np.array_equal(self.ours(2), self.ours(1)), f"{self.work} on two cores")
        rounds = []
        with _in_other_process(self.ours) as other:
            for _ in range(10 * REPEATS):
                one, two = timed(self.ours)[1], timed(partial(self.ours, 2))[1]
                # Processes share only the hardware, so they show the most that threads can gain.
                other.send(True)
                rounds.append((one, two, 1 / (1 / timed(self.ours)[1] + 1 / other.recv())))
        one, two, apart = np.min(rounds, axis=0)
        note = f"two separate processes gain {one / apart:.2f}×"
        return Row(f"{self.work}, two cores", "etda on one core", two, one, "the same bits", note)

    def against_matrix_product(self) -> Row:
        """The ratio is the share of BLAS's rate that the whole of `run` keeps up."""
        plan = self.model._solver._plan
        _, widths, heights, _ = plan.fronts.T.tolist()
        below = [np.arange(h - w, h) for w, h in zip(widths, heights, strict=True)]
        count = int(sum((rows * (rows - 1) // 2).sum() for rows in below))
        matrix = np.random.default_rng(0).normal(size=(PRODUCT_SIZE, PRODUCT_SIZE))
        (panels,) = vectors(1, int(plan.stages[-1, 0]))
        traffic = partial(_traffic, plan.targets, panels, self.members // LANES)
        programs = (self.ours, lambda: matrix @ matrix, traffic)
        ours, product, moving = processor_times(*programs, repeats=3 * REPEATS)
        rate = PRODUCT_SIZE**3 / product
        ideal = self.members * count / rate
        note = (
            f"{ideal / ours:.0%} of the one-core matrix-product rate, {2e-9 * rate:.1f} GFLOP/s, "
            f"counting only the factorisation's {count:,} multiply-adds a member. Clearing, "
            f"updating and reading its {panels.nbytes / 1e6:.1f} MB of factors alone takes "
            f"{duration(moving)}, or {moving / ours:.0%} of our time"
        )
        return Row(self.work, "as many multiply-adds in BLAS", ours, ideal, "not compared", note)


@kernel()
def _traffic(targets: Indices, memory: Vector, repeats: int) -> None:
    """Touch the factors as a solve must, with none of its arithmetic."""
    panels, entries = pointer(memory), len(memory) // LANES
    for _ in range(repeats):
        for entry in range(entries):
            store(panels, entry, 0.0)
        for target in targets:
            add_to(panels, target, 1.0)
        for entry in range(entries - 1, 0, -1):
            add_to(panels, entry % 8, load(panels, entry))


@contextmanager
def _in_other_process(program: Callable[[], object]) -> Iterator[Connection]:
    """Yield a pipe that answers each True with the seconds of one run."""
    near, far = multiprocessing.Pipe()

    def serve() -> None:
        while far.recv():
            far.send(timed(program)[1])

    process = multiprocessing.get_context("fork").Process(target=serve, daemon=True)
    process.start()
    yield near
    near.send(False)
    process.join()


def _fields(n: int, members: int) -> FloatArray:
    """Return rough, correlated fields of log permeability, with mean log 5 and deviation 1."""
    frequencies = np.hypot(np.fft.fftfreq(n, 1 / n)[:, None], np.fft.rfftfreq(n, 1 / n))
    noise = np.random.default_rng(n).normal(size=(members, n, n))
    fields = np.fft.irfft2(np.fft.rfft2(noise) * (1 + frequencies**2) ** -0.75, (n, n))
    return np.log(5) + fields / fields.std()


def _prior(n: int) -> Prior:
    """The model reads only a prior's shape and bounds."""
    return cast("Prior", SimpleNamespace(shape=(n, n), support=(-np.inf, np.inf)))


def measure() -> list[Row]:
    small, *larger = cases = [Case(50, 1000, 40), Case(100, 200, 8), Case(200, 48, 2)]
    with use_cores(1):
        rows = small.against(["spsolve", "banded LAPACK", "simplicial CHOLMOD"])
        rows += [
            case.against_best([name for name in PEERS if name != "spsolve"]) for case in larger
        ]
        if available_cores() > 1:
            rows += [case.on_two_cores() for case in cases]
        return rows + [case.against_matrix_product() for case in (small, larger[-1])]


if __name__ == "__main__":
    print_rows(measure())
