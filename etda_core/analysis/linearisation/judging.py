"""The tests by which `ipls` judges its steps and its regression."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.support.arrays import BoolArray, Matrix, Vector
from etda_core.support.parallel import blocks

_ROUNDING = 1e-12
_COLUMNS = 1024


def got_worse(new: Vector, old: Vector, everyone: Vector, observations: int) -> BoolArray:
    """Mark the misfits that rose, to above what a member of the posterior may have.

    That is 1.5 times the 99.9th percentile of χ². Errors that were learnt leave misfits far below
    χ², so it is also at most twice the median of `everyone`, plus 30.
    """
    allowed = min(1.5 * chdtri(observations, 1e-3), 2 * float(np.median(everyone)) + 30)
    return np.asarray(SETTINGS.undo & (new > np.maximum(SETTINGS.worse * old, allowed)))


def spread_of(rows: Matrix) -> Vector:
    """Return each column's standard deviation, without a copy of all the rows."""
    return np.concatenate([rows[:, some].std(axis=0) for some in blocks(rows.shape[1], _COLUMNS)])


def narrowed(rows: Matrix, prior_spread: Vector) -> None:
    """Draw together, in place, each parameter that spreads far more than the prior's members."""
    spread, most = spread_of(rows), SETTINGS.widest * prior_spread
    if (wide := (spread > most) & (spread > _ROUNDING * np.abs(rows[0]))).any():
        centre = np.median(rows[:, wide], axis=0)
        rows[:, wide] = centre + (rows[:, wide] - centre) * (most[wide] / spread[wide])


def too_wide(members: Matrix, prior_spread: Vector) -> bool:
    """Whether members from different rounds spread more than any one round was allowed to."""
    most = SETTINGS.worse * SETTINGS.widest * prior_spread + _ROUNDING * np.abs(members[0])
    return bool((spread_of(members) > most).any())


class Persistence(NamedTuple):
    """Whether a row's regression errors point the same way from one round of draws to the next.

    The draws are independent, so they do only if the row has something of its own, such as a
    geology that is not updated. The test is of the cosines c: Σ c against √Σ c².
    """

    total: float = 0.0
    squares: float = 0.0

    @property
    def is_clear(self) -> bool:
        return bool(self.total > SETTINGS.persistence * np.sqrt(self.squares))

    def after(
        self, before: Matrix | None, errors: Matrix, ran: BoolArray
    ) -> tuple["Persistence", Matrix]:
        """Add a round's `errors`, of the rows that `ran`. Return their directions for the next."""
        errors = errors - np.median(errors, axis=0)
        lengths = np.linalg.norm(errors, axis=1)
        lengths[lengths <= SETTINGS.negligible_error] = np.inf
        directions = np.zeros((len(ran), errors.shape[1]))
        directions[np.flatnonzero(ran)[: len(errors)]] = errors / lengths[:, None]
        if before is None or len(before) != len(directions):
            return self, directions
        cosines = np.sum(directions * before, axis=1)
        return Persistence(self.total + cosines.sum(), self.squares + cosines @ cosines), directions
