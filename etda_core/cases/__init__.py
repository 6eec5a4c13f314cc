"""Cases that were wired for PEST or ERT. Each is translated into a request and a registered
simulator, which `etda import` saves and `etda run` runs here. Only the command line calls this
package: a case's commands never come from an upload.
"""

from pathlib import Path

from etda_core.cases.base import Case, Choices
from etda_core.errors import InvalidInputError
from etda_core.formats.contents import SourceFile

SUFFIXES = (".pst", ".ert")


def is_case(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def read_case(path: Path, choices: Choices) -> Case:
    if not is_case(path):
        raise InvalidInputError(path.name, "is not a case", "Name a .pst or an .ert file.")
    # Paths in the case are compared with its folder's, which must have no .. or link in it.
    source = SourceFile(path.parent.resolve() / path.name, path.name, choices.encoding)
    if path.suffix.lower() == ".pst":
        from etda_core.cases.pest import translate
    else:
        from etda_core.cases.ert import translate
    return translate(source, choices)
