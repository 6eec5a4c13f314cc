"""Cases that were wired for PEST or ERT, and bare models. Each is translated into a request and a
registered simulator, which `etda import` saves and `etda run` runs here. Only the command line
calls this package: a case's commands never come from an upload.
"""

from importlib import import_module
from pathlib import Path

from etda_core.cases.base import Case, Choices
from etda_core.errors import InvalidInputError
from etda_core.formats.contents import SourceFile
from etda_core.spec.files.cases import CASE_KINDS, is_bare, is_case


def read_case(path: Path, choices: Choices) -> Case:
    if not is_case(path):
        remedy = "Name a .pst or an .ert file, an mfsim.nam or a deck's .DATA file."
        raise InvalidInputError(path.name, "is not a case", remedy)
    # Paths in the case are compared with its folder's, which must have no .. or link in it.
    source = SourceFile(path.parent.resolve() / path.name, path.name, choices.encoding)
    package = "etda_core.cases.bare" if is_bare(path) else "etda_core.cases"
    translation = import_module(f"{package}.{CASE_KINDS[path.suffix.lower()]}")
    case: Case = translation.translate(source, choices)
    return case
