"""An ERT configuration as a request and a simulator."""

import math
import os
import re
from collections.abc import Sequence

from etda_core.cases.base import NO_TIME_LIMIT, Case, Choices
from etda_core.cases.ert.config import Config
from etda_core.cases.ert.design import Design, read_designs
from etda_core.cases.ert.expectations import decks, meet_expectations
from etda_core.cases.ert.fields import InitialFiles, add_field, add_surface, case_grid
from etda_core.cases.ert.forward_init import await_fields, numbers_as_prior
from etda_core.cases.ert.forward_model import add_steps
from etda_core.cases.ert.queue import add_queue
from etda_core.cases.ert.responses import add_responses, eclbase
from etda_core.cases.ert.scalars import add_scalars, add_template
from etda_core.cases.ert.update import add_update
from etda_core.cases.ert.wells import observation_locations
from etda_core.cases.ert.workflows import add_hooks
from etda_core.formats.case_files import Place
from etda_core.formats.contents import SourceFile
from etda_core.formats.ert.config.statements import Statement
from etda_core.formats.faults import quoted

_RUN_VARIABLES = {
    "_ERT_REALIZATION_NUMBER": "<IENS>",
    "_ERT_ITERATION_NUMBER": "<ITER>",
    "_ERT_RUNPATH": "<RUNPATH>",
}


def translate(source: SourceFile, choices: Choices) -> Case:
    case = Case(source.path, {"prior": {}}, {"scalars": {}, "inputs": []})
    config = Config(source, case)
    with case.gathering():
        add_queue(case, config, choices)

    def whole(keyword: str, least: int) -> int | None:
        with case.gathering():
            return statement.whole(least) if (statement := config.last(keyword)) else None
        return None

    stated, seed = whole("NUM_REALIZATIONS", 1), whole("RANDOM_SEED", 0)
    size, design = choices.members or stated or 0, Design()
    with case.gathering():
        design = read_designs(case, config)
    numbers = [one for one in design.numbers if one < size] if design.numbers else range(size)
    if len(numbers) < 2:
        at = statement.at if (statement := config.last("NUM_REALIZATIONS")) else Place(source)
        case.refuse(at, "needs NUM_REALIZATIONS, of at least 2", "Give it, or --members.")
    case.request |= {"method": {"type": "none"}, "ensemble_size": len(numbers)}
    case.request["seed"] = choices.seed_or(None if seed is None else seed % 2**63)
    if least := config.last("MIN_REALIZATIONS"):
        with case.gathering():
            case.request["min_members"] = min(
                _min_members(least, stated or size, size), len(numbers)
            )
    case.simulator["time_limit"] = float(min(whole("MAX_RUNTIME", 0) or math.inf, NO_TIME_LIMIT))
    case.simulator["retries"] = min(whole("MAX_SUBMIT", 1) or 1, 1000) - 1
    case.simulator["environment"] = _environment(case, config)
    case.simulator["numbers"] = None if list(numbers) == list(range(len(numbers))) else numbers
    with case.gathering():
        case.simulator["kept_as"] = config.layout()
    _add_scalars(case, config, design)
    awaited = _add_fields(case, config, numbers or [0], runs_here=choices.runs_here)
    add_steps(case, config)
    add_hooks(case, config, runs_here=choices.runs_here)
    with case.gathering():
        _add_observations(case, config, choices)
    if not case.request["prior"] and not (design.values or case.scalar_names or case.has_faults):
        case.refuse(Place(config.source), "has no parameter to update", "Add GEN_KW or FIELD.")
    with case.gathering():
        meet_expectations(case, config)
    case.request["prior"] = case.request["prior"] or numbers_as_prior(numbers)
    case.finish(choices)
    if awaited:
        await_fields(case, awaited)
    return case


def _add_scalars(case: Case, config: Config, design: Design) -> None:
    if deck := config.last("DATA_FILE"):
        with case.gathering():
            add_template(case, config, deck, deck.take(1)[0], f"{eclbase(config, deck.at)}.DATA")
    for statement in config.all("RUN_TEMPLATE"):
        with case.gathering():
            add_template(case, config, statement, *statement.take(2))
    with case.gathering():
        add_scalars(case, config, design)


def _add_fields(
    case: Case, config: Config, numbers: Sequence[int], *, runs_here: bool
) -> list[InitialFiles]:
    """Return those whose members the model has yet to write."""
    awaited = []
    for statement in config.all("FIELD", "SURFACE"):
        with case.gathering():
            add = add_field if statement.keyword == "FIELD" else add_surface
            if not (files := add(case, config, statement)).is_from_the_model:
                case.sources += files.load(case, [(number, config.folder) for number in numbers])
            elif runs_here:
                awaited.append(files)
            else:
                cause = "FORWARD_INIT needs runs before there is a request"
                raise statement.at.fault(cause, "Use etda run, or make the members' files first.")
    return awaited


def _add_observations(case: Case, config: Config, choices: Choices) -> None:
    table = add_responses(case, config)
    if table is None or not case.request["prior"]:
        lacking = "no observations" if table is None else "no parameter to update"
        case.notes.append(f"The case has {lacking}, so the members are run once and not updated.")
        return
    add_update(case, config, choices, table.reading.radii)
    # A field with a GRID of its own need not lie on the simulator's.
    grid = case_grid(config) if case.fields and table.dates else None
    locations = observation_locations(table, grid, decks(case, config)) if grid else None
    if locations is not None:
        case.request["observations"]["locations"] = case.array("_locations", locations)


def _min_members(statement: Statement, stated: int, size: int) -> int:
    """A count is kept as a share, should --members change the size. To ERT, 0 means all."""
    (text,) = statement.take(1)
    if share := re.fullmatch(r"(\d{1,9}(?:\.\d{0,9})?)%", text):
        count = math.ceil(size * float(share[1]) / 100)
    else:
        count = -(-size * statement.whole() // max(stated, 1))
    return max(2, min(count or size, size))


def _environment(case: Case, config: Config) -> dict[str, str]:
    own: dict[str, str] = {}
    for statement in config.all("SETENV"):
        with case.gathering():
            name, text = statement.take(2)
            if not name.isidentifier():
                raise statement.at.fault(f"{quoted(name)} cannot name a variable")
            own[name] = re.sub(
                r"\$(\w+)|\$\{(\w+)\}",
                lambda found: (os.environ | own).get(found[1] or found[2], found[0]),
                config.filled(text, statement.at),
            )
    return own | _RUN_VARIABLES
