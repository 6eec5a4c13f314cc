"""Write wells.csv: noisy heads at 48 wells, from one draw of request.json's prior."""

import json
from pathlib import Path

import numpy as np

from etda_core import assimilate

here = Path(__file__).parent
request = json.loads((here / "request.json").read_text())
points = np.random.default_rng(0).uniform([100, 100], [2900, 1900], (48, 2)).round()
request["observations"] = {"locations": points, "std": request["observations"]["std"]}
twin = {"twin": {"seed": 0}, "method": {"type": "etkf"}, "ensemble_size": 2}
heads = assimilate(request | twin).arrays["observations"]

rows = [
    f"W{number:02},{x:.0f},{y:.0f},{head:.2f},{'no' if number % 4 == 0 else 'yes'}"
    for number, ((x, y), head) in enumerate(zip(points, heads, strict=True), start=1)
]
(here / "wells.csv").write_text("\n".join(["well,east_m,north_m,head_m,use", *rows, ""]))
