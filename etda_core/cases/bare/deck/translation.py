"""The steps of a deck's translation."""

from etda_core.cases.bare.deck.history import NAME_LENGTH, well_vectors
from etda_core.cases.bare.deck.multipliers import add_priors, misread
from etda_core.cases.bare.deck.observations import gather_observations, placed
from etda_core.cases.bare.deck.refusals import refuse_keywords
from etda_core.cases.bare.deck.schedule import Schedule, as_text
from etda_core.cases.bare.deck.simulator import add_command, earlier_grid, is_here, run_name, set_up
from etda_core.cases.bare.readings import add_observations
from etda_core.cases.bare.settings import add_method, settings_of
from etda_core.cases.base import Case, Choices, Outline
from etda_core.errors import InvalidInputError
from etda_core.formats.case_files import Place
from etda_core.formats.contents import ObservationTable, SourceFile
from etda_core.formats.faults import quoted
from etda_core.models.simulators.programs.deck.keywords import Keywords


def translate(source: SourceFile, choices: Choices) -> Case:
    case, settings, keywords = Case(source.path), settings_of(choices), Keywords(source)
    case.sources += keywords.files
    add_method(case, settings, choices)
    add_command(case, settings)
    if choices.runs_here and choices.queue in (None, "local") and not choices.is_forecast:
        _require_program(case)
    refuse_keywords(case, keywords)
    for absent in keywords.faults:
        with case.gathering():
            raise absent
    table = ObservationTable()
    with case.gathering():
        if not keywords.faults:  # The rest would only be their echo.
            shape, schedule = keywords.shape, Schedule(keywords)
            case.outline = Outline(shape, [(None, as_text(step.end)) for step in schedule.steps])
            if not choices.is_forecast:
                table = gather_observations(case, Place(source), settings, choices, schedule)
    if case.has_faults:
        case.finish(choices)
    _add_files(case, source, schedule, table)
    grid = set_up(case, keywords) if is_here(case) else None
    if not choices.is_forecast:
        grid = grid or earlier_grid(case, keywords)
        add_priors(case, keywords, settings, grid)
        add_observations(case, placed(table, schedule, grid.mesh))
    if names := misread(keywords, grid):
        case.simulator["inputs"][0]["by_cell"] = names
        case.notes.append(
            f"etda does not follow how the deck makes {', '.join(names)}, so a member's deck has a "
            "MULTIPLY for each cell. That is as exact, but slower to read."
        )
    case.finish(choices)
    return case


def _require_program(case: Case) -> None:
    if not is_here(case):
        cause = f"there is no program {quoted(case.simulator['command'][0])} on this machine"
        remedy = "Install OPM Flow, or name the simulator with --set command=PATH."
        with case.gathering():
            raise InvalidInputError(case.path.name, cause, remedy)


def _add_files(case: Case, source: SourceFile, schedule: Schedule, table: ObservationTable) -> None:
    """Beside what is observed, keep the field's totals and the wells' rates for forecasts."""
    of_wells = well_vectors(schedule)
    of_field = [f"F{vector[1:3]}T" for vector in of_wells[:-1] if vector != "WOIR"] + ["FPR"]
    observed = {str(key): None for key in table.keys or ()}
    # A well's vector is asked for all wells, whose names the summary may have cut short.
    asked = (key.partition(":")[0] if key[0] == "W" else _whole(key, schedule) for key in observed)
    kept = [vector for vector in of_wells if vector != "WOIR"]
    given = {"type": "deck", "path": f"{run_name(case)}.DATA", "model": str(source.path)}
    given |= {"encoding": source.encoding} if source.encoding else {}
    vectors = list(dict.fromkeys([*of_field, *kept, *asked]))
    case.simulator["inputs"] = [given | {"multipliers": [], "vectors": vectors}]
    keep = [*of_field, *(f"{vector}:*" for vector in kept)]
    case.simulator["outputs"] = [{"type": "summary", "path": run_name(case), "keep": keep}]


def _whole(key: str, schedule: Schedule) -> str:
    """Give a connection's well its whole name again."""
    vector, *parts = key.split(":")
    if vector[0] == "C":
        parts[0] = next(name for name in schedule.wells if name[:NAME_LENGTH] == parts[0])
    return ":".join([vector, *parts])
