"""A control file as a request and a simulator."""

from itertools import chain
from typing import Any

import numpy as np

from etda_core.cases.base import NO_TIME_LIMIT, Case, Choices
from etda_core.cases.pest.commands import add_commands
from etda_core.cases.pest.model import add_model
from etda_core.cases.pest.options import Options
from etda_core.cases.pest.prior import add_prior
from etda_core.errors import required
from etda_core.formats.case_files import Place
from etda_core.formats.contents import SourceFile
from etda_core.formats.pest.control import ControlFile, group_covariances
from etda_core.formats.pest.covariances import read_covariance
from etda_core.problem.observations import NO_ERROR
from etda_core.spec.methods.kalman import MAX_ROUNDS

_MANY_ROUNDS = 15


def translate(source: SourceFile, choices: Choices) -> Case:
    case = Case(source.path, sources=[source.path])
    control = ControlFile(source, source.path.parent)
    sections = chain.from_iterable(control.sections.values())
    case.tables = [path for section in sections for path in section.tables(source.path.parent)]
    options = Options(control, case)
    rounds = options.whole("noptmax", -2)
    if rounds is not None and rounds <= 0:
        case.notes.append(
            f"NOPTMAX is {rounds}, which asks for no update: etda chooses the rounds."
        )
        rounds = None
    elif rounds is not None and rounds > _MANY_ROUNDS and choices.method is None:
        case.notes.append(
            f"NOPTMAX is {rounds}, and all {min(rounds, MAX_ROUNDS)} rounds will be run. "
            "Far fewer will usually do: lower it, or add --method auto."
        )
    case.request["method"] = choices.method_with(rounds and min(rounds, MAX_ROUNDS))
    # Like PEST++, a case without a seed gives the same answer each time.
    case.request["seed"] = choices.seed_or(options.whole("random_seed", 0) or 0)
    minutes = options.positive("overdue_giveup_minutes")
    case.simulator["time_limit"] = min(60 * (minutes or np.inf), NO_TIME_LIMIT)
    case.simulator["overdue_factor"] = options.positive("overdue_giveup_fac")
    case.simulator["retries"] = max(0, (options.whole("max_run_fail", 0) or 1) - 1)
    with case.gathering():
        add_prior(case, control.parameters, options, choices)
    with case.gathering():
        case.request["observations"] = _observations(case, control, options)
    with case.gathering():
        point = options.text("dpoint").lower() != "nopoint"
        add_model(case, control, point=point, delimiters=options.text("additional_ins_delimiters"))
    with case.gathering():
        add_commands(case, control, runs_here=choices.runs_here)
    case.finish(choices)
    return case


def _observations(case: Case, control: ControlFile, options: Options) -> dict[str, Any]:
    rows, table = control.observations, control.observation_table()
    used = [one for one in rows if one.weight]
    if not used:
        raise Place(control.source).fault("all weights are 0", "Give the measured ones a weight.")
    for one in used:
        if "link_to" in one.row.cells:
            case.refuse(one.row.at, "link_to is not supported", "Give such errors in ++obscov().")
            break
    weighted = {one.group for one in used}
    for group, at in group_covariances(control):
        if group in weighted:  # The others are those of prior information.
            case.refuse(at, "a group's covariance file is not supported", "Name it in ++obscov().")
    case.unused += [
        f"the observations' {column}"
        for column in ("lower_bound", "upper_bound")
        if any(column in one.row.cells for one in used)
    ]
    case.weights = [one.weight for one in rows]
    observations: dict[str, Any] = {
        "names": [one.name for one in rows],
        "values": [one.value for one in rows],
        "assimilate": None if len(used) == len(rows) else [one.weight > 0 for one in rows],
        "relations": table.relations and list(table.relations),
    }
    if options.flag("ies_drop_conflicts", False):
        threshold = options.positive("ies_pdc_sigma_distance")
        observations |= {"drop_flagged": True, "outlier_threshold": threshold}
    std = np.nan_to_num(required(table.std), nan=NO_ERROR)
    if obscov := options.file("obscov", case.path.parent):
        names = [one.name for one in used]
        given = read_covariance(obscov, names, observations["names"], case.path.parent)
        indices = np.flatnonzero(case.weights)
        std[indices] = np.sqrt(given.diagonal())
        if given.nnz > len(used):
            covariance = np.diag(std**2)
            covariance[np.ix_(indices, indices)] = given.toarray()
            return observations | {"covariance": case.array("errors", covariance)}
    return observations | {"std": std.tolist()}
