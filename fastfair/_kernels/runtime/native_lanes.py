"""The compiled twins of `lanes`, which documents them, in LLVM's portable vector IR.

LLVM splits a block over as many registers as the CPU needs.
"""

import contextlib
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import LANES
from .views import WORD, locate

_INT = ir.IntType(32)
_BYTE = ir.IntType(8)


def _block(context: Any, builder: Any, kind: Any, view: Any, start: Any) -> Any:
    """A pointer to the vector of 64 cells from view[start]."""
    locate(context, builder, view, types.intp, builder.add(start, WORD(LANES - 1)))  # bounds check
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(
        locate(context, builder, view, types.intp, start)[0], vector.as_pointer()
    )


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(lanes))(lanes))


def _spread(builder: Any, scalar: Any, width: int = LANES) -> Any:
    single = builder.insert_element(ir.VectorType(scalar.type, 1)(ir.Undefined), scalar, _INT(0))
    return _shuffle(builder, single, single, [0] * width)


def _lesser_and_greater(builder: Any, first: Any, second: Any) -> tuple[Any, Any]:
    is_whole = isinstance(first.type.element, ir.IntType)
    compare = builder.icmp_signed if is_whole else builder.fcmp_ordered
    lesser, greater = (builder.select(compare(side, first, second), first, second) for side in "<>")
    return lesser, greater


def _exchange(builder: Any, block: Any, partner: int) -> Any:
    """One step of a sorting network: order each lane i with lane i ^ partner."""
    others = _shuffle(builder, block, block, [lane ^ partner for lane in range(LANES)])
    # The lower lane of each pair takes the lesser value, and the higher lane takes the greater.
    picks = [lane if lane < (lane ^ partner) else LANES + lane for lane in range(LANES)]
    return _shuffle(builder, *_lesser_and_greater(builder, block, others), picks)


def _sort_bitonic(builder: Any, block: Any, width: int) -> Any:
    """Sort each run of `width` lanes, which rises and then falls or the reverse."""
    while width > 1:
        width //= 2
        block = _exchange(builder, block, width)
    return block


