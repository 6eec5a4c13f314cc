"""The time and peak memory of ipls, with 8 rounds, around a model that is all but free.

python -m benchmarks.large_update [esmda] [million] [memory] [release] [--release COMMIT]

Each job has a process of its own and one core. Times are the processor's.
"""

import argparse
import inspect
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.services import earlier_release
from benchmarks.timing import duration, megabytes, print_cells, print_header

PARTS = ("esmda", "million", "memory", "release")
SMALL = {"side": 50, "members": 250, "measured": 100}
LARGE = {"side": 316, "members": 100, "measured": 1000}
USUAL = {"side": 50, "members": 100, "measured": 100}
GROWN = [{}, {"members": 1000}, {"side": 158}, {"measured": 1000}, {"bounds": 200}]
GROWN += [{"members": 30, "bounds": count} for count in (2000, 20_000)]
GROWN += [{"members": 30, "measured": 200_000}]


def job(side: int, members: int, measured: int, bounds: int = 0, method: str = "ipls") -> None:
    """Print its figures. An earlier release runs this function's text, so it needs nothing else."""
    import json
    import resource
    import sys
    import time

    import numpy as np

    import etda_core
    from etda_core.formats.inputs import Inputs, local_files
    from etda_core.runs.local import Limits, Path, local_problem

    count, stream = measured + bounds, np.random.default_rng(0)
    cells = stream.choice(side**2, count, replace=count > side**2)
    field = {"type": "gaussian_field", "std": 1, "range": 0.1, "grid": {"nx": side, "ny": side}}
    places = (np.column_stack([cells % side, cells // side]) + 0.5) / side
    request = {"model": {"type": "external"}, "prior": {"x": field}, "seed": 1}
    request |= {"method": {"type": method}, "ensemble_size": members}
    if bounds:
        values = np.sinh(np.sin(7 * places[:, 0]) * np.cos(5 * places[:, 1]) / 2)
        values += stream.normal(0, 0.3, count) + 0.5 * (np.arange(count) >= measured)
        given = {"values": values, "relations": ["="] * measured + ["<"] * bounds}
    else:
        request, given = request | {"twin": {}}, {}
    request["observations"] = {"locations": places, "std": 0.3} | given

    def model(values: dict) -> np.ndarray:
        return np.sinh(values["x"].reshape(-1, side**2)[:, cells] / 2)

    def peak() -> int:
        most = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return most * (1 if sys.platform == "darwin" else 1024)

    def run(**changes: object) -> etda_core.Result:
        return etda_core.assimilate(request | changes, model=model, cores=1)

    least = {"method": {"type": method}, "ensemble_size": 4, "twin": {}}
    least["observations"] = {"locations": places[:3], "std": 1}
    scalar = {"prior": {"x": {"type": "normal", "mean": 0, "std": 1}}}
    etda_core.assimilate(request | least | scalar, model=lambda v: np.outer(v["x"], [1, 2, 3]))
    figures = {"start": peak()}
    least["method"] = {"type": "etkf"}  # This makes the field's basis, which later jobs share.
    etda_core.assimilate(request | least, model=lambda values: model(values)[:, :3])
    start = time.process_time()
    error = run().summary.diagnostics.rmse
    figures |= {"seconds": time.process_time() - start, "peak": peak()}
    inputs = Inputs(local_files(Path(), None, None), Limits.from_environment())
    figures["estimate"] = local_problem(request, inputs, None, has_function=True).estimated_bytes()
    print(json.dumps(figures | {"error": error and error.posterior}))


def measure(sizes: dict[str, Any], variables: dict[str, str] | None = None) -> dict[str, Any]:
    command = [sys.executable, "-P", "-c", f"{inspect.getsource(job)}\njob(**{sizes})"]
    kept = {name: value for name, value in os.environ.items() if name != "OPENBLAS_CORETYPE"}
    return json.loads(subprocess.check_output(command, env=kept | (variables or {})))


def sizes_of(sizes: dict[str, Any]) -> list[str]:
    counts = sizes["members"], sizes["side"] ** 2, sizes["measured"], sizes.get("bounds", 0)
    return [f"{count:,}" for count in counts]


def beside(others: dict[str, tuple[str, dict[str, str] | None]], *jobs: dict[str, Any]) -> None:
    """Print ipls, and then each of the others: a method, and the variables of its release."""
    sizes = ("Members", "Cells", "Measured", "Bounds")
    print_header(*sizes, "Method", "Time", "Over ipls's", "Peak", "Field's RMSE")
    for one in jobs:
        ours = measure(one)
        found = {name: measure(one | {"method": how[0]}, how[1]) for name, how in others.items()}
        for name, figures in ({"`ipls`": ours} | found).items():
            cells = [duration(figures["seconds"]), f"{figures['seconds'] / ours['seconds']:.2g}×"]
            cells += [megabytes(figures["peak"]), f"{figures['error']:.3f}"]
            print_cells(*sizes_of(one), name, *cells)


def memory() -> None:
    sizes = ("Members", "Cells", "Measured", "Bounds")
    print_header(*sizes, "Time", "Peak less start-up", "Estimate", "Ratio")
    for change in GROWN:
        figures = measure(USUAL | change)
        used, estimate = figures["peak"] - figures["start"], figures["estimate"]
        cells = [duration(figures["seconds"]), megabytes(used), megabytes(estimate)]
        print_cells(*sizes_of(USUAL | change), *cells, f"{used / estimate:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large_update", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {PARTS}; default: all but the last")
    parser.add_argument("--release", default="d4eeb6a", help="a commit of this repository")
    options = parser.parse_args()
    if unknown := set(parts := options.parts or PARTS[:-1]) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    if "esmda" in parts:
        beside({"`esmda`": ("esmda", None)}, SMALL, LARGE)
    if "release" in parts:
        with tempfile.TemporaryDirectory() as folder:
            variables = earlier_release(Path(folder), options.release)
            beside({f"`ipls` of {options.release}": ("ipls", variables)}, SMALL, LARGE)
    if "million" in parts:
        beside({}, LARGE | {"side": 1000})
    if "memory" in parts:
        memory()


if __name__ == "__main__":
    main()
