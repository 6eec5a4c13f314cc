"""An ERT configuration as a request and a simulator."""

import math
import os
import re

from etda_core.cases.base import NO_TIME_LIMIT, Case, Choices
from etda_core.cases.ert.config import Config
from etda_core.cases.ert.expectations import meet_expectations
from etda_core.cases.ert.fields import add_field
from etda_core.cases.ert.forward_model import add_steps
from etda_core.cases.ert.responses import add_responses, eclbase
from etda_core.cases.ert.scalars import add_scalars, add_template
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

    def whole(keyword: str, least: int) -> int | None:
        with case.gathering():
            return statement.whole(least) if (statement := config.last(keyword)) else None
        return None

    stated, seed = whole("NUM_REALIZATIONS", 1), whole("RANDOM_SEED", 0)
    if (size := choices.members or stated or 0) < 2:
        at = statement.at if (statement := config.last("NUM_REALIZATIONS")) else Place(source)
        case.refuse(at, "needs NUM_REALIZATIONS, of at least 2", "Give it, or --members.")
    case.request |= {"method": choices.method_with(None), "ensemble_size": size}
    case.request["seed"] = choices.seed_or(None if seed is None else seed % 2**63)
    if least := config.last("MIN_REALIZATIONS"):
        with case.gathering():
            case.request["min_members"] = _min_members(least, stated or size, size)
    case.simulator["time_limit"] = float(min(whole("MAX_RUNTIME", 0) or math.inf, NO_TIME_LIMIT))
    case.simulator["retries"] = min(whole("MAX_SUBMIT", 1) or 1, 1000) - 1
    case.simulator["environment"] = _environment(case, config)
    _add_inputs(case, config, max(size, 1))
    add_steps(case, config)
    with case.gathering():
        add_responses(case, config)
    with case.gathering():
        meet_expectations(case, config)
    case.finish(choices)
    return case


def _add_inputs(case: Case, config: Config, size: int) -> None:
    if deck := config.last("DATA_FILE"):
        with case.gathering():
            add_template(case, config, deck, deck.take(1)[0], f"{eclbase(config, deck.at)}.DATA")
    for statement in config.all("RUN_TEMPLATE"):
        with case.gathering():
            add_template(case, config, statement, *statement.take(2))
    with case.gathering():
        add_scalars(case, config)
    for statement in config.all("FIELD"):
        with case.gathering():
            add_field(case, config, statement, size)
    if not case.request["prior"] and not case.has_faults:
        case.refuse(Place(config.source), "has no parameter to update", "Add GEN_KW or FIELD.")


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
                lambda found: (os.environ | own).get(found[1] or found[2], ""),
                config.filled(text, statement.at),
            )
    return own | _RUN_VARIABLES
