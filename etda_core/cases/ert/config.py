"""A configuration by keyword, and which keywords are followed, do not matter, or are refused."""

import difflib
import os
import posixpath
import re
from dataclasses import replace
from datetime import date
from itertools import dropwhile

from etda_core.cases.base import Case
from etda_core.formats.case_files import Place
from etda_core.formats.contents import SourceFile
from etda_core.formats.ert.config.statements import Statement, read_statements
from etda_core.formats.ert.config.substitutions import MOST_CONFIG_GROWTH, substitute
from etda_core.formats.faults import quoted

_FOLLOWED = {
    *("NUM_REALIZATIONS", "MIN_REALIZATIONS", "RANDOM_SEED", "SETENV", "MAX_RUNTIME", "MAX_SUBMIT"),
    *("RUN_TEMPLATE", "DATA_FILE", "DATA_KW", "ECLBASE", "GRID", "SUMMARY", "GEN_DATA"),
    *("OBS_CONFIG", "GEN_KW", "GEN_KW_EXPORT_NAME", "FIELD", "INSTALL_JOB", "FORWARD_MODEL"),
    *("INSTALL_JOB_DIRECTORY", "ENKF_ALPHA", "TIME_MAP", "REFCASE", "SURFACE", "DESIGN_MATRIX"),
    *("ZONEMAP", "HOOK_WORKFLOW", "HOOK_WORKFLOW_JOB", "ANALYSIS_SET_VAR", "RUNPATH"),
    *("LOAD_WORKFLOW", "LOAD_WORKFLOW_JOB", "WORKFLOW_JOB_DIRECTORY", "CREATE_WORKFLOW_FROM_JOB"),
    *("QUEUE_SYSTEM", "QUEUE_OPTION", "MAX_RUNNING", "NUM_CPU", "REALIZATION_MEMORY"),
}
_UNUSED = {
    *("SUBMIT_SLEEP", "JOBNAME", "JOB_SCRIPT", "STOP_LONG_RUNNING", "RUNPATH_FILE"),
    *("ENSPATH", "UPDATE_LOG_PATH", "RFT", "HISTORY_SOURCE"),
    *("DELETE_RUNPATH", "UMASK", "LOG_FILE"),
    *("LOG_LEVEL", "PLOT_SETTINGS", "PLOT_PATH", "REFCASE_LIST", "RESULT_PATH", "ANALYSIS_SELECT"),
    # Older configurations have these, which no longer do anything in ERT either.
    *("ITER_CASE", "ITER_COUNT", "ITER_RETRY_COUNT", "LICENSE_PATH", "DATA_ROOT", "RFTPATH"),
    *("ENKF_RERUN", "ENKF_BOOTSTRAP", "ENKF_MODE", "ENKF_TRUNCATION", "ENKF_NCOMP", "RERUN_START"),
    *("ENKF_FORCE_NCOMP", "ANALYSIS_COPY", "END_DATE", "CASE_TABLE", "LSF_QUEUE", "LSF_SERVER"),
    *("MAX_RUNNING_LSF", "MAX_RUNNING_LOCAL", "MAX_RUNNING_RSH", "RSH_HOST", "RSH_COMMAND"),
}
_LACKING = {
    "SEISMIC": "Give the seismic attributes as GEN_DATA, with GENERAL_OBSERVATION.",
    "SIMULATION_JOB": "Write it as FORWARD_MODEL, as ERT now needs too.",
    "APPROXIMATE_MISSING_RFT_VALUES": "Remove it.",
    "STD_CUTOFF": "Remove it: only observations with no spread at all are left out.",
}
_DEFAULT_RUNPATH = "simulations/realization-<IENS>/iter-<ITER>"
_DEFAULT_STD_CUTOFF = 1e-6


