"""Validating a document, with errors that name the field as the user wrote it."""

import difflib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from etda_core.errors import InvalidInputError, InvalidRequestError
from etda_core.spec.base import Spec

Parsed = TypeVar("Parsed", bound=BaseModel)

MAX_FAULTS = 20
_REMEDIES = {
    "missing": "Add it.",
    "finite_number": "Give a finite number: NaN and Infinity are not allowed.",
    "float_type": "Give a number, without quotes.",
    "int_type": "Give a whole number, without quotes.",
    "string_pattern_mismatch": "Use letters, digits and underscores, starting with a letter.",
    "greater_than": "Give a larger value.",
    "greater_than_equal": "Give a larger value.",
    "less_than": "Give a smaller value.",
    "less_than_equal": "Give a smaller value.",
    "literal_error": "Give one of those.",
}


def parse(model: type[Parsed], document: Any) -> Parsed:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        details = error.errors(include_url=False)[: 10 * MAX_FAULTS]
    # A union reports each alternative; the one that got past the type check says the most.
    by_field: dict[str, InvalidInputError] = {}
    mistyped = []
    for detail in sorted(details, key=lambda detail: detail["type"].endswith("_type")):
        fault = describe_fault(detail, document)
        if by_field.setdefault(fault.field, fault) is fault and detail["type"].endswith("_type"):
            mistyped.append(fault.field)
    for field in mistyped:
        if any(other.startswith(f"{field}[") for other in by_field):
            del by_field[field]
    raise InvalidRequestError(list(by_field.values())[:MAX_FAULTS])


def describe_fault(detail: Mapping[str, Any], document: Any) -> InvalidInputError:
    """Translate one of pydantic's errors."""
    kind, context = detail["type"], detail.get("ctx", {})
    field = _path(detail["loc"], document, missing=kind == "missing")
    cause = detail["msg"].removeprefix("Input ").removeprefix("Value error, ")
    remedy = _REMEDIES.get(kind, "The schema at /docs shows what this field takes.")
    if kind == "refused":
        field, remedy = _below(field, context["at"]), context["remedy"]
    elif kind == "missing":
        cause = "is required"
    elif kind == "extra_forbidden":
        near = difflib.get_close_matches(str(detail["loc"][-1]), _field_names(Spec), n=1)
        near = [name for name in near if name != detail["loc"][-1]]
        cause, remedy = "is not a field here", f"Did you mean {near[0]}?" if near else "Remove it."
    elif kind == "union_tag_invalid":
        field, cause = _below(field, "type"), f"{context['tag'][:40]!r} is not a known type"
        remedy = f"Give one of {context['expected_tags']}."
    elif kind == "union_tag_not_found":
        field, cause, remedy = _below(field, "type"), "is required", "Add it."
    elif kind in {"model_type", "model_attributes_type", "dict_type"}:
        cause = "should be a JSON object"
    elif isinstance(detail.get("input"), str | float | bool):
        cause = f"{cause}, not {repr(detail['input'])[:40]}"
    return InvalidInputError(field or "body", cause, remedy)


def _path(location: tuple[int | str, ...], document: Any, *, missing: bool) -> str:
    """Follow pydantic's location through the document, skipping the labels of unions."""
    path, here, entered = "", document, True
    for position, part in enumerate(location):
        if isinstance(here, Mapping) and entered and here.get("type") == part:
            entered = False
        elif isinstance(here, Mapping) and part in here:
            path, here, entered = _below(path, str(part)), here[part], True
        elif isinstance(here, list) and isinstance(part, int):
            path, here, entered = f"{path}[{part}]", here[part], True
        elif missing and position + 1 == len(location):
            path = _below(path, str(part))
    return path


def _below(path: str, part: str) -> str:
    part = part[:300]
    return f"{path}.{part}" if path and part and part[0] not in "[." else path + part


def _field_names(model: type[BaseModel]) -> set[str]:
    return set(model.model_fields).union(*map(_field_names, model.__subclasses__()))
