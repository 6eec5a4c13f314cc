"""GEN_KW: scalar parameters and their distributions."""

import math
import re
from collections.abc import Iterator
from typing import Any

from etda_core.cases.base import Case, path_in_run
from etda_core.cases.ert.config import Config
from etda_core.cases.ert.design import Design
from etda_core.errors import InvalidInputError, required
from etda_core.formats.case_files import Place, numbered_lines
from etda_core.formats.ert.config.statements import Statement
from etda_core.formats.faults import quoted
from etda_core.formats.text.decoding import label
from etda_core.models.simulators.inputs.ert import DESIGN_GROUP
from etda_core.models.simulators.inputs.scalars import Scalar
from etda_core.priors.scalar import ScalarPrior
from etda_core.spec.darcy import NAMED_SOURCES
from etda_core.spec.parsing import parse

# ERT's name for each, with the prior's type and the fields that its numbers fill.
_DISTRIBUTIONS = {
    "CONST": ("", "value"),
    "RAW": ("normal", ""),
    "NORMAL": ("normal", "mean std"),
    "LOGNORMAL": ("lognormal", "log_mean log_std"),
    "TRUNCATED_NORMAL": ("clipped_normal", "mean std low high"),
    "UNIFORM": ("uniform", "low high"),
    "LOGUNIF": ("loguniform", "low high"),
    "TRIANGULAR": ("triangular", "low mode high"),
    "DUNIF": ("error_function", "steps low high"),
    "ERRF": ("error_function", "low high skewness width"),
    "DERRF": ("error_function", "steps low high skewness width"),
}


def add_scalars(case: Case, config: Config, design: Design) -> None:
    groups: dict[str, list[str]] = {}
    logarithms: list[str] = []
    for statement in config.all("GEN_KW"):
        with case.gathering():
            for name, kind in _add_group(case, config, statement, design):
                groups.setdefault(statement.arguments[0], []).append(name)
                logarithms += [name] * (kind in ("LOGNORMAL", "LOGUNIF"))
    for name in (name for name in design.values if name not in case.scalar_names):
        groups.setdefault(DESIGN_GROUP, []).append(name)
        numbers = [one for one in design.by_member(name) if not isinstance(one, str)]
        if numbers:
            case.scalar_names.append(name)
            case.simulator["scalars"][name] = {"by_member": list(map(float, numbers))}
    if groups:
        named = config.last("GEN_KW_EXPORT_NAME")
        base = path_in_run(named.take(1)[0], named.at) if named else "parameters"
        file = {"type": "ert_parameters", "groups": groups}
        case.simulator["inputs"] += [
            file | {"path": f"{base}.txt", "logarithms": logarithms},
            file | {"path": f"{base}.json"},
        ]
    # Text and whole numbers are written as they are, which scalars are not.
    given = {name: design.by_member(name) for name in groups.get(DESIGN_GROUP, ())}
    given = {name: values for name, values in given.items() if not isinstance(values[0], float)}
    for one in case.simulator["inputs"]:
        one["by_member"] = given or None


def add_template(case: Case, config: Config, statement: Statement, source: str, path: str) -> None:
    template = statement.file(source).path
    case.sources.append(template)
    path = path_in_run(config.filled(path, statement.at), statement.at)
    # As in ERT, the later of two for one path is what the model reads.
    inputs = [one for one in case.simulator["inputs"] if one["path"] != path]
    own = {"type": "ert_template", "template": str(template), "path": path}
    case.simulator["inputs"] = [*inputs, own | {"defines": config.defines}]