class Config:
    def __init__(self, source: SourceFile, case: Case) -> None:
        self.source, self.folder = source, source.path.parent
        self.defines = {
            "<CONFIG_PATH>": str(self.folder),
            "<CWD>": str(self.folder),
            "<CONFIG_FILE>": source.path.name,
            "<CONFIG_FILE_BASE>": source.path.name.split(".")[0],
            "<DATE>": date.today().isoformat(),
        }
        self._statements: list[Statement] = []
        for statement in read_statements(source, self.defines):
            keyword = statement.keyword.replace("NUM_REALISATIONS", "NUM_REALIZATIONS")
            self._statements.append(replace(statement, keyword=keyword))
            if statement.at.source.path not in case.sources:
                case.sources.append(statement.at.source.path)
            if keyword not in _FOLLOWED:
                _sort(statement, case)
        for statement in self.all("DATA_KW"):
            with case.gathering():
                name, self.defines[name] = statement.take(2)
        base = self.text("ECLBASE") or self.text("JOBNAME") or "ECLBASE<IENS>"
        self.eclbase = _with_labels(base)
        self._runpath = _with_labels(self.text("RUNPATH") or _DEFAULT_RUNPATH)
        self.defines = {"<ERTCASE>": "default", "<ERT-CASE>": "default"} | self.defines
        self.defines |= {"<ECLBASE>": self.eclbase, "<ECL_BASE>": self.eclbase, "<NUM_CPU>": "1"}

    def all(self, *keywords: str) -> list[Statement]:
        return [one for one in self._statements if one.keyword in keywords]

    def last(self, keyword: str) -> Statement | None:
        return next(reversed(self.all(keyword)), None)

    def text(self, keyword: str) -> str | None:
        return statement.take(1)[0] if (statement := self.last(keyword)) else None

    def filled(self, text: str, at: Place) -> str:
        """Apply every definition, as ERT does when a run starts. <IENS> and the like remain."""
        return substitute(text, self.defines, str(at), MOST_CONFIG_GROWTH)

    def layout(self) -> str:
        """Return the end of RUNPATH that tells the runs apart."""
        parts = self.from_runpath(".").split("/")
        own = "/".join(dropwhile(lambda part: not re.search("<IENS>|<ITER>", part), parts))
        own += "/realization-<IENS>" * ("<IENS>" not in own) + "/iter-<ITER>" * (
            "<ITER>" not in own
        )
        return own.lstrip("/")

    def readable(self, path: str, within: str = "") -> str:
        """A path that climbs out of the run's folder counts from where ERT's would be."""
        path = path.removeprefix("<RUNPATH>/") if not within else path
        if not posixpath.normpath(posixpath.join(within, path)).startswith(".."):
            return path
        return self.from_runpath(posixpath.join(within, path))

    def from_runpath(self, path: str) -> str:
        """Return where a path leads from the folder that ERT would run in."""
        return os.path.normpath(self.folder / self.filled(self._runpath, Place(self.source)) / path)


def _with_labels(text: str) -> str:
    return text.replace("%d", "<IENS>", 1).replace("%d", "<ITER>", 1)


def _sort(statement: Statement, case: Case) -> None:
    keyword = statement.keyword
    if keyword in _UNUSED or (keyword in _LACKING and _is_harmless(statement)):
        case.unused.append(keyword)
    elif keyword in _LACKING:
        shown = quoted(" ".join([keyword, *statement.arguments]))
        cause = f"{shown} would change the answer, and etda lacks it"
        case.refuse(statement.at, cause, _LACKING[keyword])
    else:
        known = [*_FOLLOWED, *_UNUSED, "DEFINE", "INCLUDE"]
        near = difflib.get_close_matches(keyword.upper(), known, n=1, cutoff=0.8)
        remedy = f"Is it {near[0]}?" if near else "Remove it, if it does not matter."
        case.refuse(statement.at, f"the keyword {quoted(keyword)} is not known", remedy)


def _is_harmless(statement: Statement) -> bool:
    arguments = [argument.upper() for argument in statement.arguments] or [""]
    match statement.keyword:
        case "APPROXIMATE_MISSING_RFT_VALUES":
            return arguments == ["FALSE"]
        case "STD_CUTOFF":
            try:
                return float(arguments[0]) <= _DEFAULT_STD_CUTOFF
            except ValueError:
                return False
    return False
