"""Telling a run that hangs from one that is slow."""

import statistics
from dataclasses import dataclass

_USUAL_FACTOR = 10
_FEWEST = 3


@dataclass(frozen=True)
class Patience:
    """When a simulator's run is overdue, and fails so that its round can end.

    With a `factor`, after that many times the mean of the round's finished runs, as under
    PEST++'s overdue_giveup_fac. Otherwise after ten times their median, and only if every run
    that is going is that late, and the job can spare those members.
    """

    factor: float | None = None
    spare_members: int = 0
    longest_before: float | None = None
    """Of the last round. It stands in for this round's times while too few are known."""

    @property
    def least_seconds(self) -> float:
        """A busy machine alone can hold a quick run up for some time."""
        return 30.0 if self.factor is None else 2.0

    def cause(self, seconds: float, finished: list[float], running: list[float]) -> str | None:
        """Say why a run that has lasted `seconds` is overdue, if it is. `running` includes it."""
        if self.factor is not None:
            usual = statistics.fmean(finished) if finished else self.longest_before
            late = usual and seconds > max(self.factor * usual, self.least_seconds)
        else:
            # Quick runs end first, so the unfinished ones count too, at their times so far.
            is_known = len(finished) >= max(_FEWEST, len(running) + 1)
            usual = statistics.median(finished + running) if is_known else self.longest_before
            late = usual and min(running) > max(_USUAL_FACTOR * usual, self.least_seconds)
            late = late and len(running) <= self.spare_members
        if not late:
            return None
        return f"it was overdue, and given up after {seconds:.0f} s where runs take {usual:.2g} s"
