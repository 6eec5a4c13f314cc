"""Jinja templates, filled from JSON and YAML files."""

import json
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from jinja2 import FileSystemLoader, TemplateNotFound, TemplateSyntaxError
from jinja2.sandbox import SandboxedEnvironment

from etda_core.errors import FormatError
from etda_core.formats.faults import quoted


def render(template: Path, data: Sequence[Path]) -> str:
    """Each file of `data` is a variable, named as the file is without its suffix."""
    variables = {path.stem: _load(path) for path in data}
    environment = SandboxedEnvironment(loader=FileSystemLoader(template.parent, "utf-8-sig"))
    try:
        return environment.get_template(template.name).render(variables)
    except TemplateNotFound as error:
        raise FormatError(template.name, f"there is no template {error.name!r}") from None
    except Exception as error:  # A template's expressions can raise anything.
        raise _fault(template, error) from None


def _fault(template: Path, error: Exception) -> FormatError:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename).name == template.name]
    if not lines or not (line := lines[-1]):
        return FormatError(template.name, str(error))
    cause = error.message if isinstance(error, TemplateSyntaxError) else error
    text = "".join(template.read_text(errors="replace").split("\n")[line - 1 : line])
    return FormatError(f"{template.name}, line {line}", f"{cause}, in {quoted(text.strip())}")


def _load(path: Path) -> Any:
    content = path.read_bytes()
    try:
        return json.loads(content)  # first, since YAML takes 1e-05 for text
    except ValueError:
        try:
            return yaml.safe_load(content)
        except yaml.YAMLError:
            raise FormatError(path.name, "is neither JSON nor YAML") from None
