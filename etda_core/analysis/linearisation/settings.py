"""Every constant of `ipls`. `python -m benchmarks.ablation` measures each correction on and off."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any


@dataclass
class Settings:
    # The runs that are learnt from
    most_runs: int = 2000
    """The regression's time grows with the cube of these."""
    runs_per_parameter: int = 4
    """With so many, the runs determine the Jacobian, and older rounds are forgotten."""
    weigh_runs: bool = True
    """A run counts by 1 / max(χ²/3m, the round's quantile below, 1)."""
    full_weight_quantile: float = 0.3

    # The Jacobian that the ridge expects
    rough_share: float = 0.002
    """Of a Jacobian that is independent from cell to cell, beside one as smooth as the prior."""
    scalars_to_a_field: int = 30
    """A field is expected to matter as much as so many scalars."""
    relevance: bool = True
    relevant_share: float = 1 / 3
    """Of the parameters. Chance alone spreads one response's Jacobian over that many."""
    relevance_floor: float = 0.01
    relevance_gain: float = 1.2
    """By which the left-out errors must fall for the relevant parameters to be emphasised."""
    most_relevant: int = 20_000
    """Parameters. Each new emphasis has all the runs' products taken again. A prior with more is
    large, in the sense of `metric`."""
    most_blocks: int = 32_768
    """Of cells, in one field. The regression sees only their sums."""

    # The regression
    least_variation: float = 0.01
    """In errors. Where observations outnumber runs, patterns that vary less are left out."""
    curved: bool = True
    bend: float = 0.3
    """The multiquadric bends at the oldest round's mean squared distance over this."""
    negligible_error: float = 0.03
    """In the observations' errors. Below it, a plane is exact."""
    shrinkage_factor: float = 8.0
    """Times the shrinkage of Ω's correlations that cross-validation finds."""
    most_shrinkage: float = 0.6

    # The steps
    even_draws: bool = True
    first_step: float = 0.8
    error_share: float = 0.3
    """Of Ω in the members' steps, in which each one's own residual holds the rest."""
    volume_gain: float = 1.5
    """Of the shift for the posterior's volume, where the ridge flattens the surface."""
    most_tilt: float = 0.5
    """Of that shift, in posterior standard deviations for each informed direction."""

    # Observations' locations
    locations: bool = True
    contrast: float = 0.3
    """The power of G C Gᵀ + I that is divided out. At 0.5 the contrasts would be uncorrelated."""
    location_groups: int = 32
    near_ridge: float = 0.3
    reach: float = 0.15
    """Of the fields' width: how far an observation mostly sees."""
    fall: float = 3.0

    # Judging the steps, and the schedule
    undo: bool = True
    worse: float = 1.05
    """A step is undone if it raises a misfit by this factor, and leaves it too high."""
    damping: float = 4.0
    """Divides a step after one that was undone."""
    widest: float = 1.2
    """A parameter's spread, over that of the prior's members."""
    persistence: float = 3.0
    """In standard errors: the likeness of a member's errors from one trial to the next."""
    fall_per_round: float = 4.0
    """The factor by which a round of the members is expected to lower their misfit."""
    least_member_rounds: int = 3
    """Where the runs determine the Jacobian, so that further trials add little."""
    least_draw_rounds: int = 4
    """Where they do not: the prior's and the trials', as long as two are left for the members."""
    errors_change: float = 1.3
    """The members take up newly learnt errors that change their misfit by this factor."""
    least_gain: float = 1.05
    """A round that lowers neither the misfit nor the regression's errors so much gains nothing."""


SETTINGS = Settings()


@contextmanager
def settings_changed(**changes: Any) -> Iterator[None]:
    """For measurements alone, since it holds for every thread."""
    before = {name: getattr(SETTINGS, name) for name in changes}
    vars(SETTINGS).update(changes)
    try:
        yield
    finally:
        vars(SETTINGS).update(before)
