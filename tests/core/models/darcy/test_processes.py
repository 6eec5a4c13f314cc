"""What a new process loads, compiles and orders."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from etda_core.models.darcy.solvers import plan_cache
from tests.core.models.darcy.cases import build, solve

CASE = """
import sys
import numpy as np
from cases import *
log_k = np.random.default_rng(0).normal(size=(5, 14, 17))
model = build((17, 14), priors={"log_k": (14, 17)}, permeability=LOG_K, source=1)
"""


def run_python(script, **environment):
    # Its own folder gives the child `cases`.
    finished = subprocess.run(
        [sys.executable, "-W", "error", "-c", CASE + script],
        cwd=Path(__file__).parent,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert finished.returncode == 0, finished.stderr


def test_validation_loads_no_numba_and_orders_nothing():
    run_python("""
assert model.working_bytes() > 0
assert build((5, 4), top=1, bottom=0, water_table=True).working_bytes() > 0
assert not {"numba", "llvmlite", "etda_core.models.darcy.solvers.plan"} & set(sys.modules)
""")


def test_a_second_process_compiles_nothing_and_orders_nothing():
    plan_cache._plan.cache_clear()
    solve(build((17, 14), source=1))
    run_python("""
from etda_core.models.darcy.solvers import kernels
from etda_core.models.darcy.solvers import plan_cache
plan_cache.make_plan = None
log_k.setflags(write=False)
model.run({"log_k": log_k})
model.run({"log_k": log_k.astype(np.float32)[::2]}, pressure=True)
assert kernels.solve_members.stats.cache_hits and not kernels.solve_members.stats.cache_misses
""")


def test_a_processor_without_wide_vectors_gives_the_same_pressure():
    script = """
from etda_core.models.darcy.solvers.lanes import LANES
assert LANES == 2
for field, pressure in zip(log_k, model.run({"log_k": log_k}, pressure=True).pressure):
    assert_close(pressure, reference_pressure(np.exp(field), source=1))
"""
    run_python(script, NUMBA_CPU_NAME="generic")


@pytest.fixture
def solve_afresh(tmp_path, monkeypatch):
    monkeypatch.setattr(plan_cache, "cache_directory", lambda: tmp_path)

    def pressure(nx=12):
        plan_cache._plan.cache_clear()
        return solve(build((nx, 11), source=1)).pressure

    return pressure


@pytest.mark.parametrize("damage", ["emptied", "cut short", "one bit flipped"])
def test_a_damaged_plan_is_rebuilt(damage, solve_afresh, tmp_path):
    expected = solve_afresh()
    (path,) = (tmp_path / "darcy").iterdir()
    content = bytearray(path.read_bytes())
    size = len(content)
    content[size // 2] ^= 64
    damaged = content[: {"emptied": 0, "cut short": size // 2}.get(damage, size)]
    path.write_bytes(damaged)
    assert np.array_equal(solve_afresh(), expected)
    assert path.stat().st_size == size
    assert path.read_bytes() != damaged


def test_a_cache_that_cannot_be_written_is_done_without(solve_afresh, tmp_path):
    (tmp_path / "darcy").write_text("a file in the folder's place")
    assert np.isfinite(solve_afresh()).all()


def test_old_plans_make_way_for_new_ones(solve_afresh, tmp_path, monkeypatch):
    solve_afresh()
    (old,) = (tmp_path / "darcy").iterdir()
    os.utime(old, (0, 0))
    monkeypatch.setattr(plan_cache, "_DISK_BYTES", old.stat().st_size)
    solve_afresh(nx=8)
    (kept,) = (tmp_path / "darcy").iterdir()
    assert kept != old
