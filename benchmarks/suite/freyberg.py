"""Twins of the Freyberg aquifer on MODFLOW 6, in the untuned half only.

One field of log multipliers scales K in all three layers, and a factor each the vertical K, the
specific yield, the recharge and the pumping. The model's own 26 heads are read to 0.05 m in the
steady period and the first 12 months, and forecast for the next 12.
"""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.suite.case import (
    Case,
    Values,
    draw,
    external,
    lognormal,
    one_by_one,
    sample_folder,
    stream_for,
)

ROWS, COLUMNS, CELL, PERIODS, MATCHED, POINTS, STD = 40, 20, 250, 25, 13, 26, 0.05
EDITS = {
    # Without CONTINUE, a run that does not converge fails. Maps and budgets are not needed.
    "mfsim.nam": r"CONTINUE",
    "freyberg6.nam": r"oc6 .*",
}
SCALED = {
    "freyberg6.rch": ("recharge", r"(constant )(\S+)"),
    "freyberg6.wel": ("pumping", r"(?m)^(\s*\d+ \d+ \d+ )(\S+)"),
    "freyberg6.npf": ("vertical", r"(k33_\d.dat'\s+FACTOR\s+)(\S+)"),
    "freyberg6.sto": ("yield", r"(sy_\d.dat'\s+FACTOR\s+)(\S+)"),
}


def scaled(factor: float, found: re.Match) -> str:
    return f"{found[1]}{float(found[2]) * factor:.9e}"


def heads(source: Path, member: Values) -> np.ndarray:
    """Return points × periods, from a run in a copy of the folder."""
    with TemporaryDirectory(prefix="freyberg-") as name:
        folder = Path(name)
        for path in source.iterdir():
            shutil.copyfile(path, folder / path.name)
        for file, unwanted in EDITS.items():
            (folder / file).write_text(re.sub(unwanted, "", (source / file).read_text()))
        for file, (entry, number) in SCALED.items():
            text = re.sub(number, partial(scaled, member[entry]), (source / file).read_text())
            (folder / file).write_text(text)
        for file in (f"npf_k_{layer}.dat" for layer in range(3)):
            values = np.loadtxt(source / file) * np.exp(member["log_k"][::-1])
            np.savetxt(folder / file, values, "%.7e")
        if subprocess.run(["mf6"], cwd=folder, capture_output=True).returncode:
            return np.full((POINTS, PERIODS), np.nan)
        return np.loadtxt(folder / "heads.csv", delimiter=",", skiprows=1)[:, 1:].T


def cases(tuning: bool, seeds: list[int]) -> Iterator[Case]:
    if tuning or not (source := sample_folder("freyberg_mf6")):
        return
    if not shutil.which("mf6"):
        print("Skipped freyberg_mf6: mf6 is not on the PATH.", file=sys.stderr)
        return
    domain = (source / "freyberg6.dis").read_text().partition("idomain")[2].splitlines()
    active = (np.loadtxt(domain[2 : 2 + ROWS])[::-1] > 0).tolist()
    grid = {"nx": COLUMNS, "ny": ROWS, "size": [COLUMNS * CELL, ROWS * CELL], "active": active}
    prior = {
        "log_k": {"type": "gaussian_field", "std": 0.8, "range": 3000, "grid": grid},
        "vertical": lognormal(1, 0.7),
        "yield": lognormal(1, 0.4),
        "recharge": lognormal(1, 0.2),
        "pumping": lognormal(1, 0.15),
    }
    points = re.findall(r"(\S+) HEAD \d+ (\d+) (\d+)", (source / "head.obs").read_text())
    places = [[(int(x) - 0.5) * CELL, (ROWS - int(y) + 0.5) * CELL] for _, y, x in points]
    lengths = re.findall(r"(\S+) .* PERLEN", (source / "freyberg6.tdis").read_text())
    labels = {
        "keys": np.repeat([key for key, _, _ in points], PERIODS),
        "locations": np.repeat(places, PERIODS, axis=0),
        "times": np.tile(np.cumsum(np.array(lengths, dtype=float)), POINTS),
        "assimilate": np.tile(np.arange(PERIODS) < MATCHED, POINTS),
    }
    for seed in seeds:
        stream = stream_for("freyberg", seed)
        truth = draw(prior, stream)
        values = heads(source, truth).ravel() + stream.normal(0, STD, POINTS * PERIODS)
        request = external(prior, seed, values=values, std=STD, **labels)
        yield Case(
            "freyberg", "freyberg", False, request, one_by_one(partial(heads, source)), truth
        )
