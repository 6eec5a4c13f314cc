"""Ten twins of a five-spot with a history, each matched by `etda run FIELD.DATA` and its defaults.

A twin's truth is drawn here, from the prior that the manual states, and run by Flow itself. The
producers are told a liquid rate and the injector a water rate. The deck's history has the water
rates and the bottom-hole pressures with the manual's errors, and a rate is cut off at 0 and at the
liquid rate. The base deck has uniform rock.

    python -m benchmarks.bare_decks [--first N] [--last N] [--jobs N]

Given decks instead, it compares each one's summary with that of a member whose multipliers are 1,
and its INIT file with that of a member whose multipliers are random.

    python -m benchmarks.bare_decks SPE1CASE1.DATA SPE9.DATA
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path

import numpy as np
from resfo_utilities import SummaryReader  # type: ignore[import-untyped]
from scipy.spatial.distance import cdist

from etda_core.cases import read_case
from etda_core.cases.bare.deck.simulator import set_up
from etda_core.cases.base import Choices
from etda_core.errors import InvalidInputError
from etda_core.formats.contents import SourceFile
from etda_core.models.simulators.programs.deck.faults import Faults
from etda_core.models.simulators.programs.deck.keywords import Keywords
from etda_core.models.simulators.programs.deck.member import DeckInput
from etda_core.models.simulators.registry import build_simulator
from etda_core.support.arrays import Vector

ROCK = Path(__file__).parents[1] / "examples" / "fivespot" / "FIVESPOT.DATA"
SIDE, WIDTH, RANGE = 15, 20.0, 93.0
PERMEABILITY, POROSITY = 200.0, 0.2
LIQUID = {"P1": 30.0, "P2": 45.0, "P3": 40.0, "P4": 35.0}
DATES = [date(2020 + quarter // 4, 1 + 3 * (quarter % 4), 1) for quarter in range(1, 11)]
ONE_PROCESS = {
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
}


def deck(permeability: Vector, porosity: Vector, history: dict[str, Vector]) -> str:
    """Return the example's fluids and wells, with this rock, and WWPR and WBHP as the history."""

    def array(name: str, values: Vector) -> str:
        cells = [f"{len(values)}*{values[0]:g}"] if np.ptp(values) == 0 else values.tolist()
        return "\n ".join([name, *map(str, cells)]) + " /\n"

    text = ROCK.read_text().partition("\n")[2].partition("WCONINJE")[0]
    text = text.replace("PORO\n 225*0.2 /\n", array("PORO", porosity))
    text = text.replace("INCLUDE\n 'PERMX.INC' /\n", array("PERMX", permeability))
    for step, end in enumerate(DATES):
        text += "\nWCONHIST\n"
        for well, liquid in LIQUID.items():
            water, pressure = (history[f"{vector}:{well}"][step] for vector in ("WWPR", "WBHP"))
            text += f" {well} OPEN LRAT {liquid - water:6.2f} {water:6.2f} 4* {pressure:.1f} /\n"
        injected, pressure = sum(LIQUID.values()), history["WBHP:INJ"][step]
        text += f"/\nWCONINJH\n INJ WATER OPEN {injected:g} {pressure:.1f} /\n/\n"
        text += f"DATES\n 1 {end.strftime('%b').upper()} {end.year} /\n/\n"
    return f"{text}END\n"


def simulated(path: Path, output: Path) -> dict[str, Vector]:
    """Return Flow's summary vectors at the report steps, under keys such as WBHP:P1."""
    command = ["flow", str(path), "--threads-per-process=1", f"--output-dir={output}"]
    subprocess.run(command, env=os.environ | ONE_PROCESS, capture_output=True, check=True)
    reader = SummaryReader(case_path=str(next(output.glob("*SMSPEC"))))
    names = [
        f"{one.summary_variable}:{one.name}{f':{one.number}' * bool(one.number)}"
        if one.summary_variable[0] != "W"
        else f"{one.summary_variable}:{one.name}"
        for one in reader.summary_keywords
    ]
    return dict(zip(names, np.array(list(reader.values()), dtype=float).T, strict=True))


