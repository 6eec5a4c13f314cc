"""Small cases whose model only copies its parameters, so that a run costs almost nothing."""

import csv

import numpy as np

from etda_core.cases import read_case
from etda_core.cases.base import Choices
from etda_core.cases.check_run import run_once
from etda_core.cases.local import LocalJob

PARAMETERS = "k log factor 10 1 1000 g 1 0 1\nh none factor 2 0 8 g 1 0 1"
OBSERVATIONS = "k_out 20 0.5 g\nh_out 3 2 g"


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
        if content.startswith("#!"):
            (folder / name).chmod(0o755)


def pest_case(
    folder,
    options="",
    parameters=PARAMETERS,
    observations=OBSERVATIONS,
    command="cp in.txt out.txt",
    files="in.tpl in.txt\nout.ins out.txt",
):
    """Each observation, in order, is the value that the model got for one parameter."""
    names = [line.split()[0] for line in parameters.splitlines() if len(line.split()) > 2]
    reads = [f"l1 !{line.split()[0]}!" for line in observations.splitlines()]
    control = (
        "pcf\n* control data keyword\nnoptmax 2\n"
        f"* parameter data\n{parameters}\n* observation data\n{observations}\n"
        f"* model command line\n{command}\n* model input/output\n{files}\n{options}\n"
    )
    template = "\n".join(["ptf ~", *(f"~{name:22}~" for name in names)])
    write(
        folder, {"case.pst": control, "in.tpl": template, "out.ins": "\n".join(["pif ~", *reads])}
    )
    return folder / "case.pst"


def with_tables(folder, header, rows, parameters=None, options="", **others):
    """As `pest_case`, with the observations in a table, and maybe the parameters."""
    lines = "\n".join(row.partition(",")[0] for row in rows.splitlines())
    text = (path := pest_case(folder, options, observations=lines, **others)).read_text()
    text = text.replace(f"data\n{lines}", "data external\nobs.csv")
    text = text.replace(f"data\n{PARAMETERS}", "data external\npar.csv") if parameters else text
    write(folder, {"case.pst": text, "obs.csv": f"{header}\n{rows}", "par.csv": parameters or ""})
    return path


def ert_case(folder, lines="", priors="A NORMAL 1 2", files=None):
    config = (
        "NUM_REALIZATIONS 4\nGEN_KW GROUP a.template a.txt priors.txt\n"
        "GEN_DATA OUT RESULT_FILE:out.txt\nOBS_CONFIG observations.txt\n"
        f"FORWARD_MODEL COPY_FILE(<FROM>=a.txt, <TO>=out.txt)\n{lines}\n"
    )
    observed = "GENERAL_OBSERVATION O { DATA = OUT; VALUE = 2; ERROR = 1; INDEX_LIST = 0; };"
    own = {"case.ert": config, "a.template": "<A>\n", "priors.txt": priors}
    write(folder, own | {"observations.txt": observed} | (files or {}))
    return folder / "case.ert"


def translated(path, **choices):
    return read_case(path, Choices(**{"method": {"type": "esmda"}} | choices))


def problem_of(path, **choices):
    case = translated(path, **choices)
    (work := path.with_suffix(".etda")).mkdir(exist_ok=True)
    return LocalJob(case.request, case).problem(work)


def tried(path):
    return run_once(problem_of(path))


def read_table(path):
    """Return a CSV file's row names, and its columns by name."""
    with path.open() as file:
        header, *rows = csv.reader(file)
    values = np.array([[float(cell or "nan") for cell in row[1:]] for row in rows])
    return [row[0] for row in rows], dict(zip(header[1:], values.T, strict=True))
