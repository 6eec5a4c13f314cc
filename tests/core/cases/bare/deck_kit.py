"""A deck of 4 × 3 × 2 cells, whose parts a test may replace."""

import os
import shutil
import subprocess

import numpy as np
import pytest
import resfo

from etda_core.cases import read_case
from etda_core.cases.base import Choices
from etda_core.models.simulators.registry import build_simulator
from tests.core.cases.kit import write
from tests.core.models.simulators.kit import EXAMPLES

needs_flow = pytest.mark.skipif(not shutil.which("flow"), reason="OPM Flow is not installed")
SHAPE = (2, 3, 4)
CELLS = "DX\n 24*50 /\nDY\n 24*40 /\nDZ\n 24*5 /\nTOPS\n 12*2000 /\n"
ROCK = (
    "PORO\n 12*0.2 12*0.25 /\nPERMX\n 12*100.123456789 12*300 /\n"
    "COPY\n PERMX PERMY /\n PERMX PERMZ /\n/\nMULTIPLY\n PERMZ 0.1 /\n/\n"
)
FAULTS = "FAULTS\n WEST 1 1 1 3 1 2 X /\n MID 2 2 1 3 1 2 X /\n EAST 3 3 1 3 1 2 X /\n/\n"
WELLS = (
    "WELSPECS\n INJ G 1 1 1* WATER /\n P1 G 4 3 1* OIL /\n P2 G 4 1 1* OIL /\n/\n"
    "COMPDAT\n '*' 2* 1 2 OPEN 2* 0.2 /\n/\n"
)
HISTORY = (
    "WCONHIST\n P1 OPEN ORAT 20 0 4* 190 /\n P2 OPEN LRAT 9 1 /\n/\n"
    "WCONINJH\n INJ WATER OPEN 30 210 /\n/\nTSTEP\n 5*10 /\n"
)
_FLUIDS = (EXAMPLES / "fivespot" / "FIVESPOT.DATA").read_text().partition("PROPS")[2]
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}


def deck(folder, name="CASE.DATA", runspec="", grid=CELLS + ROCK, wells=WELLS, history=HISTORY):
    text = (
        "RUNSPEC\nDIMENS\n 4 3 2 /\nOIL\nWATER\nWELLDIMS\n 5 2 1 5 /\nFAULTDIM\n 9 /\n"
        f"START\n 1 JAN 2020 /\nUNIFOUT\nTABDIMS\n/\nEQLDIMS\n/\n{runspec}GRID\nINIT\n{grid}"
        f"PROPS{_FLUIDS.partition('SUMMARY')[0]}SCHEDULE\n{wells}{history}END\n"
    )
    write(folder, {name: text})
    return folder / name


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


def flow(path, *options):
    """Run it beside itself, and return its case."""
    command = ["flow", path.name, "--threads-per-process=1", *options]
    done = subprocess.run(command, cwd=path.parent, env=os.environ | _ALONE, capture_output=True)
    assert done.returncode == 0, done.stdout.decode()[-2000:]
    return path.with_suffix("")


def init_of(path):
    """Return the arrays that Flow makes of a deck."""
    arrays = resfo.read(f"{flow(path, '--enable-dry-run=true')}.INIT")
    return {name.strip(): np.asarray(values) for name, values in arrays}


def translated(path, observations=None, **settings):
    return read_case(path, Choices(observations=observations, settings=settings))


def input_of(case):
    return build_simulator(case.path, case.name, case.simulator).inputs[0]