def twin(number: int) -> str:
    """Return the base deck, with the noisy history of one truth."""
    random = np.random.default_rng([26, number])
    centres = WIDTH * np.indices((SIDE, SIDE)).reshape(2, -1).T
    factor = np.linalg.cholesky(np.exp(-3 * cdist(centres, centres) / RANGE) + 1)
    permeability = PERMEABILITY * 10 ** (0.3 * factor @ random.standard_normal(SIDE**2))
    porosity = POROSITY * 10 ** (0.05 * factor @ random.standard_normal(SIDE**2))
    keys = [f"{vector}:{well}" for well in LIQUID for vector in ("WWPR", "WBHP")] + ["WBHP:INJ"]
    with tempfile.TemporaryDirectory() as work:
        unknown = dict.fromkeys(keys, np.zeros(len(DATES)))
        Path(work, "TRUTH.DATA").write_text(deck(permeability, porosity, unknown))
        true = simulated(Path(work, "TRUTH.DATA"), Path(work))
    history, least_rate = {}, 0.02 * np.median(list(LIQUID.values()))
    for key in keys:
        (vector, well), values = key.split(":"), true[key]
        relative, least, most = (
            (0.1, least_rate, LIQUID[well]) if vector == "WWPR" else (0.01, 2, None)
        )
        noisy = random.normal(values, np.maximum(relative * values, least))
        history[key] = noisy.clip(0, most).round(2)
    return deck(np.full(SIDE**2, PERMEABILITY), np.full(SIDE**2, POROSITY), history)


def matched(number: int, jobs: int) -> tuple[int, int]:
    """Return how many held-out data lie in the 90% range, and how many there are."""
    with tempfile.TemporaryDirectory() as work:
        Path(work, "FIELD.DATA").write_text(twin(number))
        etda = [sys.executable, "-m", "etda_service"]
        run = ["run", "FIELD.DATA", "-o", "report.html", f"--seed={number}", f"--jobs={jobs}"]
        for arguments in (run, ["fetch", "FIELD.etda", "-o", "result.json"]):
            subprocess.run([*etda, *arguments], cwd=work, capture_output=True, check=True)
        result = json.loads(Path(work, "result.json").read_text())
    diagnostics = result["diagnostics"]
    count = diagnostics["validation"]["count"]
    inside = round(count * diagnostics["validation"]["coverage_90"]["posterior"])
    warnings = " ".join(warning["code"] for warning in result["warnings"])
    runs = diagnostics["model_runs"]
    print(f"twin {number:2}: {inside} of {count} in {runs} runs. {warnings}", flush=True)
    return inside, count


def compared(path: Path) -> str:
    """Say how far the member's vectors are from the deck's, as a share of each one's largest."""
    try:
        case = read_case(path, Choices(is_forecast=True))
    except InvalidInputError as error:
        return f"refused: {error}"
    (model,) = build_simulator(path, case.name, case.simulator).inputs
    assert isinstance(model, DeckInput)
    ones = {name: np.ones(1) for name in ("permeability", "porosity", "vertical_ratio")}
    keywords = Keywords(SourceFile(path.resolve(), path.name))
    faults, field = Faults(keywords).open, np.random.default_rng(0).uniform(1, 2, keywords.shape)
    with tempfile.TemporaryDirectory() as work:
        member = Path(work, "member", model.path)
        model = model.model_copy(update={"faults": faults})
        model.write_model(member, ones | {"faults": np.ones(len(faults))}, for_run=True)
        try:
            untouched = simulated(path, Path(work, "untouched"))
        except subprocess.CalledProcessError:
            return "Flow fails on the untouched deck"
        written = simulated(member, member.parent)
        model.write_model(member, {"permeability": field, "porosity": field}, for_run=True)
        before = set_up(case, keywords)
        after = set_up(case, Keywords(SourceFile(member, member.name)))
    apart = max(
        np.abs(after.properties[name][own > 0] / (field * own)[own > 0] - 1).max(initial=0)
        for name, own in before.properties.items()
    )
    shares = [
        np.abs(written[name] - own).max() / (np.abs(own).max() or 1)
        for name, own in untouched.items()
        if not name.startswith(("TCPU", "ELAPSED"))
    ]
    return f"{len(shares):,} vectors differ by {max(shares):.2g}, and properties by {apart:.2g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1)
    parser.add_argument("--last", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("decks", type=Path, nargs="*")
    options = parser.parse_args()
    if options.decks:
        for path in options.decks:
            print(f"{path.name}: {compared(path)}", flush=True)
        return
    counts = [matched(number, options.jobs) for number in range(options.first, options.last + 1)]
    inside, count = np.sum(counts, axis=0)
    print(f"{inside} of {count} held-out data lie in the 90% range: {inside / count:.1%}")


if __name__ == "__main__":
    main()
