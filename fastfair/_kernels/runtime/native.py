"""The compiled twins of `intrinsics`, which documents them, in LLVM's portable vector IR."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .intrinsics import HASH_FACTOR
from .records import Record
from .views import WORD, View, locate, make_view, product

integer = np.int64
real = np.float64


def _viewed(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("kernels take contiguous arrays")
        return View(kind.dtype, kind.ndim)
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types([*map(_viewed, kind)], kind.instance_class)
    return kind


def _convert(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        return make_view(builder, array.data, cgutils.unpack_tuple(builder, array.shape))
    if isinstance(kind, types.BaseNamedTuple):
        pairs = zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        parts = [_convert(context, builder, *pair) for pair in pairs]
        return context.make_tuple(builder, _viewed(kind), parts)
    return value


@intrinsic
def view(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _convert(context, builder, value, arguments[0])

    return _viewed(value)(value), generate


@intrinsic
def by_reference(_: Any, fields: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Record(fields)(fields), generate


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return locate(context, builder, _convert(context, builder, kind, array), types.intp, index)[0]


@intrinsic
def flat(_: Any, array: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        sizes = cgutils.unpack_tuple(builder, builder.extract_value(arguments[0], 1))
        return make_view(
            builder, builder.extract_value(arguments[0], 0), [product(builder, sizes, WORD(1))]
        )

    return View(array.dtype, 1)(array), generate


@intrinsic
def take(_: Any, arena: Any, shape: Any, dtype: Any) -> Any:
    is_flat = isinstance(shape, types.Integer)
    shape = types.intp if is_flat else types.UniTuple(types.intp, len(shape))
    result = View(dtype.dtype, 1 if is_flat else len(shape))

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        words = _address(context, builder, arena, arguments[0], WORD(0))
        sizes = [arguments[1]] if is_flat else cgutils.unpack_tuple(builder, arguments[1])
        element = context.get_data_type(result.dtype)
        size = product(builder, sizes, WORD(context.get_abi_sizeof(element)))
        start = builder.add(builder.load(words), WORD(1))
        builder.store(builder.add(start, builder.lshr(size, WORD(3))), words)
        data = builder.bitcast(builder.gep(words, [start]), element.as_pointer())
        return make_view(builder, data, sizes)

    return result(arena, shape, dtype), generate


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


@intrinsic
def bit_length(_: Any, number: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.sub(WORD(64), builder.ctlz(arguments[0], ir.IntType(1)(0)))

    return types.int64(types.int64), generate


@intrinsic
def product_difference(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.sub(builder.mul(*arguments[:2]), builder.mul(*arguments[2:]))

    return types.int64(*[types.int64] * 4), generate


@intrinsic
def mix(_: Any, code: Any, word: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        stirred = builder.mul(builder.xor(*arguments), WORD(HASH_FACTOR - 2**64))
        return builder.and_(builder.xor(stirred, builder.lshr(stirred, WORD(32))), WORD(2**63 - 1))

    return types.int64(types.int64, types.int64), generate


@intrinsic
def read_shared(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, array, *arguments), "monotonic", 8)

    return types.int64(array, types.intp), generate
