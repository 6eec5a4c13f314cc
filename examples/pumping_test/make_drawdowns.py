"""Write drawdowns.csv from Theis's solution, with noise: half a day's pumping, then recovery."""

from pathlib import Path

import numpy as np
from scipy.special import exp1

CONDUCTIVITY, SPECIFIC_STORAGE, THICKNESS = 24.0, 4e-5, 20.0
RATE, STOP = 900.0, 0.5
WELLS = {"PW": (0, 0, 0.1), "P25": (25, 0, 0.03), "P70": (0, -70, 0.03)}
"""The x, y and error of each."""
RADIUS = 0.15


def theis(distance: float, times: np.ndarray) -> np.ndarray:
    argument = distance**2 * SPECIFIC_STORAGE / (4 * CONDUCTIVITY * np.maximum(times, 1e-30))
    return RATE / (4 * np.pi * CONDUCTIVITY * THICKNESS) * exp1(argument)


since = np.geomspace(0.002, STOP, 12).round(4)
times, noise = np.r_[since, STOP + since], np.random.default_rng(0)
rows = ["well,x,y,time,kind,value,std"]
for name, (x, y, error) in WELLS.items():
    distance = max(np.hypot(x, y), RADIUS)
    values = noise.normal(theis(distance, times) - theis(distance, times - STOP), error)
    for time, value in zip(times, values, strict=True):
        rows.append(f"{name},{x},{y},{time:.4f},drawdown,{value:.3f},{error}")
(Path(__file__).parent / "drawdowns.csv").write_text("\n".join([*rows, ""]))
