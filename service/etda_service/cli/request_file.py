"""Reading a request from a JSON or YAML file."""

import json
import re
import sys
from pathlib import Path
from typing import Any

import yaml

from etda_core.errors import InvalidInputError
from etda_core.spec.files.cases import is_case
from etda_core.support.limits import Limits
from etda_service.api.json_text import parse_json


class _Loader(yaml.SafeLoader):
    """Reads plain values as JSON does: 1e-3 is a number, while no and 2021-03-31 are text."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key.value, str) and key.value in seen:
                problem = f"{key.value} is given twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*)",
    "float": r"[-+]?([0-9]*\.[0-9]+|[0-9]+\.|(?=[0-9]+[eE])[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"({_pattern})$"), None)


def read_request(path: Path) -> dict[str, Any]:
    if is_case(path):
        remedy = "Use etda run, or etda import and then submit the request that it writes."
        raise InvalidInputError(path.name, "is a case, whose commands no service takes", remedy)
    content = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    encoding = json.detect_encoding(content)
    starts_as_json = content[:256].decode(encoding, errors="ignore").lstrip().startswith("{")
    suffix = path.suffix.lower()
    if suffix == ".json" or (starts_as_json and suffix not in {".yaml", ".yml"}):
        request = parse_json(content, Limits.from_environment(), path.name)
    else:
        try:
            request = yaml.load(content.decode(encoding), _Loader)
        except UnicodeError:
            raise InvalidInputError(path.name, "is not UTF-8 text", "Save it as UTF-8.") from None
        except yaml.YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            where = f"{path.name}, line {mark.line + 1}" if mark else path.name
            cause = f"is not YAML: {getattr(error, 'problem', error)}"
            raise InvalidInputError(where, cause, "Correct it there.") from None
    if not isinstance(request, dict):
        raise InvalidInputError(path.name, "holds no request", "Start from: etda example cubic")
    return request
