"""etda run mfsim.nam: its time beside MODFLOW's, its twins, and other people's models.

python -m benchmarks.bare_modflow                       what etda adds to a run
python -m benchmarks.bare_modflow --twins valley        or freyberg: ten twins, by the command
python -m benchmarks.bare_modflow --models FOLDER       each simulation there, with multipliers of 1

It needs mf6, and for Freyberg's model ETDA_SAMPLE_DATA.
"""

import argparse
import csv
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.timing import agreement, duration, print_cells, print_header
from etda_core.cases import read_case
from etda_core.cases.base import Choices
from etda_core.cases.local import LocalJob
from etda_core.errors import InvalidInputError
from etda_core.models.simulators.programs.base import parameter_of
from etda_core.problem import Problem

VALLEY = Path(__file__).parent.parent / "examples" / "modflow"
TWINS, NOISE = 10, 0.05


def freyberg(folder: Path) -> Path:
    """Copy the model, with a table of its 26 wells at the end of each period."""
    shutil.copytree(
        Path(os.environ["ETDA_SAMPLE_DATA"], "freyberg_mf6"), folder, copy_function=shutil.copyfile
    )
    folder.chmod(0o755)
    wells = [line.split() for line in (folder / "head.obs").read_text().splitlines()[1:-1]]
    periods = (folder / "freyberg6.tdis").read_text().splitlines()
    ends = np.cumsum([float(line.split()[0]) for line in periods if "PERLEN" in line])
    rows = (
        f"W{row}_{column},{250 * int(column) - 125},{10125 - 250 * int(row)},{layer},{end},35\n"
        for _, _, layer, row, column in wells
        for end in ends
    )
    (folder / "heads.csv").write_text("well,x,y,layer,time,head\n" + "".join(rows))
    return folder / "mfsim.nam"


def valley(folder: Path) -> Path:
    return Path(shutil.copytree(VALLEY, folder), "mfsim.nam")


def twin_of(model: Path, seed: int) -> Problem:
    case = read_case(model, Choices(observations="heads.csv", seed=seed))
    case.request["twin"] = {"seed": seed}
    (work := model.parent.with_name(f"truth-{seed}")).mkdir()
    return LocalJob(case.request, case).problem(work)


def measure(model: Path, seed: int) -> None:
    """Replace the table's heads with those of a draw from the default prior, plus noise."""
    problem = twin_of(model, seed)
    output = problem.model.run(problem.truth())
    if output.failures:
        raise SystemExit(f"The truth of twin {seed} failed: {output.failures[0]}")
    heads = output.predictions[0]
    heads += NOISE * np.random.default_rng(seed).standard_normal(len(heads))
    with (table := model.with_name("heads.csv")).open() as stream:
        header, *rows = csv.reader(stream)
    lines = (",".join([*row[:-1], f"{head:.3f}"]) for row, head in zip(rows, heads, strict=True))
    table.write_text("\n".join([",".join(header), *lines, ""]))


def twins(name: str, jobs: int) -> None:
    print_header(
        "Twin", "Runs", "Failed", "χ²/m", "Held out, inside", "Their RMSE, prior's", "Verdict"
    )
    shares = []
    for seed in range(TWINS):
        with tempfile.TemporaryDirectory() as work:
            measure(model := {"freyberg": freyberg, "valley": valley}[name](Path(work, "m")), seed)
            command = [sys.executable, "-m", "etda_service", "run", "mfsim.nam"]
            command += ["--observations", "heads.csv", "--seed", str(seed), "--jobs", str(jobs)]
            subprocess.run(command, cwd=model.parent, check=True, capture_output=True)
            summary = json.loads((model.parent / "mfsim.etda/run-1/summary.json").read_text())
        found, matched = (
            summary["diagnostics"],
            summary["observations"]["status"].count("assimilated"),
        )
        shares.append(found["validation"]["coverage_90"]["posterior"])
        print_cells(
            str(seed),
            str(found["model_runs"]),
            str(len(summary["failed_members"])),
            f"{found['misfit']['posterior'] / matched:.2f}",
            f"{shares[-1]:.0%}",
            "{posterior:.3f}, {prior:.3f}".format(**found["validation"]["rmse"]),
            " ".join([summary["verdict"]["level"], *(one["code"] for one in summary["warnings"])]),
        )
    print(f"\n{name}: {np.mean(shares):.1%} of the held-out heads lie in the 90% range.")


