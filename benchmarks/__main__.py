"""Run the benchmarks, each in a process of its own: python -m benchmarks [name ...]"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.services import earlier_release
from tests.end_to_end.harness import ROOT

SPEED = ["darcy", "time_and_layers", "analysis", "round_trips", "default_method", "cases"]
ACCURACY = [
    "accuracy",
    "exact_sampling",
    "few_runs",
    "five_spot",
    "other_models",
    "false_alarms",
    "leaky_layers",
    "wolfcamp",
    "suite",
    "ablation",
    "reuse",
    "wrong_models",
]
ALL = [
    *SPEED,
    "cluster",
    "bare_modflow",
    "processors",
    "memory",
    "scaling",
    "large_update",
    "status",
    "soak",
    *ACCURACY,
]

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument(
    "names",
    nargs="*",
    help=f"all, or some of {ALL}, each in quotes with any arguments of its own; default: {SPEED}",
)
parser.add_argument("--beside", help="a commit or a checkout, to run each on after today's code")
arguments = parser.parse_args()
names = arguments.names or SPEED
if unknown := {name.partition(" ")[0] for name in names} - {"all", *ALL}:
    parser.error(f"there is no benchmark {unknown.pop()!r}")
with tempfile.TemporaryDirectory() as folder:
    sides: dict[str, dict[str, str]] = {"": {}}
    if arguments.beside:
        other = earlier_release(Path(folder), arguments.beside)
        for package in ("benchmarks", "examples", "tests"):  # These stay today's.
            Path(folder, package).symlink_to(ROOT / package)
        path = os.pathsep.join([folder, other["PYTHONPATH"]])
        sides[f", on {arguments.beside}"] = other | {"PYTHONPATH": path, "PYTHONSAFEPATH": "1"}
    for name in ALL if "all" in names else names:
        for label, variables in sides.items():
            print(f"\n## {name}{label}", flush=True)
            command = [sys.executable, "-m", *f"benchmarks.{name}".split()]
            if code := subprocess.run(command, env=os.environ | variables).returncode:
                raise SystemExit(code)
