"""Reading a large PEST case, and what etda adds to each run of a model that does nothing."""

import os
import resource
import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import pyemu

from benchmarks.timing import (
    Row,
    best_times,
    duration,
    print_cells,
    print_header,
    print_rows,
    require,
)
from etda_core.cases import read_case
from etda_core.cases.base import Choices
from etda_core.cases.local import LocalJob
from etda_core.cases.pest.reports import Reports
from etda_core.cases.workspace import FolderJournal, RunFolder
from etda_core.runs.local import drive, start_run
from tests.core.cases.kit import pest_case

RUNS = 200


def reading(folder: Path) -> list[Row]:
    """Ours is all that comes before the first run; the peer reads the same files."""
    stored = Path(os.environ["ETDA_SAMPLE_DATA"], "pest_cases", "freyberg6")
    shutil.copytree(stored, case := folder / "freyberg", copy_function=shutil.copyfile)
    case.chmod(0o755)
    path = case / "freyberg6_run_ies.pst"
    path.write_text(path.read_text().replace("ies_par_en", "# "))  # That file is not public.

    def ours() -> list[str]:
        own = read_case(path, Choices(method={"type": "esmda"}))
        problem = LocalJob(own.request, own).problem(folder)
        return [*problem.parameters.priors["parameters"].names, *problem.observations.names]

    def theirs() -> list[str]:
        control = pyemu.Pst(str(path))
        for file in control.template_files:
            pyemu.pst_utils.parse_tpl_file(str(case / file))
        for file in control.instruction_files:
            pyemu.pst_utils.InstructionFile(str(case / file), pst=control)
        return control.adj_par_names + control.obs_names

    require(ours() == theirs(), "the names of the parameters and observations")
    times = best_times(ours, theirs, repeats=3)
    return [Row("Read 8175 parameters", "pyemu", *times, "the same names", "target: under 2 s")]


def processor_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def overhead(folder: Path) -> None:
    """One run at a time, with its checkpoints and reports, against the bare command in a loop."""
    path = pest_case(folder / "trivial")
    (path.parent / "in.txt").write_text("1\n2\n")

    def ours() -> None:
        case = read_case(path, Choices(members=RUNS // 2, method={"type": "etkf"}))
        work = Path(tempfile.mkdtemp(dir=folder))
        problem = LocalJob(case.request, case).problem(work)
        reports = Reports(case, work, [work])
        journal = FolderJournal(RunFolder(work), reports)
        result = drive(start_run(problem), jobs=1, journal=journal)
        require(result.summary.diagnostics.model_runs == RUNS, "the number of runs")

    def bare() -> None:
        for _ in range(RUNS):
            subprocess.run(["/bin/sh", "-c", "cp in.txt out.txt"], cwd=path.parent, check=True)

    ours()
    print_header("For each run", "etda", "The bare command", "Ratio", "Added (target: under 20 ms)")
    for name, clock in (("Elapsed", time.perf_counter), ("Processor", processor_seconds)):
        least = [float("inf")] * 2
        for index, program in [*enumerate((ours, bare))] * 3:
            start = clock()
            program()
            least[index] = min(least[index], (clock() - start) / RUNS)
        added, ratio = duration(least[0] - least[1]), f"{least[0] / least[1]:.1f}×"
        print_cells(name, *map(duration, least), ratio, added)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        if "ETDA_SAMPLE_DATA" in os.environ:
            print_rows(reading(Path(name)))
        else:
            print("Reading is skipped: ETDA_SAMPLE_DATA does not name the public sample files.")
        overhead(Path(name))
