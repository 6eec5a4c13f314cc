"""Building blocks of a request: strict models, numbers, arrays and quantities."""

import math
import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
)
from pydantic_core import PydanticCustomError
from typing_extensions import TypeAliasType

NAME_PATTERN = r"^[A-Za-z][A-Za-z0-9_]*$"
MAX_DIMENSIONS = 4
_ARRAY_REMEDY = 'Give nested lists of numbers, or {"file": "<id>"}.'


class Spec(BaseModel):
    """A part of a request: no unknown fields, no coercion, no NaN."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


def refusal(cause: str, remedy: str, *, at: str = "") -> PydanticCustomError:
    """Return the error for a validator to raise; `at` is a field or index below the validator's."""
    return PydanticCustomError("refused", "{cause}", {"cause": cause, "remedy": remedy, "at": at})


def _whole(value: Any) -> Any:
    # JSON has one number type: 1e6 members is a fair way to write a million.
    return int(value) if isinstance(value, float) and value.is_integer() else value


Positive: TypeAlias = Annotated[float, Field(gt=0)]
Count: TypeAlias = Annotated[int, Field(ge=1, le=2**31), BeforeValidator(_whole)]
Index: TypeAlias = Annotated[int, Field(ge=0, le=2**31), BeforeValidator(_whole)]
Seed: TypeAlias = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(_whole)]
Name: TypeAlias = Annotated[str, Field(pattern=NAME_PATTERN, max_length=64)]
Label: TypeAlias = Annotated[str, Field(min_length=1, max_length=256)]


class FileRef(Spec):
    """An array in an uploaded file."""

    file: Annotated[str, Field(min_length=1, max_length=4096, description="The upload's id.")]
    key: Label | None = Field(None, description="The array, column or keyword, if several.")
    sheet: Label | None = Field(None, description="Of a workbook. Default: the first with numbers.")
    first_row: Literal["south", "north"] = Field(
        "south",
        description='"north" for a matrix that is written as a map. Rasters say it themselves.',
    )
    side_files: dict[Label, str] | None = Field(
        None, description="The upload for each file name that a deck includes."
    )


def _check_row(row: list[Any], at: str) -> None:
    try:
        if set(map(type, row)) <= {int, float, bool} and all(map(math.isfinite, row)):
            return
    except OverflowError:
        pass
    for index, item in enumerate(row):
        if not isinstance(item, bool):
            _number(item, f"{at}[{index}]")


def _number(value: Any, at: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        found = "null" if value is None else repr(value)[:40]
        raise refusal(f"{found} is not a number", "Give a number, without quotes.", at=at)
    if not abs(value) <= 1.79e308:
        raise refusal("NaN and Infinity are not allowed", "Give a finite number.", at=at)
    return float(value)


def _check_nested(values: list[Any]) -> None:
    shape: list[int] = []
    first: Any = values
    while isinstance(first, list):
        if not first:
            raise refusal("the array is empty", "Give at least one value.")
        if len(shape) == MAX_DIMENSIONS:
            raise refusal(f"the array has over {MAX_DIMENSIONS} dimensions", _ARRAY_REMEDY)
        shape.append(len(first))
        first = first[0]

    def visit(part: Any, depth: int, at: str) -> None:
        if not isinstance(part, list) or len(part) != shape[depth]:
            found = f"{len(part)} values" if isinstance(part, list) else "no list"
            cause = f"has {found} where the first row has {shape[depth]}"
            raise refusal(cause, "Give every row the same length.", at=at)
        if depth + 1 == len(shape):
            _check_row(part, at)
        else:
            for index, item in enumerate(part):
                visit(item, depth + 1, f"{at}[{index}]")

    visit(values, 0, "")


def _plain(value: Any, depth: int = 0) -> Any:
    """Let Python callers pass NumPy arrays, NumPy scalars and tuples, at any depth."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if not isinstance(value, list | tuple) or depth > MAX_DIMENSIONS:
        return value
    if set(map(type, value)) <= {int, float, bool}:
        return value if isinstance(value, list) else list(value)
    return [_plain(item, depth + 1) for item in value]


def _file(value: Any, at: str = "") -> FileRef:
    try:
        return FileRef.model_validate(value)
    except ValidationError as error:
        first = error.errors()[0]
        below = "".join(f".{part}" for part in first["loc"])
        raise refusal(first["msg"], _ARRAY_REMEDY, at=at + below) from None


def _array(value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, dict | FileRef):
        return _file(value)
    if not isinstance(value, list):
        raise refusal("an array is needed here", _ARRAY_REMEDY)
    _check_nested(value)
    return value


def _number_or_array(value: Any) -> Any:
    value = _plain(value)
    return _array(value) if isinstance(value, list | dict | FileRef) else _number(value)


def _quantity(value: Any) -> Any:
    if not isinstance(value, str):
        return _number_or_array(value)
    if not re.fullmatch(NAME_PATTERN, value):
        remedy = "Give a number without quotes, an array, or the name of a prior entry."
        raise refusal(f"{value[:40]!r} is not a valid name", remedy)
    return value


def _members(value: Any) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], dict | FileRef):
        return [_file(item, f"[{index}]") for index, item in enumerate(value)]
    return _array(value)


def _predictions(value: Any) -> Any:
    value = _plain(value)
    if not isinstance(value, list):
        return _array(value)
    rows: list[list[float | None] | None] = []
    for index, row in enumerate(map(_plain, value)):
        if row is not None and not isinstance(row, list):
            remedy = "Give one list of predictions per member, or null for a failed member."
            raise refusal("is not a list", remedy, at=f"[{index}]")
        rows.append(row and [_prediction(item, index, column) for column, item in enumerate(row)])
    return rows


def _prediction(value: Any, row: int, column: int) -> float | None:
    if value is None or isinstance(value, float):
        return value if value is not None and math.isfinite(value) else None
    return _number(value, f"[{row}][{column}]")


def _dump(value: Any) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], FileRef):
        return [_dump(item) for item in value]
    return value.model_dump(exclude_defaults=True) if isinstance(value, FileRef) else value


def _checked(validator: Any, schema: Any) -> Any:
    # One validator for the whole union gives one error, not one for each alternative.
    check = PlainValidator(validator, json_schema_input_type=schema)
    return Annotated[Any, check, PlainSerializer(_dump, return_type=Any)]


if TYPE_CHECKING:
    Array: TypeAlias = list[Any] | FileRef
    NumberOrArray: TypeAlias = float | Array
    Quantity: TypeAlias = str | NumberOrArray
    MemberArray: TypeAlias = Array
    PredictionArray: TypeAlias = Array
else:
    NestedList = TypeAliasType(
        "NestedList",
        list[float | bool] | list[list[float | bool]] | list[list[list[float | list[float]]]],
    )
    Array = _checked(_array, NestedList | FileRef)
    NumberOrArray = _checked(_number_or_array, float | NestedList | FileRef)
    Quantity = _checked(_quantity, float | Name | NestedList | FileRef)
    MemberArray = _checked(_members, NestedList | FileRef | list[FileRef])
    PredictionArray = _checked(_predictions, list[list[float | None] | None] | FileRef)
