import subprocess
import sys

from etda_worker.compute import warming
from tests.end_to_end.harness import environment

FIRST_STEP_ALONE = """
from etda_worker.compute import warming
from etda_core.analysis.ranks import _select

warming._steps = lambda: [warming._large_ensemble]
compilers, start = [], warming._start_compiler
warming._start_compiler = lambda: compilers.append(start()) or compilers[0]
steps = warming.warm_up()
next(steps)
print(len(_select.signatures), len(compilers))
"""


def test_every_step_runs():
    for step in warming._steps():
        step()


def test_with_an_empty_cache_the_compiling_is_left_to_another_process(tmp_path):
    variables = environment(ETDA_CACHE_DIR=tmp_path, NUMBA_CACHE_DIR=tmp_path)
    # The pipe closes only once the compiler, which inherits it, has followed its parent.
    printed = subprocess.check_output(
        [sys.executable, "-c", FIRST_STEP_ALONE], env=variables, text=True, timeout=60
    )
    assert printed.split() == ["0", "1"]
    assert not list(tmp_path.rglob("*lanczos*"))