def processor_seconds() -> float:
    """Of this process and its children, which other work on the machine disturbs least."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(one.ru_utime + one.ru_stime for one in usages)


def overhead(repeats: int = 30) -> None:
    """Take turns at one member's whole run, and at mf6 alone in that member's folder."""
    with tempfile.TemporaryDirectory() as work:
        problem = twin_of(freyberg(Path(work, "m")), 0)
        runner, values = problem.model.runner, problem.truth()
        runner.keeps_folders = True
        ours = problem.model.run(values).predictions[0]
        runner.keeps_folders, folder = False, runner.folder_of(0, 0)
        own = np.loadtxt(folder / "heads.csv", delimiter=",", skiprows=1)[:, 1:].T.ravel()
        same = agreement("the heads", ours, own, 1e-15)
        programs = (
            lambda: problem.model.run(values),
            lambda: subprocess.run(["mf6"], cwd=folder, check=True, capture_output=True),
        )
        seconds = np.empty((repeats, 2))
        for turn, side in np.ndindex(seconds.shape):
            start = processor_seconds()
            programs[side]()
            seconds[turn, side] = processor_seconds() - start
    whole, alone = np.median(seconds, axis=0)
    print_header("Freyberg's model", "mf6 alone", "Through etda", "Added", "Heads agree")
    print_cells("One run", duration(alone), duration(whole), f"{whole / alone - 1:.0%}", same)


def unchanged(main: Path, work: Path) -> str:
    """Compare every file that the model writes, but for the listings with their clock times."""
    shutil.copytree(main.parent, own := work / "own")
    try:
        case = read_case(own / main.name, Choices(is_forecast=True))
    except InvalidInputError as error:
        return f"refused: {error}"
    case.simulator["inputs"][0]["multipliers"].append("pumping")
    (model,) = LocalJob(case.request, case).registered()[case.name].inputs
    zeros = {parameter_of(name): np.zeros(1) for name in model.multipliers}
    model.write_model((ours := work / "ours") / main.name, model.factors(zeros), for_run=False)
    inputs = {path: path.stat().st_mtime_ns for path in own.rglob("*")}
    try:
        codes = [
            subprocess.run(["mf6"], cwd=one, capture_output=True, timeout=20).returncode
            for one in (own, ours)
        ]
    except subprocess.TimeoutExpired:
        return "too long"
    if codes[0]:
        return "mf6 fails on the model itself"
    written = [
        one for one in own.rglob("*") if one.is_file() and inputs.get(one) != one.stat().st_mtime_ns
    ]
    compared = [
        one.relative_to(own) for one in written if one.suffix.lower() not in (".lst", ".list")
    ]
    differing = [
        str(name)
        for name in compared
        if not (ours / name).exists() or (ours / name).read_bytes() != (own / name).read_bytes()
    ]
    return f"differs: {', '.join(differing)}" if differing or codes[1] or not compared else "equal"


def models(folder: Path) -> None:
    counts: Counter[str] = Counter()
    for main in sorted(folder.rglob("mfsim.nam")):
        with tempfile.TemporaryDirectory() as work:
            found = unchanged(main, Path(work))
        print(f"{main.parent.relative_to(folder)}: {found}", flush=True)
        counts[found.partition(":")[0]] += 1
    print(dict(counts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--twins", choices=["freyberg", "valley"])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--models", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    if options.twins:
        twins(options.twins, options.jobs)
    elif options.models:
        models(options.models)
    else:
        overhead()


if __name__ == "__main__":
    main()
