"""Hooked workflows. Their jobs are run if they are programs, and not if they need ERT itself."""

from collections.abc import Iterator
from dataclasses import replace

from etda_core.cases.base import NO_TIME_LIMIT, Case
from etda_core.cases.ert.config import Config
from etda_core.cases.ert.forward_model import program
from etda_core.cases.ert.plugins import installed
from etda_core.cases.hooks import MOMENTS, Hook, Hooks
from etda_core.errors import InvalidInputError
from etda_core.formats.ert.config.statements import Statement, read_statements
from etda_core.formats.faults import quoted

_COMMANDS = {"MAKE_DIRECTORY": ["mkdir", "-p"], "COPY_FILE": ["cp"], "COPY_DIRECTORY": ["cp", "-R"]}
"""For the commonest of ERT's own jobs, where ERT is not installed."""
_AFTERWARDS = ("POST_SIMULATION", "POST_EXPERIMENT")
"""By then the responses have been read, so a job that is left out changes no answer."""
_FOR_OTHER_TOOLS = (
    "WF_CREATE_CASE_METADATA",
    "WF_COPY_PREPROCESSED_DATAIO",
    "SUMO_UPLOAD",
    "FMUOBS",
)
"""Scripts of FMU's plugins that only describe a case to viewers and archives."""


def add_hooks(case: Case, config: Config, *, runs_here: bool) -> None:
    hooks: list[Hook] = []
    for statement in config.all("HOOK_WORKFLOW", "HOOK_WORKFLOW_JOB"):
        with case.gathering():
            name, *_, moment = statement.take(2, max(2, len(statement.arguments)))
            if moment not in MOMENTS:
                remedy = f"End it in one of {', '.join(MOMENTS)}."
                raise statement.at.fault(f"{quoted(moment)} is no time for a hook", remedy)
            try:
                if not runs_here:
                    raise statement.at.fault("a service runs no workflow", "Use etda run.")
                hooks += list(_hooks(case, config, _calls(config, statement), moment))
            except InvalidInputError:
                if moment not in _AFTERWARDS:
                    raise
                case.unused.append(f"the workflow {name}")
    if hooks:
        own = case.simulator["environment"].items()
        environment = {name: text for name, text in own if not name.startswith("_ERT_")}
        case.hooks = Hooks(hooks, config.folder, environment, NO_TIME_LIMIT)


def _calls(config: Config, hook: Statement) -> list[Statement]:
    """Return the lines of the hook's workflow, each a job's name and its arguments."""
    name = hook.arguments[0]
    if hook.keyword == "HOOK_WORKFLOW_JOB":
        return [_call(hook, hook.take(3, len(hook.arguments) + 3)[1:-1])]
    for statement in config.all("CREATE_WORKFLOW_FROM_JOB"):
        if statement.take(2, len(statement.arguments) + 2)[0] == name:
            return [_call(statement, statement.arguments[1:])]
    for statement in reversed(config.all("LOAD_WORKFLOW")):
        if statement.take(1, 2)[-1].rpartition("/")[2] == name:
            return read_statements(statement.file(statement.arguments[0]), dict(config.defines))
    raise hook.at.fault(f"there is no workflow {quoted(name)}", "Load it with LOAD_WORKFLOW.")


def _call(statement: Statement, words: list[str]) -> Statement:
    return replace(statement, keyword=words[0], arguments=words[1:])


def _hooks(case: Case, config: Config, calls: list[Statement], moment: str) -> Iterator[Hook]:
    stops = None
    for call in calls:
        if call.keyword == "STOP_ON_FAIL":
            stops = _is_true(call)
            continue
        if call.keyword in _FOR_OTHER_TOOLS:
            case.unused.append(f"the workflow job {call.keyword}")
            continue
        command, is_vital = _job(config, call)
        command = [*command, *(config.filled(word, call.at) for word in call.arguments)]
        yield Hook(moment, call.keyword, command, is_vital if stops is None else stops)


def _job(config: Config, call: Statement) -> tuple[list[str], bool]:
    """Return the job's command, and whether its failure stops everything."""
    name, files = call.keyword, []
    for statement in config.all("WORKFLOW_JOB_DIRECTORY"):
        path = f"{statement.take(1)[0]}/{name}"
        if (statement.at.source.path.parent / path).is_file():
            files.append(statement.file(path))
    for statement in config.all("LOAD_WORKFLOW_JOB"):
        if statement.take(1, 2)[-1].rpartition("/")[2] == name:
            files.append(statement.file(statement.arguments[0]))
    if files:
        own = {one.keyword: one for one in read_statements(files[-1], {})}
        if "EXECUTABLE" in own:
            stops = "STOP_ON_FAIL" in own and _is_true(own["STOP_ON_FAIL"])
            return [program(own["EXECUTABLE"])], stops
    elif job := installed("jobs", name, call.at):
        if job["executable"]:
            return [job["executable"]], job["stop_on_fail"]
    elif name in _COMMANDS:
        return _COMMANDS[name], False
    else:
        remedy = "Load it with LOAD_WORKFLOW_JOB, or have an ERT with its plugin on PATH."
        raise call.at.fault(f"there is no program for the workflow job {quoted(name)}", remedy)
    cause = f"the workflow job {quoted(name)} is a script that only ERT can run"
    raise call.at.fault(cause, "Do the work beforehand, and remove the hook.")


def _is_true(statement: Statement) -> bool:
    return statement.take(1)[0].upper() == "TRUE"
