"""The argument checks that the analysis steps share."""

import numpy as np
from numpy.typing import ArrayLike

from etda_core.analysis.observations import Observations
from etda_core.errors import InvalidInputError
from etda_core.support.arrays import Matrix


def checked_arrays(
    ensemble: Matrix, predictions: Matrix, observations: Observations
) -> tuple[Matrix, Matrix]:
    """Return both as arrays whose shapes agree.

    The ensemble may be huge, so it is neither converted nor read here: each step calls
    `require_finite` as it goes.
    """
    ensemble = as_table(ensemble, "ensemble", "members × parameters")
    predictions = as_table(predictions, "predictions", "members × observations")
    if not isinstance(observations, Observations):
        cause = f"is a {type(observations).__name__}"
        raise InvalidInputError("observations", cause, "Give Observations(values, std=...).")
    if len(ensemble) < 2:
        cause = "has fewer than two members, so it has no spread"
        raise InvalidInputError("ensemble", cause, "Give at least two members, one in each row.")
    if predictions.shape != (len(ensemble), len(observations)):
        raise InvalidInputError(
            "predictions",
            f"has shape {predictions.shape} for {len(ensemble)} members"
            f" and {len(observations)} observations",
            "Give a row for each member and a column for each observation.",
        )
    require_finite(predictions, "predictions")
    return ensemble, predictions.astype(np.float64, copy=False)


def as_table(values: ArrayLike, field: str, layout: str) -> Matrix:
    remedy = f"Give a table of numbers, {layout}."
    try:
        table = np.asarray(values)
    except ValueError:
        raise InvalidInputError(field, "has rows of different lengths", remedy) from None
    if table.dtype.kind not in "fiub":
        raise InvalidInputError(field, f"holds {table.dtype} values, not real numbers", remedy)
    if table.ndim != 2:
        raise InvalidInputError(field, f"has shape {table.shape}", remedy)
    return table


def require_finite(table: Matrix, field: str, *, part: Matrix | None = None) -> None:
    """Name the first NaN or Infinity in `table`, looking only if `part` of it has one."""
    if np.isfinite(table if part is None else part).all():
        return
    for member, row in enumerate(table):
        for column in np.flatnonzero(~np.isfinite(row)):
            raise InvalidInputError(
                f"{field}[{member}, {column}]",
                f"is {row[column]}",
                "Give finite numbers, or leave that member out.",
            )
    raise InvalidInputError(field, "holds numbers too large to update", "Use larger units.")
