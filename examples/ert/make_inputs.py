"""Make this case's grid, prior fields and observations. Needs OPM Flow.

The truth is one more field from the same distribution, with porosity 0.17 and viscosity 3 cP.
"""

import shutil
import subprocess
import tempfile
from itertools import product
from pathlib import Path

import jinja2
import numpy as np

from etda_core.models.simulators.summary import read_summary

HERE, MEMBERS = Path(__file__).parent, 30
KEYS = ["WBHP:INJ", "WOPR:P1", "WOPR:P2", "WOPR:P3", "WOPR:P4"]
DATES = ["2020-06-29", "2020-12-26", "2021-06-24"]
random = np.random.default_rng(1)


def write_field(path):
    centres = 20.0 * np.arange(15)
    correlation = np.exp(-3 * (np.subtract.outer(centres, centres) / 250) ** 2)
    factor = np.linalg.cholesky(correlation + 1e-9 * np.eye(15))
    field = np.exp(4.6 + 0.7 * factor @ random.standard_normal((15, 15)) @ factor.T)
    rows = (" ".join(f"{value:.4g}" for value in row) for row in field)
    path.write_text("\n".join(["PERMX", *rows, "/\n"]))


(HERE / "fields").mkdir(exist_ok=True)
for member in range(MEMBERS):
    write_field(HERE / "fields" / f"permx{member}.grdecl")

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    write_field(folder / "PERMX.grdecl")
    deck = (HERE / "FIVESPOT.DATA").read_text().replace("<INJECTION>", "150")
    (folder / "FIVESPOT.DATA").write_text(deck)
    (folder / "PORO.INC").write_text("PORO\n 225*0.17 /\n")
    oil = jinja2.Template((HERE / "pvdo.jinja").read_text())
    (folder / "PVDO.INC").write_text(oil.render(parameters={"VISCOSITY": {"value": 3.0}}))
    subprocess.run(["flow", "FIVESPOT.DATA"], cwd=folder, check=True, capture_output=True)
    shutil.copy(folder / "FIVESPOT.EGRID", HERE)
    keys, dates = zip(*product(KEYS, DATES), strict=True)
    truth = read_summary(folder / "FIVESPOT", "FIVESPOT", keys, dates)

with (HERE / "observations.txt").open("w") as file:
    for key, date, true in zip(keys, dates, truth, strict=True):
        error = 3.0 if key.startswith("WBHP") else 2.0
        name = f"{key.replace(':', '_')}_{date.replace('-', '')}"
        value = true + error * random.standard_normal()
        fields = f"KEY = {key}; DATE = {date}; VALUE = {value:.1f}; ERROR = {error:g};"
        file.write(f"SUMMARY_OBSERVATION {name} {{ {fields} }};\n")
