"""Write geology.txt and heads.csv: a year of noisy data from one draw of request.json's prior."""

import json
from pathlib import Path

import numpy as np

from etda_core import assimilate

here = Path(__file__).parent
request = json.loads((here / "request.json").read_text())

# Gravel, zone 1, lies within 400 m of the river.
river = np.array(request["model"]["exchanges"][0]["line"]).T
x, y = np.arange(50, 3000, 100), np.arange(1950, 0, -100)[:, None]
np.savetxt(here / "geology.txt", np.where(abs(y - np.interp(x, *river)) < 400, 1, 2), "%d")

wells = [(400, 1700), (600, 300), (900, 1300), (1400, 600), (1600, 1500), (2100, 1800)]
wells += [(2300, 250), (2700, 1400)]
rows = [
    (f"W{number}", x, y, f"2023-{month:02}-15", "head", "", 0.05, "no" if number == 4 else "yes")
    for number, (x, y) in enumerate(wells, start=1)
    for month in range(1, 13)
]
rows += [
    ("Gauge", "", "", f"2023-{month:02}-15", "flow", "River", 150, "yes") for month in (3, 6, 9, 12)
]
_, east, north, dates, kinds, keys, errors, _ = map(list, zip(*rows, strict=True))
request["observations"] = {
    "locations": [[x or 0, y or 0] for x, y in zip(east, north, strict=True)],
    "dates": dates,
    "kinds": kinds,
    "keys": [key or None for key in keys],
    "std": errors,
}
twin = {"twin": {"seed": 0}, "method": {"type": "etkf"}, "ensemble_size": 2}
result = assimilate(request | twin, folder=here)
for name in request["prior"].keys() - {"log_k"}:
    print(f"The true {name} is {result.arrays[f'truth.{name}']:.3g}.")

lines = [
    ",".join(map(str, [*row, f"{value:.2f}"]))
    for row, value in zip(rows, result.arrays["observations"], strict=True)
]
(here / "heads.csv").write_text(
    "\n".join(["well,x,y,date,kind,key,std,assimilate,value", *lines, ""])
)
