"""Short vectors and prefetching for compiled code.

LLVM's loop vectoriser handles long loops well, but leaves a loop over a dozen responses
scalar, and keeps no block of sums in registers. These intrinsics hold a group of numbers as one
value. LLVM splits it into whatever width the processor has, so nothing here is tied to one machine.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.codegen import get_host_cpu_features
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, register_model

from srda_kz._common import Array
from srda_kz._matrices.jit import instruction

CACHE_LINE = 64  # In bytes.
Lanes = tuple[int, ...]  # The compiler learns their number from the tuple's length.
Values = Sequence[ir.Value]
# An intrinsic is given the types of its arguments. It returns its signature, and a function that
# emits its LLVM instructions from their values.
Lowering = tuple[Signature, Callable[..., ir.Value | None]]


def round_up(count: int, multiple: int) -> int:
    return math.ceil(count / multiple) * multiple


def lanes_for(count: int, dtype: np.dtype) -> Lanes:
    """Lanes for `count` numbers. Few widths are used, since each is compiled separately."""
    if count == 1:
        return (0,)
    width = round_up(count, 4 if count <= 16 else CACHE_LINE // dtype.itemsize)
    if width * dtype.itemsize == 48:  # Twelve float32 would straddle cache lines.
        width = 16
    return (0,) * width


@cache
def has_feature(name: str) -> bool:
    """Whether code is compiled for a processor with this feature, as LLVM names it."""
    if config.DISABLE_JIT:
        return False
    # These are numba's own two sources. It may turn off features that the processor has.
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return f"+{name}" in features.split(",")


@cache
def register_lanes(dtype: np.dtype) -> Lanes:
    """The lanes of this processor's widest register. Left to itself, LLVM avoids AVX-512."""
    size = 64 if has_feature("avx512f") else 32 if has_feature("avx") else 16
    return (0,) * (size // dtype.itemsize)


def aligned_zeros(length: int, width: int, dtype: np.dtype) -> Array:
    """Zeros that start on a cache line, and share none with an array of another thread."""
    buffer = np.zeros(length * width + 2 * CACHE_LINE, dtype)
    start = -buffer.ctypes.data % CACHE_LINE // dtype.itemsize
    return buffer[start : start + length * width].reshape(length, width)


class Vector(types.Type):
    """The numba type of `count` numbers."""

    def __init__(self, dtype: types.Number, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.count))


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values, count: int
) -> ir.Value:
    """The address of `count` items of a row. Numba's bounds checks, if on, cover both ends."""
    kind, index = signature.args[:2]
    if isinstance(index, types.BaseTuple):
        parts = zip(cgutils.unpack_tuple(builder, args[1]), index, strict=True)
        row, column = (context.cast(builder, *part, types.intp) for part in parts)
    else:
        row, column = context.cast(builder, args[1], index, types.intp), cgutils.intp_t(0)
    array = context.make_array(kind)(context, builder, args[0])
    for lane in (count - 1, 0):
        address = cgutils.get_item_pointer(
            context,
            builder,
            kind,
            array,
            [row, builder.add(column, column.type(lane))],
            boundscheck=context.enable_boundscheck,
        )
    return builder.bitcast(address, context.get_value_type(Vector(kind.dtype, count)).as_pointer())


def _lanes_at(array: Array, index: int | tuple[int, int], count: int) -> Array:
    row, column = index if isinstance(index, tuple) else (index, 0)
    return array[row, column : column + count]


@instruction(lambda array, index, lanes: _lanes_at(array, index, len(lanes)).copy())
def load(typing: Context, array: types.Array, index: types.Type, lanes: types.Type) -> Lowering:
    """``len(lanes)`` numbers of a C-ordered array, from a row's start or from a (row, column)."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return builder.load(_address(context, builder, signature, args, len(lanes)), align=1)

    return Vector(array.dtype, len(lanes))(array, index, lanes), emit


@instruction(lambda array, index, vector: np.copyto(_lanes_at(array, index, len(vector)), vector))
def store(typing: Context, array: types.Array, index: types.Type, vector: Vector) -> Lowering:
    """The reverse of `load`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> None:
        builder.store(args[2], _address(context, builder, signature, args, vector.count), align=1)

    return types.void(array, index, vector), emit


