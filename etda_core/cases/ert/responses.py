"""The observations of an ERT case, and the outputs that SUMMARY and GEN_DATA predict them from."""

import re
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

from etda_core.cases.base import Case, path_in_run
from etda_core.cases.ert.config import Config
from etda_core.errors import InvalidInputError
from etda_core.formats.case_files import Place, named_file, numbered_lines
from etda_core.formats.contents import ObservationOptions, ObservationTable
from etda_core.formats.ert.config.statements import Statement
from etda_core.formats.faults import quoted
from etda_core.formats.reading import read_observations, side_file_names
from etda_core.formats.text.dates import iso_date
from etda_core.models.simulators.base import MemberFailedError
from etda_core.support.limits import Limits

_GEN_DATA_OPTIONS = ("RESULT_FILE", "REPORT_STEPS", "INPUT_FORMAT")
_MOST_KEPT_STEPS = 1000


def add_responses(case: Case, config: Config) -> ObservationTable | None:
    """Return the observations, if the case has any."""
    if (statement := config.last("OBS_CONFIG")) is None:
        _observe_nothing(case, config)
        return None
    source, limits = statement.file(*statement.take(1)), Limits.from_environment()
    side_files = {
        name: named_file(source.path.parent, name, Place(source))
        for name in side_file_names(source, limits)
    }
    case.sources += [one.path for one in (source, *side_files.values())]
    observations: dict[str, Any] = {"file": str(source.path)}
    observations["side_files"] = {name: str(one.path) for name, one in side_files.items()} or None

    def read(dates: list[str] | None) -> ObservationTable:
        options = ObservationOptions(start_date=dates[0] if dates else None, report_dates=dates)
        return read_observations(
            source, columns={}, side_files=side_files, limits=limits, options=options
        )

    try:
        table = read(None)
        case.unused += [keyword for keyword in ("TIME_MAP", "REFCASE") if config.last(keyword)]
    except InvalidInputError:
        if not (dates := _report_dates(config)):
            raise
        table = read(dates)
        observations |= {"start_date": dates[0], "report_dates": dates}
    case.request["observations"] = observations
    case.simulator["outputs"] = _outputs(case, config, table, Place(source))
    return table


def _observe_nothing(case: Case, config: Config) -> None:
    """A request needs something to predict, so a last step reports the member's number."""
    echo = {"type": "run", "name": "OK", "command": ["echo", "<IENS>"], "stdout": "OK"}
    case.simulator["steps"].append(echo)
    case.request["observations"] = {"names": ["IENS"], "keys": ["OK"]}
    outputs: dict[str | None, dict[str, Any]] = {"OK": {"type": "numbers", "path": "OK"}}
    _keep_unobserved(case, config, _declared(config), outputs)
    case.simulator["outputs"] = list(outputs.values())


def _declared(config: Config) -> dict[str, Statement]:
    return {one.take(2, 5)[0]: one for one in config.all("GEN_DATA")}


def _report_dates(config: Config) -> list[str] | None:
    """Return the dates from the start on, for observations that give DAYS or RESTART."""
    if statement := config.last("TIME_MAP"):
        source = statement.file(*statement.take(1))
        lines = ((line, text.strip()) for line, text in numbered_lines(source))
        return [iso_date(source, line, text, day_first=True) for line, text in lines if text]
    if statement := config.last("REFCASE"):
        from etda_core.models.simulators.summary import report_dates

        written = re.sub(r"(?i)\.(DATA|F?SMSPEC|F?UNSMRY)$", "", statement.take(1)[0])
        try:
            return report_dates(Path(statement.at.source.path.parent, written), written)
        except MemberFailedError:
            raise statement.at.fault(f"{quoted(written)} has no summary that can be read") from None
    return None


