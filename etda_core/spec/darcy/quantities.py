"""A quantity that is put together from others: by period, by zone, or as a list."""

import re
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, Union

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    field_validator,
)
from typing_extensions import TypeAliasType

from etda_core.spec import base
from etda_core.spec.base import NAME_PATTERN, Array, Spec, refusal

_PLAIN: TypeAdapter[Any] = TypeAdapter(base.Quantity)


def _is_list_of_quantities(value: Any) -> bool:
    """Whether a list is more than an array: it holds a name or an object, or numbers and lists."""
    kinds = set(map(type, value))
    if kinds <= {int, float, bool} or kinds == {list}:
        return False
    return (list in kinds and bool(kinds & {int, float})) or any(
        isinstance(item, dict | Spec)
        or (isinstance(item, str) and re.fullmatch(NAME_PATTERN, item))
        for item in value
    )


def _quantity(value: Any) -> Any:
    if isinstance(value, ByPeriod | Zones):
        return value
    if isinstance(value, dict) and "by_period" in value:
        return ByPeriod.model_validate(value)
    if isinstance(value, dict) and {"zones", "values"} & value.keys():
        return Zones.model_validate(value)
    if isinstance(value, dict) and "file" not in value:
        remedy = 'Give {"file": "<id>"}, {"by_period": [...]} or {"zones": ..., "values": {...}}.'
        raise refusal("is not one of the forms of a quantity", remedy)
    if isinstance(value, list | tuple) and _is_list_of_quantities(value):
        return tuple(_LIST.validate_python(list(value)))
    return _PLAIN.validate_python(value)


def _dump(value: Any) -> Any:
    if isinstance(value, ByPeriod | Zones):
        return value.model_dump()
    return list(map(_dump, value)) if isinstance(value, tuple) else _PLAIN.dump_python(value)


if TYPE_CHECKING:
    Quantity: TypeAlias = "base.Quantity | ByPeriod | Zones | tuple[Quantity, ...]"
else:
    _Forms = TypeAliasType(
        "Quantity",
        Union[float, base.Name, base.NestedList, base.FileRef, "ByPeriod", "Zones", list["_Forms"]],
    )
    Quantity = Annotated[
        Any,
        PlainValidator(_quantity, json_schema_input_type=_Forms),
        PlainSerializer(_dump, return_type=Any),
    ]


class ByPeriod(Spec):
    """A stress that changes from one period to the next."""

    by_period: Annotated[list[Quantity], Field(min_length=1)]


class Zones(Spec):
    """A map of whole numbers, and a quantity for each number."""

    zones: Array
    values: Annotated[dict[str, Quantity], Field(min_length=1)]

    @field_validator("values", mode="before")
    @classmethod
    def _numbered(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        for key in map(str, values):
            if not re.fullmatch(r"0|-?[1-9][0-9]{0,14}", key):
                raise refusal(f"{key[:40]!r} is not a zone's number", 'Write it as "1".')
        return {str(key): value for key, value in values.items()}


ByPeriod.model_rebuild()
_LIST: TypeAdapter[list[Any]] = TypeAdapter(list[Quantity])
