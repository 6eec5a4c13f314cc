"""How observations are drawn, by their status and relation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from etda_core.analysis.observations import bound_sides
from etda_core.plots.style import ACCENT
from etda_core.spec.results.document import ObservationReport
from etda_core.support.arrays import FloatArray, IntArray, Vector

MOST_BARS = 500
_LARGEST = 1e150
"""Beyond this an axis's arithmetic overflows, so larger values are drawn here."""
_UNUSED = {"held_out": ("Held out", "D", ACCENT), "dropped": ("Dropped", "X", "#a3208f")}
_WILD: dict[str, Any] = {"ls": "", "marker": "x", "ms": 7, "color": "#a3208f", "clip_on": False}
_BOUNDS = {1: (", upper bound", "v"), -1: (", lower bound", "^")}


def drawable(values: Sequence[Any] | FloatArray) -> FloatArray:
    return np.clip(np.array(values, dtype=float), -_LARGEST, _LARGEST)


@dataclass(frozen=True)
class Observed:
    values: Vector
    std: Vector
    sides: Vector
    status: NDArray[np.str_]

    @classmethod
    def of(cls, report: ObservationReport) -> Self:
        sides = bound_sides(report.relations, len(report.names))
        status = np.where(report.has_value or True, report.status, "")  # which has no mark
        values = np.where(report.has_value or True, drawable(report.values), np.nan)
        return cls(values, drawable(report.std), sides, status)

    def marks(self, rows: IntArray, label: str, colour: str) -> Iterator[tuple[IntArray, Any]]:
        """Yield positions among `rows` with their style. The label is that of the assimilated."""
        for status, (word, marker, tint) in (
            {"assimilated": (label, "o", colour)} | _UNUSED
        ).items():
            for side, (suffix, shape) in ({0: ("", marker)} | _BOUNDS).items():
                some = np.flatnonzero((self.status[rows] == status) & (self.sides[rows] == side))
                if len(some):
                    yield some, dots(len(rows), word + suffix, tint, shape)


def dots(count: int, label: str, colour: str, marker: str = "o") -> dict[str, Any]:
    size = float(np.clip(40 / np.sqrt(count), 1.5, 5)) * (1.4 if marker in "v^" else 1)
    look = {"ls": "", "ms": size, "mew": 0, "rasterized": count > MOST_BARS}
    return look | {"label": label, "marker": marker, "color": colour}


def draw_points(
    axes: Axes, x: Vector, y: Vector, style: Any, *, x_error: Vector | None, y_error: Vector
) -> None:
    """Draw every point, and the bars of as many as can be told apart."""
    some, y_error = slice(None, None, -(-len(x) // MOST_BARS)), np.nan_to_num(y_error)
    bars = {"colors": style["color"], "linewidths": 0.9, "alpha": 0.6 if len(x) < 100 else 0.25}
    axes.vlines(x[some], (y - y_error)[some], (y + y_error)[some], **bars)
    if x_error is not None:
        x_error = np.nan_to_num(x_error)
        axes.hlines(y[some], (x - x_error)[some], (x + x_error)[some], **bars)
    axes.plot(x, y, **style)


def draw_wild(axes: Axes, x: Vector, y: Vector) -> None:
    """Mark wild readings once the limits are set. Those beyond them go on the panel's edge."""
    if len(x):
        axes.plot(x, y.clip(*axes.get_ylim()), label="Wild reading", **_WILD)


def padded(low: float, high: float) -> tuple[float, float]:
    margin = max(0.06 * (high - low), 1e-6 * abs(high)) if low < high else 0.05 * abs(high) or 1
    return low - margin, high + margin
