"""The kernels compiled for lesser processors. Each answer is checked against its peer's."""

import os
import platform
import subprocess
import sys
from dataclasses import replace

from benchmarks.timing import print_rows
from tests.end_to_end.harness import ROOT

# Without the features, Numba would take this machine's whatever the name.
TARGETS = {"AVX2 only": ("haswell", "+avx,+avx2,+fma"), "No vector extensions": ("x86-64", "")}


def measure_here(label: str) -> None:
    from benchmarks import analysis, darcy
    from etda_core.support.parallel import use_cores

    field, layered = analysis.Case("field", 1000), analysis.Case("layered", 1000)
    with use_cores(1):
        rows = darcy.Case(50, 1000, 40).against(["banded LAPACK"])
        rows += [analysis.local_kalman(field), analysis.local_transport(field)]
        rows += [analysis.transport(layered)]
    print_rows([replace(row, work=f"{label}: {row.work}") for row in rows])


def main() -> None:
    if platform.machine() != "x86_64":
        print("The lesser processors are of the x86-64 family, and this one is not.")
        return
    for label, (name, features) in TARGETS.items():
        target = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
        code = f"from benchmarks.processors import measure_here; measure_here({label!r})"
        subprocess.run([sys.executable, "-c", code], env=os.environ | target, cwd=ROOT, check=True)


if __name__ == "__main__":
    main()
