"""A Numba type for one number of several members, held in one vector register.

Every operation acts on each lane alone, so no member can affect another. Numba notices changes
to a kernel's own file only: after editing this one or another that kernels call, clear its cache.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from etda_core.support.jit import kernel

Lanes: TypeAlias = Any
Pointer: TypeAlias = Any

part = kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True)
inlined = kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)

# Numba would compile a function anew for each literal or narrower integer.
wide: Callable[[int], int] = np.int64  # type: ignore[assignment]

# Numba keys its cache on these features too, so cached code always has this width.
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2]
LANES = 8 if "+avx512f" in _FEATURES else 4 if "+avx" in _FEATURES else 2

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(64)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{LANES}")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _primitive(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make `emit(builder, *operands)` callable in kernels.

    Integers arrive as 64 bits, floats as lanes, and arrays as Numba's array structures.
    """

    def declare(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = cgutils.unpack_tuple(builder, packed[0])
            return emit(builder, *_operands(context, builder, signature.args[0], values))

        def typer(_context: Any, *operands: Any) -> Any:
            outcome = result if isinstance(result, types.Type) else result(*operands)
            return outcome(types.StarArgTuple(operands)), lower

        typer.__name__ = typer.__qualname__ = emit.__name__
        return intrinsic(typer)

    return declare


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    operands = []
    for kind, value in zip(kinds, values, strict=True):
        if isinstance(kind, types.Integer):
            value = context.cast(builder, value, kind, types.int64)
        elif isinstance(kind, types.Float):
            value = _vector(builder, [value] * LANES)
        elif isinstance(kind, types.Array):
            value = context.make_array(kind)(context, builder, value)
        operands.append(value)
    return operands


def _vector(builder: Any, numbers: list[Any]) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _INDEX(lane))
    return vector


def _arithmetic(operation: Any, instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        return _LANES if _LANES in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_operands(context, builder, signature.args, values))

    type_callable(operation)(lambda _context: typer)
    for kinds in ((_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)):
        lower_builtin(operation, *kinds)(lower)


_arithmetic(operator.add, "fadd")
_arithmetic(operator.iadd, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
_arithmetic(operator.truediv, "fdiv")


def _call(builder: Any, name: str, *operands: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, operands)


def _slot(builder: Any, start: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(start, _VECTOR.as_pointer()), [index], inbounds=True)


def _elements(builder: Any, matrix: Any, first_row: Any, column: Any) -> list[Any]:
    def within(index: Any, length: Any) -> Any:
        last = builder.sub(length, _INDEX(1))
        return builder.select(builder.icmp_signed("<", index, last), index, last)

    height, width = cgutils.unpack_tuple(builder, matrix.shape)
    rows = [within(builder.add(first_row, _INDEX(lane)), height) for lane in range(LANES)]
    starts = [builder.gep(matrix.data, [builder.mul(row, width)]) for row in rows]
    return [builder.gep(start, [within(column, width)]) for start in starts]


@_primitive(lambda array: types.CPointer(array.dtype))
def pointer(_builder: Any, array: Any) -> Any:
    """Return an array's start. Pointers spare inner loops the reference counts and index checks."""
    return array.data


@_primitive(types.CPointer(types.float64))
def advance(builder: Any, start: Any, index: Any) -> Any:
    """Return the pointer `index` vectors further on."""
    return builder.bitcast(_slot(builder, start, index), start.type)


@_primitive(_LANES)
def load(builder: Any, start: Any, index: Any) -> Any:
    return builder.load(_slot(builder, start, index), align=8)


@_primitive(types.none)
def store(builder: Any, start: Any, index: Any, value: Any) -> None:
    builder.store(value, _slot(builder, start, index), align=8)


@_primitive(types.none)
def add_to(builder: Any, start: Any, index: Any, value: Any) -> None:
    slot = _slot(builder, start, index)
    builder.store(builder.fadd(builder.load(slot, align=8), value), slot, align=8)


@_primitive(_LANES)
def gather(builder: Any, matrix: Any, first_row: Any, column: Any) -> Any:
    """Read a column of successive rows. The last row and column stand for any beyond them."""
    return _vector(
        builder, [builder.load(at) for at in _elements(builder, matrix, first_row, column)]
    )


@_primitive(types.none)
def scatter(builder: Any, matrix: Any, first_row: Any, column: Any, value: Any) -> None:
    """Write what `gather` would read."""
    for lane, element in enumerate(_elements(builder, matrix, first_row, column)):
        builder.store(builder.extract_element(value, _INDEX(lane)), element)


@_primitive(_LANES)
def spread(_builder: Any, number: Any) -> Any:
    return number


@_primitive(_LANES)
def multiply_add(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    return _call(builder, "fmuladd", left, right, addend)


@_primitive(_LANES)
def magnitude(builder: Any, value: Any) -> Any:
    return _call(builder, "fabs", value)


@_primitive(_LANES)
def lesser(builder: Any, left: Any, right: Any) -> Any:
    """Return the minimum, or `right` if either is NaN."""
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


@_primitive(_LANES)
def greater(builder: Any, left: Any, right: Any) -> Any:
    """Return the maximum, or `right` if either is NaN."""
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@_primitive(_LANES)
def low_bits_as_exponent(builder: Any, value: Any) -> Any:
    """Return 2^(n − 1023), where n is the value's last eleven bits."""
    integers = ir.VectorType(_INDEX, LANES)
    shifted = builder.shl(builder.bitcast(value, integers), integers([52] * LANES))
    return builder.bitcast(shifted, _VECTOR)
