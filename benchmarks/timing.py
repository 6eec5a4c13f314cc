"""Timing two programs side by side."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

T = TypeVar("T")
Clock = Callable[[], float]


@dataclass(frozen=True)
class Row:
    work: str
    peer: str
    our_seconds: float
    peer_seconds: float
    agreement: str
    """How the two answers were found to agree, with the measured difference."""
    note: str = ""

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.our_seconds


def timed(program: Callable[[], T], clock: Clock = time.perf_counter) -> tuple[T, float]:
    start = clock()
    answer = program()
    return answer, clock() - start


def best_times(
    *programs: Callable[[], object], repeats: int = 5, clock: Clock = time.perf_counter
) -> list[float]:
    """Return each program's least time. They take turns, so that noise meets them alike."""
    times = [float("inf")] * len(programs)
    for _ in range(repeats):
        for index, program in enumerate(programs):
            times[index] = min(times[index], timed(program, clock)[1])
    return times


processor_times = partial(best_times, clock=time.process_time)
"""For work on one core in this process. Other processes disturb it far less."""


def require(condition: bool, disagreement: str) -> None:
    if not condition:
        raise SystemExit(f"The answers differ, so no time is reported: {disagreement}")


def agreement(work: str, ours: np.ndarray, theirs: np.ndarray, tolerance: float) -> str:
    """Return the largest difference, relative to the largest value, if it is within tolerance."""
    difference = np.abs(ours - theirs).max() / np.abs(theirs).max()
    require(difference <= tolerance, f"{work} is off by {difference:.1e}")
    return f"to {difference:.0e}"


def print_header(*cells: str) -> None:
    print()
    print_cells(*cells)
    print("|---" * len(cells) + "|")


def print_cells(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def print_rows(rows: list[Row]) -> None:
    print_header("Work", "Peer", "etda", "Peer's time", "Ratio", "Agreement", "Note")
    for row in rows:
        times = map(duration, (row.our_seconds, row.peer_seconds))
        ratio = f"{row.ratio:,.{2 if row.ratio < 10 else 0}f}×"
        print_cells(row.work, row.peer, *times, ratio, row.agreement, row.note)


def megabytes(count: float) -> str:
    return f"{count / 1e6:,.0f} MB"


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
