"""Timing two programs side by side."""

import time
from collections.abc import Callable
from dataclasses import dataclass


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


def best_times(*programs: Callable[[], object], repeats: int = 5) -> list[float]:
    """Return each program's least time. They take turns, so that noise meets them alike."""
    times = [float("inf")] * len(programs)
    for _ in range(repeats):
        for index, program in enumerate(programs):
            start = time.perf_counter()
            program()
            times[index] = min(times[index], time.perf_counter() - start)
    return times


def require(condition: bool, disagreement: str) -> None:
    if not condition:
        raise SystemExit(f"The answers differ, so no time is reported: {disagreement}")


def print_rows(rows: list[Row]) -> None:
    print("| Work | Peer | etda | Peer's time | Ratio | Agreement | Note |")
    print("|---|---|---|---|---|---|---|")
    for row in rows:
        cells = [row.work, row.peer, _duration(row.our_seconds), _duration(row.peer_seconds)]
        print("|", " | ".join([*cells, f"{row.ratio:.2f}×", row.agreement, row.note]), "|")


def _duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
