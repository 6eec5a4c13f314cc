"""The aquifer through time and in layers, beside loops over library solvers.

The peers share all the work that they can between members: the pattern, the ordering, the buffers.
"""

import tracemalloc
from collections.abc import Callable
from time import process_time
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from benchmarks.timing import Row, agreement, megabytes, print_rows
from etda_core.formats.contents import ObservationTable
from etda_core.formats.inputs import Inputs
from etda_core.models import darcy
from etda_core.models.base import ModelContext
from etda_core.priors.base import Prior
from etda_core.spec.darcy import Darcy
from etda_core.support.arrays import FloatArray, Matrix, Vector
from etda_core.support.parallel import use_cores

MEMBERS, SAMPLE, REPEATS = 1000, 100, 7
WIDTH, THICKNESS, STORAGE, RECHARGE, END = 20.0, 10.0, 1e-3, 1e-3, 10.0


class Case:
    """Recharge between sides at head 0, seen in 16 cells of the top layer after every step."""

    def __init__(self, layers: int, n: int, steps: int) -> None:
        self.shape, self.steps = (layers, n, n), steps
        self.log_k = np.random.default_rng(n).normal(1.5, 1, (MEMBERS, *self.shape))
        rows, columns = (one.ravel() for one in (1 + np.indices((4, 4))) * n // 5)
        self.observed, self.points = rows * n + columns, WIDTH * (np.c_[columns, rows] + 0.5)
        self._index_entries()

    def ours(self, steps: int | None = None) -> Callable[[], Matrix]:
        layers, n, _ = self.shape
        request: dict[str, Any] = {
            "type": "darcy",
            "grid": {"nx": n, "ny": n, "nz": layers, "dx": WIDTH, "dy": WIDTH},
            "permeability": {"type": "log", "values": "log_k"},
            "top": 0,
            "bottom": (-THICKNESS * np.arange(1, layers + 1)).tolist(),
            "source": RECHARGE,
        }
        table = ObservationTable(locations=self.points)
        if self.steps:
            periods = [{"end": END, "steps": steps or self.steps}]
            request |= {"storage": STORAGE, "initial_head": 0, "periods": periods}
            times = np.repeat(END * np.arange(1, self.steps + 1) / self.steps, len(self.points))
            table = ObservationTable(locations=np.tile(self.points, (self.steps, 1)), times=times)
        prior = cast("Prior", SimpleNamespace(shape=self.shape, support=(-np.inf, np.inf)))
        count = len(self.points) * max(self.steps, 1)
        context = ModelContext({"log_k": prior}, table, count, Inputs())
        model = darcy.build(Darcy.model_validate(request), context)
        return lambda: model.run({"log_k": self.log_k}).predictions

    def superlu(self) -> Callable[[], Matrix]:
        """Factorise once for each member, in an order that is found once for all."""
        stored = STORAGE * THICKNESS * WIDTH**2 * self.steps / END
        rows, columns = (
            np.r_[self._rows, self._columns[self._size :]],
            np.r_[self._columns, self._rows[self._size :]],
        )
        sources = np.r_[: len(self._rows), self._size : len(self._rows)]
        options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        first = csc_array((self._entries(self.log_k[0], stored)[sources], (rows, columns)))
        rank = splu(first, "MMD_AT_PLUS_A", **options).perm_c
        pattern = csc_array((sources + 1.0, (rank[rows], rank[columns])))
        order, supply, observed = (
            pattern.data.astype(int) - 1,
            np.empty(self._size),
            rank[self.observed],
        )
        supply[rank] = self._supply

        def run(log_k: FloatArray) -> Vector:
            np.take(self._entries(log_k, stored), order, out=pattern.data)
            factors = splu(pattern, "NATURAL", **options)
            heads, seen = np.zeros(self._size), []
            for _ in range(self.steps):
                heads = factors.solve(supply + stored * heads)
                seen.append(heads[observed])
            return np.ravel(seen)

        return lambda: np.array([run(field) for field in self.log_k[:SAMPLE]])

    def cholmod(self, *, supernodal: bool) -> Callable[[], Matrix]:
        import cvxopt
        from cvxopt import cholmod

        pattern = csc_array((np.arange(len(self._rows)) + 1, (self._rows, self._columns))).tocoo()
        matrix = cvxopt.spmatrix(1.0, pattern.row.tolist(), pattern.col.tolist())
        cholmod.options["supernodal"] = 2 if supernodal else 0
        factor, order = cholmod.symbolic(matrix), pattern.data - 1

        def run(log_k: FloatArray) -> Vector:
            matrix.V = cvxopt.matrix(self._entries(log_k, 0.0)[order])
            cholmod.numeric(matrix, factor)
            heads = cvxopt.matrix(self._supply)
            cholmod.solve(factor, heads)
            return np.asarray(heads).ravel()[self.observed]

        return lambda: np.array([run(field) for field in self.log_k[:SAMPLE]])

    def _index_entries(self) -> None:
        cells = np.arange(np.prod(self.shape)).reshape(self.shape)
        self._size = cells.size
        self._rows = np.concatenate([cells, cells[..., 1:], cells[:, 1:], cells[1:]], None)
        self._columns = np.concatenate([cells, cells[..., :-1], cells[:, :-1], cells[:-1]], None)
        self._supply = np.where(cells.ravel() < cells[0].size, RECHARGE * WIDTH**2, 0.0)

    def _entries(self, log_k: FloatArray, stored: float) -> Vector:
        """Return the lower triangle: the diagonal, then the couplings in x, y and z."""
        layers, n, _ = self.shape
        half = np.zeros((layers, n + 2, n + 2))
        half[:, 1:-1, 1:-1] = inner = np.exp(-log_k) / (2 * THICKNESS)
        in_x = 1 / (half[:, 1:-1, :-1] + half[:, 1:-1, 1:])
        in_y = 1 / (half[:, :-1, 1:-1] + half[:, 1:, 1:-1])
        in_z = (WIDTH / THICKNESS) ** 2 / (inner[:-1] + inner[1:])
        diagonal = in_x[..., :-1] + in_x[..., 1:] + in_y[:, :-1] + in_y[:, 1:] + stored
        diagonal[:-1] += in_z
        diagonal[1:] += in_z
        return np.concatenate([diagonal, -in_x[..., 1:-1], -in_y[:, 1:-1], -in_z], None)


def processor_times(*programs: Callable[[], object]) -> list[float]:
    """Return each one's median. On a busy machine, the wall clock would favour the briefest."""
    rounds = np.empty((REPEATS, len(programs)))
    for index in np.ndindex(rounds.shape):
        start = process_time()
        programs[index[1]]()
        rounds[index] = process_time() - start
    return list(np.median(rounds, axis=0))


def against(case: Case, work: str, peers: dict[str, Callable[[], Matrix]]) -> list[Row]:
    ours = case.ours()
    answer = ours()[:SAMPLE]
    agreed = [agreement(work, answer, peer(), 1e-9) for peer in peers.values()]
    our_time, *times = processor_times(ours, *peers.values())
    note = f"processor time; the peer is timed on {SAMPLE} members"
    return [
        Row(f"{work}, {MEMBERS} members", name, our_time, time * MEMBERS / SAMPLE, agrees, note)
        for name, time, agrees in zip(peers, times, agreed, strict=True)
    ]


def peak_bytes(program: Callable[[], object]) -> int:
    tracemalloc.start()
    program()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    transient, layered = Case(1, 50, 50), Case(3, 40, 0)
    with use_cores(1):
        rows = against(transient, "Aquifer, 50 × 50, 50 steps", {"splu loop": transient.superlu()})
        peers = {
            f"{name} CHOLMOD loop": layered.cholmod(supernodal=name == "supernodal")
            for name in ("supernodal", "simplicial")
        }
        print_rows(rows + against(layered, "Aquifer, 40 × 40 × 3", peers))
        for steps in (50, 500):
            print(
                f"\nPeak memory over {steps} steps: {megabytes(peak_bytes(transient.ours(steps)))}"
            )


if __name__ == "__main__":
    main()
