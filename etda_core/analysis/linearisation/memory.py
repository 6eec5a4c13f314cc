"""The peak memory of the regression. `python -m benchmarks.scaling` checks it."""

from collections.abc import Iterable

from etda_core.analysis.linearisation.history import runs_worth_keeping
from etda_core.analysis.linearisation.settings import SETTINGS


def regression_bytes(
    members: int, rounds: int, coordinates: int, grids: Iterable[int], measured: int, bounds: int
) -> int:
    """Estimate it beside the ensembles, if no round is forgotten. `grids` count their cells."""
    runs = min(rounds * min(members, runs_worth_keeping(coordinates)), SETTINGS.most_runs)
    responses, count = min(measured, runs) + min(bounds, runs), measured + bounds
    width = coordinates - sum(max(cells - SETTINGS.most_blocks, 0) for cells in grids)
    # Images in single precision; or the runs, their images in two metrics, and a Jacobian twice.
    is_large = coordinates > SETTINGS.most_relevant
    history = width * (runs // 2 if is_large else 3 * runs + 2 * responses)
    squares = 11 * runs**2 + 10 * runs * responses + 6 * responses**2
    # The residuals before and after a round is added, their basis, and the bounds' axes.
    residuals = runs * (3 * count + bounds)
    by_member = members * (2 * width + 6 * (runs + responses) + 12 * count)
    return 8 * (history + squares + residuals + by_member)
