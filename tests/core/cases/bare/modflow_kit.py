"""A small simulation as text, with FloPy and mf6 as judges."""

import shutil
import subprocess
import warnings

import flopy
import numpy as np
import pytest

from etda_core.cases import read_case
from etda_core.cases.base import Choices
from etda_core.cases.local import LocalJob
from etda_core.models.simulators.programs.base import parameter_of
from tests.core.cases.kit import write

needs_mf6 = pytest.mark.skipif(not shutil.which("mf6"), reason="MODFLOW 6 is not installed")
HEADS = "well,x,y,layer,time,head\nA,150,250,1,11,10\nB,350,50,2,31,10\n"


def blocks(**bodies):
    named = ((name.replace("_", " "), body) for name, body in bodies.items())
    return "".join(f"BEGIN {name}\n{body}\nEND {name.split()[0]}\n" for name, body in named)


def model(folder, packages="", **files):
    """Two layers of 3 × 4 cells of 100 m: a steady day, and two periods of 10 and 20 days."""
    listed = "".join(f"{one}6 m.{one}\n" for one in ("dis", "ic", "npf", "sto", "oc", "ghb", "rch"))
    own = {
        "mfsim.nam": blocks(
            options="CONTINUE",
            timing="TDIS6 m.tdis",
            models="GWF6 m.nam m",
            exchanges="",
            solutiongroup_1="IMS6 m.ims m",
        ),
        "m.nam": blocks(options="", packages=listed + packages),
        "m.tdis": blocks(
            options="TIME_UNITS days",
            dimensions="NPER 3",
            perioddata="1 1 1\n10 2 1\n20 1 1",
        ),
        "m.ims": blocks(
            options="",
            nonlinear="OUTER_DVCLOSE 1e-9\nOUTER_MAXIMUM 100",
            linear="INNER_DVCLOSE 1e-10\nINNER_RCLOSE 1e-8",
        ),
        "m.dis": grid(),
        "m.ic": blocks(griddata="strt\nCONSTANT 10"),
        "m.npf": flow(),
        "k.txt": "1 2 3 4\n5 6 7 8\n2*9 1.0D+01 11\n",
        "m.sto": blocks(
            options="",
            griddata="iconvert LAYERED\nCONSTANT 1\nCONSTANT 0\n"
            "ss\nCONSTANT 1e-4\nsy\nCONSTANT 0.2",
            period_1="STEADY-STATE",
            period_2="TRANSIENT",
        ),
        "m.oc": blocks(options="HEAD FILEOUT m.hds", period_1="SAVE HEAD ALL"),
        "m.ghb": blocks(
            options="BOUNDNAMES\nOBS6 FILEIN ghb.obs",
            dimensions="MAXBOUND 2",
            period_1="1 1 1 10 50 lake\n# 100% a comment\n2, 3, 4, 9, 20",
        ),
        "ghb.obs": blocks(options="DIGITS 3")
        + "BEGIN continuous FILEOUT q.csv\nOutflow GHB lake\nEND continuous\n",
        "m.rch": blocks(
            options="READASARRAYS",
            period_1="recharge\nCONSTANT 5e-4",
            period_2="recharge\nOPEN/CLOSE k.txt FACTOR 2e-4",
        ),
        "heads.csv": HEADS,
    }
    write(folder, own | {name.replace("_", "."): text for name, text in files.items()})
    return folder / "mfsim.nam"


def grid(options="", more=""):
    arrays = "delr\nCONSTANT 100\ndelc\nCONSTANT 100\n"
    arrays += "top\nCONSTANT 20\nbotm LAYERED\nCONSTANT 0\nCONSTANT -20"
    return blocks(
        options=f"LENGTH_UNITS meters\n{options}",
        dimensions="NLAY 2\nNROW 3\nNCOL 4",
        griddata=f"{arrays}\n{more}",
    )


def flow(options="", more="k33\nCONSTANT 0.1", k="k.txt"):
    arrays = (
        f"icelltype LAYERED\nCONSTANT 1\nCONSTANT 0\nk LAYERED\nOPEN/CLOSE {k} FACTOR 2\nCONSTANT 3"
    )
    return blocks(options=options, griddata=f"{arrays}\n{more}")


def translated(main, **settings):
    return read_case(main, Choices(observations="heads.csv", settings=settings))


def problem_of(main, **settings):
    case = translated(main, **settings)
    (work := main.parent.with_name("work")).mkdir(exist_ok=True)
    return LocalJob(case.request, case).problem(work)


def run(main, multipliers=None, **settings):
    """Return one run's output, with these multipliers and all others 1."""
    problem = problem_of(main, **settings)
    values = {name: np.zeros((1, *one.shape)) for name, one in problem.parameters.priors.items()}
    for name, factor in (multipliers or {}).items():
        values[parameter_of(name)] += np.log10(factor)
    return problem.model.run(values)


def own_heads(main):
    """Run a copy by itself, and return FloPy's reading as steps × layers × rows × columns."""
    shutil.rmtree(copy := main.parent.with_name("own"), ignore_errors=True)
    shutil.copytree(main.parent, copy)
    subprocess.run(["mf6"], cwd=copy, check=True, capture_output=True)
    with (
        warnings.catch_warnings(action="ignore"),
        flopy.utils.HeadFile(next(copy.glob("*.hds"))) as file,
    ):
        return file.get_alldata()
