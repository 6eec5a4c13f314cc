"""Reading the members of an ensemble prior, with their ids and the names of their values."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.formats.contents import Frame, LabelledArray
from etda_core.formats.inputs import Inputs, filled_where_inactive
from etda_core.spec.base import FileRef
from etda_core.spec.priors import Ensemble
from etda_core.support.arrays import FloatArray

T = TypeVar("T")
MemberId: TypeAlias = int | str


def member_key(member: MemberId) -> str:
    return str(member).strip().casefold()


def read_members(
    spec: Ensemble, inputs: Inputs, where: str, grid: Frame | None = None
) -> tuple[FloatArray, tuple[int | str, ...] | None, tuple[str, ...] | None]:
    """Return values, member ids and names. Where the file has labels too, the request's select."""
    if isinstance(spec.values, list) and isinstance(spec.values[0], FileRef):
        table = LabelledArray(_stack_files(spec.values, inputs, f"{where}.values", grid))
    else:
        table = inputs.labelled(spec.values, f"{where}.values", grid)
        is_turned = isinstance(spec.values, FileRef) and spec.values.first_row == "north"
        if is_turned and grid is None and table.values.ndim == 2:
            cause = "the rows are members, and without a grid nothing shows the rows of a map"
            raise InvalidInputError(f"{where}.values.first_row", cause, "Give the prior a grid.")
        if table.is_upright and table.values.ndim == 2:
            table = LabelledArray(table.values[None])
    values = np.asarray(table.values)
    if grid is not None and math.prod(values.shape[1:]) == math.prod(grid.shape):
        values = filled_where_inactive(values, grid)
    if values.ndim == 0 or values.size == 0:
        raise InvalidInputError(f"{where}.values", "holds no members", "Give members first.")
    ids: Sequence[int | str] | None = spec.members or table.row_names
    names = spec.names or table.column_names
    if spec.members is not None and table.row_names is not None:
        values = values[_select(spec.members, table.row_names, member_key, where, "members")]
    if spec.names is not None and table.column_names is not None:
        columns = _select(spec.names, table.column_names, str.casefold, where, "names")
        values = values[:, columns] if values.ndim > 1 else values
    _check_labels(spec.members, ids, len(values), member_key, where, "members")
    width = values[:1].size
    _check_labels(spec.names, names, width, str.casefold, where, "names")
    if len(values) < 2:
        cause = "has only one member"
        raise InvalidInputError(f"{where}.values", cause, "Give at least two, members first.")
    inputs.limits.check("members", len(values), f"{where}.values", "members")
    return values, tuple(ids) if ids else None, tuple(names) if names else None


def _stack_files(
    files: list[FileRef], inputs: Inputs, where: str, grid: Frame | None
) -> FloatArray:
    first = inputs.labelled(files[0], f"{where}[0]", grid).values
    inputs.limits.check("memory_bytes", len(files) * first.nbytes, where, "bytes of members")
    values = np.empty((len(files), *first.shape))
    values[0] = first
    for index, file in enumerate(files[1:], 1):
        member = inputs.labelled(file, f"{where}[{index}]", grid).values
        if member.shape != first.shape:
            cause = f"has shape {list(member.shape)}, but the first file has {list(first.shape)}"
            raise InvalidInputError(f"{where}[{index}]", cause, "Give every member the same grid.")
        values[index] = member
    return values


def _select(
    wanted: Sequence[T], present: Sequence[T], key: Callable[[T], Hashable], where: str, field: str
) -> list[int] | slice:
    """Return the positions of the wanted labels; a slice, which copies nothing, if all in order."""
    positions: dict[Hashable, list[int]] = {}
    for position, label in enumerate(present):
        positions.setdefault(key(label), []).append(position)
    chosen = []
    for label in wanted:
        if len(found := positions.get(key(label), [])) != 1:
            cause = f"{label!r} is {'repeated' if found else 'not'} in the file"
            remedy = f"Name what it has once; it begins {', '.join(map(repr, present[:5]))}."
            raise InvalidInputError(f"{where}.{field}", cause, remedy)
        chosen += found
    return slice(None) if chosen == list(range(len(present))) else chosen


def _check_labels(
    given: Sequence[T] | None,
    labels: Sequence[T] | None,
    count: int,
    key: Callable[[T], Hashable],
    where: str,
    field: str,
) -> None:
    if given is not None and len(given) != count:
        what = "members" if field == "members" else "values a member"
        cause = f"has {len(given)} entries, but there are {count} {what}"
        raise InvalidInputError(f"{where}.{field}", cause, "Give one for each.")
    seen = set()
    for label in labels or ():
        if key(label) in seen:
            at = f"{where}.{field if given else 'values'}"
            cause = f"{label!r} appears twice among the {field}"
            raise InvalidInputError(at, cause, "Make them differ by more than case.")
        seen.add(key(label))
