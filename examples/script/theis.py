"""Drawdown around a pumped well in a confined aquifer (Theis): pumping.in to drawdown.out."""

import math
from configparser import ConfigParser
from pathlib import Path

EULER = 0.5772156649015329


def well_function(u: float) -> float:
    """Return the exponential integral E1(u) by its series; beyond u = 15 it is below 1e-7."""
    if u > 15:
        return 0.0
    series = math.fsum((-u) ** k / (k * math.factorial(k)) for k in range(1, 80))
    return -EULER - math.log(u) - series


def main() -> None:
    deck = ConfigParser()
    deck.read("pumping.in")
    transmissivity = deck.getfloat("aquifer", "transmissivity")
    storativity = deck.getfloat("aquifer", "storativity")
    rate, distance = deck.getfloat("test", "rate"), deck.getfloat("test", "distance")
    lines = ["# name  drawdown (m)"]
    for minutes in deck.get("test", "minutes").split():
        u = distance**2 * storativity / (4 * transmissivity * float(minutes) / 1440)
        lines.append(
            f"after_{minutes}_min  {rate / (4 * math.pi * transmissivity) * well_function(u)}"
        )
    Path("drawdown.out").write_text("\n".join(lines) + "\n")
    print(f"T = {transmissivity:g}, S = {storativity:g}: wrote {len(lines) - 1} drawdowns")


if __name__ == "__main__":
    main()
