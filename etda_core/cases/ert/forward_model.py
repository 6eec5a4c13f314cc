"""FORWARD_MODEL: the steps that a case installs, and ERT's common built-in ones."""

import os
import posixpath
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from etda_core.cases.base import Case, path_in_run
from etda_core.cases.ert.config import Config
from etda_core.cases.ert.plugins import installed
from etda_core.formats.case_files import Place
from etda_core.formats.contents import SourceFile
from etda_core.formats.ert.config.statements import Statement, read_statements
from etda_core.formats.ert.config.substitutions import NAME
from etda_core.formats.faults import quoted

Step = dict[str, Any]
_BUILT_IN = (
    *("FLOW", "COPY_FILE", "CAREFUL_COPY_FILE", "COPY_DIRECTORY", "MOVE_FILE", "MOVE_DIRECTORY"),
    *("SYMLINK", "MAKE_SYMLINK", "MAKE_DIRECTORY", "DELETE_FILE", "DELETE_DIRECTORY"),
    *("TEMPLATE_RENDER", "ECLIPSE100", "ECLIPSE300"),
)
# One thread, and no search for MPI networks, which can take longer than a small simulation.
FLOW_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
    # Runs that start together would otherwise race for one session folder, and some fail.
    "OMPI_MCA_orte_tmpdir_base": "<RUNPATH>",
}
# By keyword, as ERT's descriptions of steps call them.
_JOB_FILES = {
    "STDIN": "stdin_file",
    "STDOUT": "stdout_file",
    "TARGET_FILE": "target_file",
    "ERROR_FILE": "error_file",
}
_READ_FILES = {"stdin_file": "stdin", "target_file": "success_file", "error_file": "error_file"}
_JOB_KEYWORDS = {
    *_JOB_FILES,
    *("EXECUTABLE", "PORTABLE_EXE", "ARGLIST", "DEFAULT", "ENV", "REQUIRED", "STDERR"),
    *("MAX_RUNNING_MINUTES", "MIN_ARG", "MAX_ARG", "ARG_TYPE", "MAX_RUNNING", "START_FILE", "NAME"),
}


def add_steps(case: Case, config: Config) -> None:
    own_steps: dict[str, SourceFile] = {}
    for statement in config.all("INSTALL_JOB"):
        with case.gathering():
            name, written = statement.take(2)
            own_steps[name] = statement.file(written)
    for statement in config.all("INSTALL_JOB_DIRECTORY"):
        with case.gathering():
            folder = statement.at.source.path.parent / statement.take(1)[0]
            if not os.path.isdir(folder):  # noqa: PTH112
                raise statement.at.fault(f"there is no folder {quoted(statement.arguments[0])}")
            own_steps |= {one.name: SourceFile(one, one.name) for one in folder.iterdir()}
    case.simulator["steps"] = steps = []
    for statement in config.all("FORWARD_MODEL"):
        with case.gathering():
            call = _Call(statement, config)
            own = (
                [call.described(_read_step(own_steps[call.name], case))]
                if call.name in own_steps
                else call.built_in(case)
            )
            steps += [{"type": step["type"], "name": call.name[:256]} | step for step in own]
    if not config.all("FORWARD_MODEL"):
        case.refuse(
            Place(config.source), "has no FORWARD_MODEL", "Add the steps that run the model."
        )


