"""SIMD vectors of sixteen float32 values ("lanes"), for use inside kernels.

The hot loops work on rows of 16, too short for LLVM to vectorise well unaided. Spelling the
vectors out also fixes the order of every sum. LLVM maps them to AVX-512, AVX2, SSE or NEON.
Vectors can be added, subtracted and multiplied, with each other or with a number. Arrays are read
as flat: a "row" is a run of 16 values, whatever the array's shape.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, overload, register_model

from connectome_wf.core.compiled import INLINING, intrinsic

WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_ZEROS = ir.Constant(_VECTOR, [0.0] * WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _is_flat_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), scalar, _INDEX(0))
    return _shuffled(builder, first, [0] * WIDTH)


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Load a row of a C-ordered float32 array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_LANES(array, row), generate) if _is_flat_floats(array) else None


@intrinsic
def load_quarters(typing: Any, array: Any, rows: Any, quarter: Any) -> Any:
    """Load values ``4 * quarter`` to ``4 * quarter + 3`` of each of a tuple of four rows."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        data = builder.bitcast(data, ir.VectorType(ir.FloatType(), 4).as_pointer())
        parts = []
        for position in range(4):
            row = builder.extract_value(arguments[1], position)
            row = context.cast(builder, row, rows.dtype, types.intp)
            at = builder.add(builder.mul(row, row.type(4)), arguments[2])
            parts.append(builder.load(builder.gep(data, [at]), align=4))
        for width in (8, 16):
            order = ir.Constant(ir.VectorType(_INDEX, width), list(range(width)))
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [builder.shuffle_vector(*pair, order) for pair in pairs]
        return parts[0]

    return (_LANES(array, rows, types.intp), generate) if _is_flat_floats(array) else None


@intrinsic
def store(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Store a vector as a row of a C-ordered float32 array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return (types.none(array, row, _LANES), generate) if _is_flat_floats(array) else None


@intrinsic
def add_floor(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Round down, and add to a row of a C-ordered int32 array. Integer sums ignore the order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.VectorType(_INDEX, WIDTH)
        address = _address(context, builder, signature, arguments)
        address = builder.bitcast(address, whole.as_pointer())
        floor = builder.module.globals.get("llvm.floor.v16f32") or ir.Function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), "llvm.floor.v16f32"
        )
        added = builder.fptosi(builder.call(floor, [arguments[2]]), whole)
        builder.store(builder.add(builder.load(address, align=4), added), address, align=4)
        return context.get_dummy_value()

    suits = isinstance(array, types.Array) and array.dtype == types.int32 and array.layout == "C"
    return (types.none(array, row, _LANES), generate) if suits else None


@intrinsic
def prefetch(typing: Any, array: Any, row: Any) -> Any:
    """Ask the CPU to bring a row into its cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        function = builder.module.globals.get("llvm.prefetch.p0") or ir.Function(
            builder.module,
            ir.FunctionType(ir.VoidType(), [pointer, *[_INDEX] * 3]),
            "llvm.prefetch.p0",
        )
        address = builder.bitcast(_address(context, builder, signature, arguments), pointer)
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])
        return context.get_dummy_value()

    return types.none(array, row), generate


@intrinsic
def zeros(typing: Any) -> Any:
    """Make a vector of sixteen zeros."""
    return _LANES(), lambda *_: _ZEROS


@intrinsic
def lane(typing: Any, lanes: Any, position: Any) -> Any:
    """Read one of the sixteen values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float32(_LANES, types.int32), generate


@intrinsic
def with_last(typing: Any, lanes: Any, value: Any) -> Any:
    """Copy a vector, replacing its last value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.insert_element(*arguments, _INDEX(WIDTH - 1))

    return _LANES(_LANES, types.float32), generate


def _pairwise_sums(builder: Any, vector: Any, distances: tuple[int, ...]) -> Any:
    for distance in distances:
        partners = [position ^ distance for position in range(WIDTH)]
        vector = builder.fadd(vector, _shuffled(builder, vector, partners))
    return vector


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """Sum the sixteen values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = _pairwise_sums(builder, arguments[0], (8, 4, 2, 1))
        return builder.extract_element(sums, _INDEX(0))

    return types.float32(_LANES), generate


@intrinsic
def positive_part(typing: Any, lanes: Any) -> Any:
    """Take max(x, 0) of each value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", arguments[0], _ZEROS), arguments[0], _ZEROS)

    return _LANES(_LANES), generate


@intrinsic
def repeat_columns(typing: Any, column: Any) -> Any:
    """Repeat each of a tuple of four numbers four times, as ``np.repeat(column, 4)``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _ZEROS
        for position, numba_type in enumerate(column):
            value = builder.extract_value(arguments[0], position)
            scalar = context.cast(builder, value, numba_type, types.float32)
            vector = builder.insert_element(vector, scalar, _INDEX(position))
        return _shuffled(builder, vector, [position // 4 for position in range(WIDTH)])

    return _LANES(column), generate


@intrinsic
def row_sums(typing: Any, lanes: Any) -> Any:
    """Replace each of the four groups of four values by four copies of its sum."""
    return _LANES(_LANES), lambda _, builder, __, given: _pairwise_sums(builder, given[0], (2, 1))


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            operands = [_as_vector(context, builder, *pair) for pair in pairs]
            return getattr(builder, instruction)(*operands, flags=["contract"])

        return _LANES(left, right), generate

    @overload(python_operator, jit_options=INLINING)
    def on_lanes(left, right):  # type: ignore[no-untyped-def]  # Numba compares the signatures
        return (lambda left, right: apply(left, right)) if _LANES in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def aligned_zeros(*shape: int) -> np.ndarray:
    """Allocate float32 zeros that start on a cache line, so that no run of 16 straddles two."""
    size = math.prod(shape)
    padded = np.zeros(size + WIDTH, np.float32)
    start = -padded.ctypes.data // 4 % WIDTH
    return padded[start : start + size].reshape(shape)


def aligned_copy(values: np.ndarray) -> np.ndarray:
    """Copy values as float32 into an array from ``aligned_zeros``."""
    copy = aligned_zeros(*values.shape)
    copy[...] = values
    return copy