def _outputs(
    case: Case, config: Config, table: ObservationTable, file: Place
) -> list[dict[str, Any]]:
    declared = _declared(config)
    outputs: dict[str | None, dict[str, Any]] = {}
    for row, key in enumerate(table.keys or ()):
        at = file._replace(line=table.lines[row] if table.lines else None)
        if table.steps is None or (step := table.steps[row]) is None:
            if None not in outputs:
                outputs[None] = {"type": "summary", "path": eclbase(config, at)}
        elif key not in outputs:
            outputs[key] = {"type": "numbers", "key": key, "decimal": "."}
            with case.gathering():
                name = str(key) if key in declared else str(key).removesuffix(f"@{step}")
                if name not in declared:
                    raise at.fault(f"there is no GEN_DATA {quoted(name)}", "Declare it.")
                path = _result_file(config, declared[name], step, at)
                outputs[key] |= {"path": path, "active": f"{path}_active"}
    if not outputs:
        raise file.fault("has no observation of a summary vector or of GEN_DATA")
    if table.zones and (zones := config.last("ZONEMAP")):
        # ERT looks for it in the run's folder, where the model may have written it.
        outputs[None]["zone_map"] = config.readable(config.filled(zones.take(1)[0], zones.at))
    _keep_unobserved(case, config, declared, outputs)
    return list(outputs.values())


def _keep_unobserved(
    case: Case,
    config: Config,
    declared: dict[str, Statement],
    outputs: dict[str | None, dict[str, Any]],
) -> None:
    """Keep what SUMMARY and GEN_DATA ask for, as ERT does, where its files can be told."""
    if keys := [key for statement in config.all("SUMMARY") for key in statement.arguments]:
        with suppress(InvalidInputError):
            path = eclbase(config, Place(config.source))
            outputs.setdefault(None, {"type": "summary", "path": path})["keep"] = keys
    observed = {output["path"]: output for output in outputs.values() if "path" in output}
    written = {one["path"] for one in case.simulator["inputs"]}
    for name, statement in declared.items():
        with suppress(InvalidInputError):
            steps = list(islice(chain(*_report_steps(statement)), _MOST_KEPT_STEPS))
            for step in steps:
                path = _result_file(config, statement, step, statement.at)
                key = name if len(steps) == 1 else f"{name}@{step}"
                new = {"type": "numbers", "key": key, "decimal": ".", "path": path}
                if path not in written:
                    (observed.get(path) or outputs.setdefault(key, new))["keep"] = True


def eclbase(config: Config, needed_at: Place) -> str:
    if (statement := config.last("ECLBASE") or config.last("JOBNAME")) is None:
        raise needed_at.fault("this needs ECLBASE", "Give the name of the simulator's files.")
    return path_in_run(config.filled(config.eclbase, statement.at), statement.at)


def _report_steps(statement: Statement) -> list[range]:
    steps = statement.options(1, _GEN_DATA_OPTIONS).get("REPORT_STEPS", "0")
    if not re.fullmatch(r"\d{1,9}(-\d{1,9})?(,\d{1,9}(-\d{1,9})?)*", steps):
        raise statement.at.fault(f"REPORT_STEPS is {quoted(steps)}", "Write it as 0,2,5-9.")
    ranges = [list(map(int, part.split("-"))) for part in steps.split(",")]
    return [range(ends[0], ends[-1] + 1) for ends in ranges]


def _result_file(config: Config, statement: Statement, step: int, observed_at: Place) -> str:
    options = statement.options(1, _GEN_DATA_OPTIONS)
    if "RESULT_FILE" not in options:
        raise statement.at.fault("GEN_DATA has no RESULT_FILE")
    if not any(step in steps for steps in _report_steps(statement)):
        cause = f"GEN_DATA {statement.arguments[0]} has no report step {step}"
        raise observed_at.fault(cause, f"Give a RESTART out of {options.get('REPORT_STEPS', 0)}.")
    path = config.filled(options["RESULT_FILE"], statement.at)
    if ("%d" in path) != ("REPORT_STEPS" in options):
        raise statement.at.fault("%d in RESULT_FILE and REPORT_STEPS go together", "Give both.")
    return path_in_run(path.replace("%d", str(step)), statement.at)