def _comparison(operator: str) -> Any:
    def compare_lanes(_: Any, array: Any, start: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            block = builder.load(_block(context, builder, array, *arguments[:2]), align=1)
            lanes = builder.fcmp_unordered(operator, block, _spread(builder, arguments[2]))
            return builder.bitcast(lanes, WORD)

        return types.uint64(array, types.intp, array.dtype), generate

    return intrinsic(compare_lanes)


lanes_at_least = _comparison(">=")
lanes_above = _comparison(">")


@intrinsic
def lanes_within(_: Any, array: Any, start: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        # Without their signs floats sort as their bits do, with NaN last.
        whole = ir.IntType(array.dtype.bitwidth)
        block = builder.load(_block(context, builder, array, *arguments[:2]), align=1)
        bits = builder.bitcast(block, ir.VectorType(whole, LANES))
        sizes = builder.and_(bits, bits.type([2 ** (whole.width - 1) - 1] * LANES))

        # Fold the lanes by their maximum until they fit one register of 512 bits.
        width = LANES
        while width * whole.width > 512:
            width //= 2
            low_half = _shuffle(builder, sizes, sizes, [*range(width)])
            high_half = _shuffle(builder, sizes, sizes, [*range(width, 2 * width)])
            sizes = _lesser_and_greater(builder, low_half, high_half)[1]
        most = _spread(builder, builder.bitcast(arguments[2], whole), width)
        beyond = builder.bitcast(builder.icmp_signed(">=", sizes, most), ir.IntType(width))
        return builder.icmp_unsigned("==", beyond, beyond.type(0))

    return types.boolean(array, types.intp, array.dtype), generate


@intrinsic
def raise_lanes(_: Any, peaks: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        held = _block(context, builder, peaks, arguments[0], WORD(0))
        block = builder.load(_block(context, builder, array, *arguments[1:]), align=1)
        raised = _lesser_and_greater(builder, builder.load(held, align=1), block)[1]
        builder.store(raised, held, 1)

    return types.none(peaks, array, types.intp), generate


def _lanes_of_each_byte(module: Any) -> Any:
    """A table of where each byte has its set bits."""
    name = "fastfair.lanes_of_each_byte"
    row = ir.VectorType(_BYTE, 8)
    if name not in module.globals:
        lanes = ([bit for bit in range(8) if byte >> bit & 1] + [0] * 8 for byte in range(256))
        cgutils.global_constant(module, name, ir.ArrayType(row, 256)([row(it[:8]) for it in lanes]))
    return module.globals[name]


def _store_lanes(builder: Any, lanes: Any, start: Any, cursor: Any) -> None:
    cells = ir.VectorType(_INT, lanes.type.count)
    numbers = builder.add(builder.zext(lanes, cells), _spread(builder, start, cells.count))
    builder.store(numbers, builder.bitcast(cursor, cells.as_pointer()), 4)


def _list_by_table(builder: Any, bits: Any, start: Any, cursor: Any) -> None:
    table = _lanes_of_each_byte(builder.module)
    for shift in range(0, LANES, 8):
        byte = builder.and_(builder.lshr(bits, WORD(shift)), WORD(255))
        lanes = builder.load(builder.gep(table, [WORD(0), byte]))
        _store_lanes(builder, lanes, builder.add(start, _INT(shift)), cursor)
        cursor = builder.gep(cursor, [builder.ctpop(byte)])


def _list_by_packing(builder: Any, bits: Any, start: Any, cursor: Any) -> None:
    every = ir.VectorType(_BYTE, LANES)([*range(LANES)])
    mask = builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
    kind = ir.FunctionType(every.type, [every.type, mask.type, every.type])
    name = "llvm.experimental.vector.compress.v64i8"
    lanes = builder.call(
        cgutils.get_or_insert_function(builder.module, kind, name), [every, mask, every]
    )

    def store(first: int) -> None:
        part = _shuffle(builder, lanes, lanes, [*range(first, first + 16)])
        _store_lanes(builder, part, start, builder.gep(cursor, [WORD(first)]))

    store(0)
    # Below 16, so that the branch is easy to foresee where about a quarter of the bits are set.
    with builder.if_then(builder.icmp_unsigned(">", builder.ctpop(bits), WORD(10))):
        store(16)
        with builder.if_then(builder.icmp_unsigned(">", builder.ctpop(bits), WORD(32))):
            store(32)
            store(48)


def _packs_bytes(context: Any) -> bool:
    """Whether the CPU has an instruction for it. LLVM's stand-in is far slower than a table."""
    with contextlib.suppress(AttributeError):
        return "+avx512vbmi2" in context.codegen().magic_tuple()[2].split(",")
    return False


@intrinsic
def list_lanes(_: Any, out: Any, size: Any, bits: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        cursor = builder.bitcast(_block(context, builder, out, *arguments[:2]), _INT.as_pointer())
        list_them = _list_by_packing if _packs_bytes(context) else _list_by_table
        list_them(builder, arguments[2], builder.trunc(arguments[3], _INT), cursor)

    signature = types.none(out, types.intp, types.uint64, types.intp)
    return (signature, generate) if out.dtype == types.int32 else None


@intrinsic
def sort_lanes(_: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        address = _block(context, builder, array, *arguments)
        width = 1
        block = builder.load(address, align=1)
        while width < LANES:  # Batcher's bitonic sort
            block = _sort_bitonic(builder, _exchange(builder, block, 2 * width - 1), width)
            width *= 2
        builder.store(block, address, 1)

    return types.none(array, types.intp), generate


@intrinsic
def merge_lanes(_: Any, array: Any, low: Any, high: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        addresses = [_block(context, builder, array, arguments[0], at) for at in arguments[1:]]
        first, second = (builder.load(address, align=1) for address in addresses)
        mirrored = _shuffle(builder, second, second, [*reversed(range(LANES))])
        halves = _lesser_and_greater(builder, first, mirrored)
        for half, address in zip(halves, addresses, strict=True):
            builder.store(_sort_bitonic(builder, half, LANES), address, 1)

    return types.none(array, types.intp, types.intp), generate


@intrinsic
def prefetch(_: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data = builder.extract_value(arguments[0], 0)
        first = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, LANES * array.dtype.bitwidth // 8, 64):
            builder.call(hint, [builder.gep(first, [WORD(line)]), _INT(0), _INT(2), _INT(1)])

    return types.none(array, types.intp), generate


@intrinsic
def ordinal(_: Any, score: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(score.bitwidth))
        negated = builder.sub(bits.type(-(2 ** (score.bitwidth - 1))), bits)
        number = builder.select(builder.icmp_signed("<", bits, bits.type(0)), negated, bits)
        return builder.sext(number, WORD)

    return types.int64(score), generate