class _Call:
    def __init__(self, statement: Statement, config: Config) -> None:
        self._config, self._at = config, statement.at
        name, *pairs = statement.arguments
        self.name = config.filled(name, statement.at)
        self._arguments = dict(zip(pairs[::2], pairs[1::2], strict=True))

    def _filled(self, text: str) -> str:
        own = NAME.sub(lambda match: self._arguments.get(match[0], match[0]), text)
        return self._config.filled(own, self._at)

    def _given(self, name: str, default: str | None = None) -> str:
        if (text := self._filled(name)) != name:
            return text
        if default is None:
            raise self._at.fault(f"{self.name} needs {name}", f"Give it as ({name}=...).")
        return default

    def _words(self, name: str) -> list[str]:
        """A space in <CONFIG_PATH> parts nothing."""
        return re.findall(rf"(?:{re.escape(str(self._config.folder))}|\S)+", self._given(name, ""))

    def _inside(self, name: str) -> str:
        if (path := path_in_run(self._given(name), self._at)) == ".":
            raise self._at.fault(f"{name} of {self.name} is the run's folder itself")
        return path

    def _destination(self) -> str | None:
        path = path_in_run(self._given("<TO>", "."), self._at)
        return None if path == "." else path

    def built_in(self, case: Case) -> Iterator[Step]:
        match self.name:
            case "FLOW":
                case.unused += ["FLOW's <VERSION>"] * ("<VERSION>" in self._arguments)
                yield self._flow()
            case "ECLIPSE100" | "ECLIPSE300":
                simulator = "eclipse" if self.name == "ECLIPSE100" else "e300"
                command = ["eclrun", simulator, "--version", self._given("<VERSION>"), self._deck()]
                command += ["--summary-conversion", "no", *self._words("<OPTS>")]
                yield {"type": "run", "command": command}
            case "COPY_FILE" | "CAREFUL_COPY_FILE" | "COPY_DIRECTORY":
                source = self._config.readable(self._given("<FROM>"))
                # ERT takes "folder/" for what is in the folder.
                step = {"type": "copy", "source": source + "." * source.endswith("/")}
                overwrite = False if self.name == "CAREFUL_COPY_FILE" else None
                if self._given("<TO>", "").endswith("/") and self._destination():
                    yield {"type": "make_folder", "path": self._destination()}
                yield step | {"path": self._destination(), "overwrite": overwrite}
            case "MOVE_FILE" | "MOVE_DIRECTORY":
                yield {
                    "type": "move",
                    "source": self._inside("<FROM>"),
                    "path": self._destination(),
                }
            case "SYMLINK" | "MAKE_SYMLINK":
                link = self._inside("<LINKNAME>")
                source = self._config.readable(
                    self._given("<TARGET>"), posixpath.dirname(link) or "."
                )
                yield {"type": "link", "source": source, "path": link}
            case "MAKE_DIRECTORY":
                yield {"type": "make_folder", "path": self._inside("<DIRECTORY>")}
            case "DELETE_FILE" | "DELETE_DIRECTORY":
                name = "<FILES>" if self.name == "DELETE_FILE" else "<DIRECTORY>"
                yield {"type": "delete", "path": self._inside(name)}
            case "TEMPLATE_RENDER":
                own = [one["path"] for one in case.simulator["inputs"]].count("parameters.json")
                data = [*["parameters.json"] * own, *self._words("<INPUT_FILES>")]
                yield {
                    "type": "render",
                    "template": self._config.readable(self._given("<TEMPLATE_FILE>")),
                    "data": list(dict.fromkeys(map(self._config.readable, data))),
                    "path": self._inside("<OUTPUT_FILE>"),
                }
            case _ if described := installed("steps", self.name, self._at):
                yield self.described(described)
            case _:
                remedy = (
                    "Install it with INSTALL_JOB, or have an ERT with its plugin on PATH. "
                    f"Built in are {', '.join(_BUILT_IN)}."
                )
                raise self._at.fault(f"there is no step {quoted(self.name)}", remedy)

    def _deck(self) -> str:
        deck = self._inside("<ECLBASE>")
        return deck if deck.upper().endswith(".DATA") else f"{deck}.DATA"

    def _flow(self) -> Step:
        options = self._words("<OPTS>")
        command = ["flow", self._deck(), *options]
        if any(option.startswith("--threads-per-process") for option in options):
            return {"type": "run", "command": command}
        command.append(f"--threads-per-process={(cores := self._config.defines['<NUM_CPU>'])}")
        environment = FLOW_ENVIRONMENT | {"OMP_NUM_THREADS": cores}
        return {"type": "run", "command": command, "environment": environment}

    def described(self, job: dict[str, Any]) -> Step:
        """Take ERT's description of a step, from a plugin or from `_read_step`."""
        for name in job["required_keywords"]:
            self._given(name)
        arguments = [
            job["default_mapping"].get(one, one) for one in map(self._filled, job["arglist"])
        ]
        given = {
            self._filled(name): self._filled(text) for name, text in job["environment"].items()
        }
        environment = {name: text for name, text in given.items() if not _is_unresolved(text)}
        step: Step = {
            "type": "run",
            "command": [self._filled(job["executable"]), *arguments],
            "environment": environment or None,
        }
        for key, field in _READ_FILES.items():
            if (path := self._filled(job.get(key) or "null")) != "null":
                step[field] = self._config.readable(path)
        if (path := self._filled(job.get("stdout_file") or "null")) != "null":
            # ERT adds the step's position to the name.
            step["stdout"] = f"{path_in_run(path, self._at)}.{self._position()}"
        return step | {"time_limit": 60.0 * (job.get("max_running_minutes") or 0) or None}

    def _position(self) -> int:
        return [one.at for one in self._config.all("FORWARD_MODEL")].index(self._at)


def _read_step(source: SourceFile, case: Case) -> dict[str, Any]:
    case.sources.append(source.path)
    statements = read_statements(source, {})
    last = {one.keyword.replace("PORTABLE_EXE", "EXECUTABLE"): one for one in statements}
    for one in statements:
        if one.keyword not in _JOB_KEYWORDS:
            raise one.at.fault(f"{quoted(one.keyword)} is not a keyword of a step's file")
    if "EXECUTABLE" not in last:
        raise Place(source).fault("has no EXECUTABLE")

    def pairs(keyword: str) -> dict[str, str]:
        return {one.take(2)[0]: one.arguments[1] for one in statements if one.keyword == keyword}

    minutes = last.get("MAX_RUNNING_MINUTES")
    return {
        "executable": program(last["EXECUTABLE"]),
        "arglist": last["ARGLIST"].arguments if "ARGLIST" in last else [],
        "required_keywords": last["REQUIRED"].arguments if "REQUIRED" in last else [],
        "default_mapping": pairs("DEFAULT"),
        "environment": pairs("ENV"),
        "max_running_minutes": minutes and minutes.whole(),
    } | {key: last[keyword].take(1)[0] for keyword, key in _JOB_FILES.items() if keyword in last}


def _is_unresolved(text: str) -> bool:
    """ERT leaves such a variable unset."""
    text = re.sub("<IENS>|<ITER>|<RUNPATH>", "0", text)
    return text.startswith("<") and text.endswith(">")


def program(statement: Statement) -> str:
    """Return the file beside the step's own, or else the name, for PATH to find."""
    (written,) = statement.take(1)
    path = Path(os.path.normpath(statement.at.source.path.parent / written))
    if not os.path.isfile(path):  # noqa: PTH113
        if "/" in written:
            raise statement.at.fault(f"there is no program {quoted(written)}")
        return written
    if shutil.which(path) is None:
        raise statement.at.fault(f"{quoted(written)} is not executable", "Run chmod +x on it.")
    return str(path)
