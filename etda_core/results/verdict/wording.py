"""What the verdict's sentences share."""

import math
from typing import Literal, NamedTuple, TypeAlias, get_args

Level: TypeAlias = Literal["good", "caution", "poor"]
LEVELS = get_args(Level)


class Remark(NamedTuple):
    level: Level
    text: str


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def short(name: str) -> str:
    return name if len(name) <= 60 else f"{name[:59]}…"


def rounded(value: float, scale: float | None = None) -> str:
    """Write a number with the digits that give `scale`, by default itself, two significant ones."""
    scale = abs(value if scale is None else scale)
    if not (value and math.isfinite(value) and 0 < scale < math.inf):
        return f"{value + 0.0:.4g}"
    decimals = 1 - math.floor(math.log10(scale))
    digits = min(12, decimals + 1 + math.floor(math.log10(abs(value))))
    if digits < 1:
        return "0"
    if 1e-6 <= abs(value) < 1e9:
        return f"{round(value, decimals):,.{min(12, max(0, decimals))}f}"
    return f"{value:.{digits}g}"