@instruction(lambda array, lanes: np.zeros(len(lanes), array.dtype))
def zeros(typing: Context, array: types.Array, lanes: types.Type) -> Lowering:
    """A vector of zeros, of the type that `load` gives."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return context.get_constant_null(signature.return_type)

    return Vector(array.dtype, len(lanes))(array, lanes), emit


@instruction(np.sum)
def add_lanes(typing: Context, vector: Vector) -> Lowering:
    """The sum of a vector's numbers, in any order."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        lane, name = args[0].type.element, f"v{vector.count}f{vector.dtype.bitwidth}"
        kind = ir.FunctionType(lane, [lane, args[0].type])
        intrinsic_name = f"llvm.vector.reduce.fadd.{name}"
        add = cgutils.get_or_insert_function(builder.module, kind, intrinsic_name)
        return builder.call(add, [lane(-0.0), args[0]], fastmath=["reassoc"])

    return vector.dtype(vector), emit


@instruction(lambda array, index: None)
def prefetch(typing: Context, array: types.Array, index: types.Type) -> Lowering:
    """Ask for the cache line at ``array[index]``. An index past the end is harmless."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> None:
        view = context.make_array(array)(context, builder, args[0])
        item = context.cast(builder, args[1], index, types.intp)
        stride = builder.extract_value(view.strides, 0)
        offset = builder.mul(item, stride)
        address = cgutils.pointer_add(builder, view.data, offset, cgutils.voidptr_t)
        i32 = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, i32, i32, i32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        read, keep_close, data_cache = i32(0), i32(3), i32(1)
        builder.call(function, [address, read, keep_close, data_cache])

    return types.void(array, index), emit


@intrinsic
def add_word_products(
    typing: Context, sums: types.Type, words: types.Type, word: types.Type
) -> Lowering:
    """Add to each sum the dot product of the integers in its own word with those in `word`.

    With the feature "avx512vnni" a word holds four bytes, signed only in `word`. Otherwise it
    holds two int16, and the processor must have "avx2".
    """

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        i32, width = ir.IntType(32), 16 if has_feature("avx512vnni") else 8

        def call(name: str, *operands: ir.Value) -> ir.Value:
            kind = ir.FunctionType(ir.VectorType(i32, width), [v.type for v in operands])
            function = cgutils.get_or_insert_function(builder.module, kind, name)
            return builder.call(function, operands)

        def add(total: ir.Value, *factors: ir.Value) -> ir.Value:
            if has_feature("avx512vnni"):
                return call("llvm.x86.avx512.vpdpbusd.512", total, *factors)
            halves = (builder.bitcast(v, ir.VectorType(ir.IntType(16), 16)) for v in factors)
            return builder.add(total, call("llvm.x86.avx2.pmadd.wd", *halves))

        def pick(first: ir.Value, second: ir.Value, lanes: range) -> ir.Value:
            mask = ir.VectorType(i32, len(lanes))(list(lanes))
            return builder.shuffle_vector(first, second, mask)

        shared = _as_vector(context, builder, args[2], word, Vector(word, width))
        parts = [
            add(*(pick(v, v, range(i, i + width)) for v in args[:2]), shared)
            for i in range(0, sums.count, width)
        ]
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [pick(a, b, range(2 * a.type.count)) for a, b in pairs]
        return parts[0]

    return sums(sums, words, word), emit


def _as_vector(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, kind: types.Type, vector: Vector
) -> ir.Value:
    if isinstance(kind, Vector):
        return value
    i32, empty = ir.IntType(32), context.get_value_type(vector)(ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, vector.dtype), i32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(i32, vector.count)(None))


def _define(python_operator: Callable[..., object], opcode: str) -> None:
    """Define ``vector op vector`` and ``scalar op vector``."""

    @intrinsic
    def apply(typing: Context, left: types.Type, right: types.Type) -> Lowering:
        def emit(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
        ) -> ir.Value:
            first = _as_vector(context, builder, args[0], left, right)
            return getattr(builder, opcode)(first, args[1], flags=["contract"])

        return right(left, right), emit

    @overload(python_operator, strict=False)
    def _(left: types.Type, right: types.Type) -> Callable[..., Vector] | None:
        return (lambda left, right: apply(left, right)) if isinstance(right, Vector) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
