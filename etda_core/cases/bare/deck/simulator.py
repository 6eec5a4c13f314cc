"""The simulator's command, and the grid and properties that it makes of the deck."""

import os
import shlex
import shutil
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from etda_core.cases.bare.settings import Settings
from etda_core.cases.base import Case
from etda_core.errors import InvalidInputError
from etda_core.formats.case_files import Place, spelling_on_disk
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import quoted
from etda_core.formats.grids.eclipse import EclipseFile
from etda_core.models.simulators.base import MemberFailedError
from etda_core.models.simulators.programs.deck.files import DeckFiles
from etda_core.models.simulators.programs.deck.keywords import Keywords
from etda_core.models.simulators.programs.deck.messages import first_error
from etda_core.models.simulators.programs.deck.properties import PROPERTIES
from etda_core.models.simulators.running import last_lines
from etda_core.models.simulators.steps import Shell
from etda_core.support.arrays import BoolArray, FloatArray
from etda_core.support.limits import Limits

# One thread, and no search for MPI networks, which takes longer than a small simulation. Runs
# that start together would race for one folder.
_FLOW_ALONE = {
    "OMP_NUM_THREADS": "1",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
    "OMPI_MCA_orte_tmpdir_base": "<RUNPATH>",
}
_THREADS = "--threads-per-process"


@dataclass(frozen=True)
class Grid:
    mesh: FloatArray
    active: BoolArray
    properties: dict[str, FloatArray]
    """In single precision, and 0 in inactive cells."""


def run_name(case: Case) -> str:
    """Flow names its output in capitals, and after what comes before a dot."""
    return case.name.upper().replace(".", "_")


def add_command(case: Case, settings: Settings) -> None:
    given = settings.command or "flow"
    if isinstance(given, str) and shutil.which(given):  # Its path may have spaces.
        given = [given]
    try:
        program, *arguments = shlex.split(given) if isinstance(given, str) else given
    except ValueError:
        remedy = "Give a program and its arguments, such as 'eclrun eclipse'."
        raise InvalidInputError("the setting command", "is no command", remedy) from None
    if "/" in program:
        program = os.path.normpath(case.path.parent / Path(program).expanduser())
    is_flow = [Path(word).name.startswith("flow") for word in (program, *arguments)]
    arguments.append(run_name(case) + ".DATA" * any(is_flow))
    if any(is_flow) and not any(one.startswith(_THREADS) for one in arguments):
        arguments.append(f"{_THREADS}=1")
        case.simulator["environment"] = _FLOW_ALONE if is_flow[0] else None
    case.simulator["command"] = [program, *arguments]
    case.notes.append(
        f"Each member is run by {shlex.join([program, *arguments])}. Name another simulator as in "
        "--set command='eclrun eclipse'."
    )


def is_here(case: Case) -> bool:
    return shutil.which(case.simulator["command"][0]) is not None


def set_up(case: Case, keywords: Keywords) -> Grid:
    """Have the simulator read a copy of the deck, and write its grid without simulating."""
    changes = dict.fromkeys(keywords.named("NOGGF", "GRIDFILE", "INIT"), b"")
    changes[keywords.section("GRID")] = b"NOSIM\nGRID\nINIT\nGRIDFILE\n 0 1 /\n"
    with tempfile.TemporaryDirectory(prefix="etda-set-up-") as work:
        DeckFiles(keywords).write(deck := Path(work, f"{run_name(case)}.DATA"), changes)
        own = (case.simulator.get("environment") or {}).items()
        environment = os.environ | {name: work if one == "<RUNPATH>" else one for name, one in own}
        log, limit = bytearray(), case.simulator["time_limit"]
        shell = Shell(Path(work), environment, limit, time.monotonic(), log.extend)
        try:
            shell.run("the simulator", case.simulator["command"])
            if grid := _read(deck, keywords):
                return grid
            failure = "the simulator wrote no EGRID and INIT files"
        except MemberFailedError as error:
            failure = str(error)
        said = first_error(deck) or " ".join(last_lines(bytes(log), 4).split())
        cause = f"does not run as it is: {failure}{f': {said}' * bool(said)}"
        raise Place(keywords.source).fault(cause.replace(f"{work}/", "").rstrip("."))


def earlier_grid(case: Case, keywords: Keywords) -> Grid:
    """Return the grid that a run of the user's own has left beside the deck."""
    program = quoted(case.simulator["command"][0])
    if (grid := _read(case.path, keywords)) is None:
        cause = f"its grid is not known, since there is no {program} on this machine"
        remedy = (
            "Name the simulator with --set command=PATH, or run the deck once elsewhere with the "
            f"keyword INIT, and put {case.path.stem}.EGRID and {case.path.stem}.INIT beside it."
        )
        raise Place(keywords.source).fault(cause, remedy)
    case.notes.append(
        f"There is no {program} on this machine, so the grid is read from the EGRID and INIT files "
        "beside the deck. They must come from the deck as it is now."
    )
    return grid


def _read(deck: Path, keywords: Keywords) -> Grid | None:
    sources = []
    for ending in ("EGRID", "INIT"):
        paths = (spelling_on_disk(deck.parent, f"{deck.stem}.{one}{ending}") for one in ("", "F"))
        if (path := next(filter(Path.is_file, paths), None)) is None:
            return None
        sources.append(SourceFile(path, path.name))
    egrid, init = (EclipseFile.open(one, Limits.from_environment()) for one in sources)
    mesh, shape = egrid.corners(), keywords.shape
    active = egrid.read("ACTNUM").values > 0
    given = {name: init.values(name) for name in PROPERTIES if name in init.sizes}
    if active.shape != shape or any(len(one) != active.sum() for one in given.values()):
        cause = f"it and {sources[1].name} do not have the cells of {keywords.source.name}"
        raise Place(sources[0]).fault(cause, "Run the deck again, and keep both files.")
    properties = {name: np.zeros(shape) for name in PROPERTIES}
    for name, values in given.items():
        properties[name][active] = values
    return Grid(mesh, active, properties)
