"""The few machine operations that Numba does not offer, in LLVM's portable vector IR."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 64
_WORD = ir.IntType(LANES)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    view = context.make_array(array_type)(context, builder, array)
    return cgutils.get_item_pointer(
        context, builder, array_type, view, [index], boundscheck=context.enable_boundscheck
    )


def _comparison(operator: str) -> Any:
    def compare_lanes(_: Any, array: Any, start: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            data, first, scalar = arguments
            last = builder.add(first, first.type(LANES - 1))
            _address(context, builder, array, data, last)  # for the bounds check, when it is on
            vector = ir.VectorType(scalar.type, LANES)
            address = _address(context, builder, array, data, first)
            block = builder.load(builder.bitcast(address, vector.as_pointer()), align=1)
            single = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
            spread = builder.shuffle_vector(
                single, single, ir.VectorType(ir.IntType(32), LANES)(None)
            )
            return builder.bitcast(builder.fcmp_unordered(operator, block, spread), _WORD)

        return types.uint64(array, types.intp, array.dtype), generate

    return intrinsic(compare_lanes)


# Bit i says how array[start + i] compares with the value. A NaN sets its bit.
lanes_at_least = _comparison(">=")
lanes_above = _comparison(">")


@intrinsic
def prefetch(_: Any, array: Any, start: Any) -> Any:
    """Ask for the 64 cells from `start` to be cached. They need not exist: nothing is read."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        first = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, LANES * array.dtype.bitwidth // 8, 64):
            builder.call(hint, [builder.gep(first, [_WORD(line)]), word(0), word(2), word(1)])

    return types.none(array, types.intp), generate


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
def read_shared(_: Any, array: Any, index: Any) -> Any:
    """Read a cell that another thread writes: a plain read could be hoisted out of its loop."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, array, *arguments), "monotonic", 8)

    return types.int64(array, types.intp), generate


@intrinsic
def read_only(_: Any, array: Any) -> Any:
    """Give scratch the type of the user's input, so that one compiled kernel reads both."""

    def generate(_: Any, __: Any, ___: Any, arguments: Any) -> Any:
        return arguments[0]

    return array.copy(readonly=True)(array), generate


@intrinsic
def take(_: Any, arena: Any, shape: Any, dtype: Any) -> Any:
    """Carve an uninitialised array from an arena of words, whose first word counts those taken.

    The array may lie past the end: check `overdrawn(arena)` before touching it.
    """
    is_flat = isinstance(shape, types.Integer)
    shape = types.intp if is_flat else types.UniTuple(types.intp, len(shape))
    result = types.Array(dtype.dtype, 1 if is_flat else len(shape), "C")

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        words = context.make_array(arena)(context, builder, arguments[0]).data
        sizes = [arguments[1]] if is_flat else cgutils.unpack_tuple(builder, arguments[1])
        element = context.get_data_type(result.dtype)
        itemsize = _WORD(context.get_abi_sizeof(element))
        strides = [itemsize]
        for size in reversed(sizes):
            strides.insert(0, builder.mul(strides[0], size))
        start = builder.add(builder.load(words), _WORD(1))
        builder.store(builder.add(start, builder.lshr(strides[0], _WORD(3))), words)
        array = context.make_array(result)(context, builder)
        data = builder.bitcast(builder.gep(words, [start]), element.as_pointer())
        context.populate_array(
            array, data=data, shape=sizes, strides=strides[1:], itemsize=itemsize, meminfo=None
        )
        return array._getvalue()

    return result(arena, shape, dtype), generate
