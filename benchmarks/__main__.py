"""Run the benchmarks, each in a process of its own: python -m benchmarks [name ...]"""

import argparse
import subprocess
import sys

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
parser.add_argument("names", nargs="*", help=f"all, or some of {ALL}; default: {SPEED}")
names = parser.parse_args().names or SPEED
if unknown := set(names) - {"all", *ALL}:
    parser.error(f"there is no benchmark {unknown.pop()!r}")
for name in ALL if "all" in names else names:
    print(f"\n## {name}", flush=True)
    if code := subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
        raise SystemExit(code)