def _add_group(
    case: Case, config: Config, statement: Statement, design: Design
) -> Iterator[tuple[str, str]]:
    """Yield each parameter's name and distribution."""
    arguments = statement.take(2, 7)
    count = next((n for n, one in enumerate(arguments) if re.match("[A-Z_]+:", one) and n), None)
    if len(files := arguments[1:count]) not in (1, 3):
        remedy = "Give a name and the priors' file, maybe with a template and its output between."
        raise statement.at.fault(f"GEN_KW has {len(files)} files", remedy)
    options = statement.options(len(files) + 1, ("UPDATE", "FORWARD_INIT", "INIT_FILES"))
    if "INIT_FILES" in options or switch(options, "FORWARD_INIT", False, statement.at):
        remedy = "ERT has dropped that too: give the parameters distributions."
        raise statement.at.fault("GEN_KW cannot take its values from files", remedy)
    is_updated = switch(options, "UPDATE", True, statement.at)
    if len(files) == 3:
        add_template(case, config, statement, *files[:2])
    case.sources.append((source := statement.file(files[-1])).path)
    lines = [(n, text.split("--")[0].split()) for n, text in numbered_lines(source)]
    if not any(words for _, words in lines):
        raise Place(source).fault("has no parameters")
    for line, words in lines:
        if words:
            with case.gathering():
                name = label(source, line, words[0])
                if name in design.values and name not in design.yielding:
                    continue
                _add_scalar(case, name, words[1:], is_updated, Place(source, line))
                yield name, words[1].upper()


def _add_scalar(case: Case, name: str, words: list[str], is_updated: bool, at: Place) -> None:
    if name in case.scalar_names:
        raise at.fault(f"there is another parameter called {quoted(name)}", "Rename one.")
    prior = distribution(words, at)
    case.scalar_names.append(name)
    if "value" in prior:
        case.simulator["scalars"][name] = prior
    elif not is_updated:
        case.simulator["scalars"][name] = {"drawn": prior, "seed": case.request["seed"]}
    else:
        case.request["prior"][entry := entry_for(case, name)] = prior
        if entry != name:
            case.simulator["scalars"][name] = {"source": entry}


def distribution(words: list[str], at: Place) -> dict[str, Any]:
    """Return the prior for a distribution's name and numbers, or {"value": ...} for a constant."""
    kind, texts = "".join(words[:1]).upper(), words[1:]
    if kind not in _DISTRIBUTIONS:
        remedy = f"After the name, give one of {', '.join(_DISTRIBUTIONS)}."
        raise at.fault(f"{quoted(kind)} is not a distribution", remedy)
    prior_type, fields = _DISTRIBUTIONS[kind]
    try:
        prior: dict[str, Any] = dict(zip(fields.split(), map(float, texts), strict=True))
        if not all(map(math.isfinite, prior.values())):
            raise ValueError
    except ValueError:
        remedy = f"Give numbers for: {fields}." if fields else "Give no numbers."
        raise at.fault(f"{quoted(' '.join(words))} is not a {kind}", remedy) from None
    if kind == "CONST":
        return prior
    if kind == "NORMAL" and prior["std"] == 0:
        return {"value": prior["mean"]}
    prior = {"type": prior_type} | (prior or {"mean": 0.0, "std": 1.0})
    try:
        ScalarPrior("x", required(parse(Scalar, {"drawn": prior}).drawn))
    except InvalidInputError as error:
        cause = f"in {quoted(' '.join(words))}, {error.field.rpartition('.')[2]}: {error.cause}"
        raise at.fault(cause, error.remedy) from None
    return prior


def entry_for(case: Case, name: str) -> str:
    """Return the nearest name that a request's prior may have."""
    entry = re.sub(r"^(?![A-Za-z])", "p", re.sub(r"[^A-Za-z0-9_]", "_", name))[:64]
    stem, count = entry[:56], 1
    while (
        entry in NAMED_SOURCES
        or entry in case.request["prior"]
        or entry in case.simulator["scalars"]
    ):
        entry, count = f"{stem}_{count}", count + 1
    return entry


def switch(options: dict[str, str], key: str, default: bool, at: Place) -> bool:
    if (text := options.get(key, str(default))).lower() not in ("true", "false"):
        raise at.fault(f"{key} is {quoted(text)}", "Give TRUE or FALSE.")
    return text.lower() == "true"
