"""Machine operations that Numba does not expose, as portable LLVM. None checks its bounds."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_I1, _I8, _I32, _I64 = (ir.IntType(bits) for bits in (1, 8, 32, 64))


def address_of(context: Any, builder: Any, array_type: Any, array: Any, byte: Any, item: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(builder.bitcast(data, _I8.as_pointer()), [byte]), item.as_pointer())


def _unary(operation: Callable[[Any, Any], Any], result: Any) -> Any:
    def typer(_: Any, word: Any) -> Any:
        return result(types.uint64), lambda context, builder, signature, args: operation(builder, args[0])

    return intrinsic(typer)


popcount = _unary(lambda builder, word: builder.ctpop(word), types.int64)
trailing_zeros = _unary(lambda builder, word: builder.cttz(word, _I1(0)), types.int64)
leading_zeros = _unary(lambda builder, word: builder.ctlz(word, _I1(0)), types.int64)
swap_bytes = _unary(lambda builder, word: builder.bswap(word), types.uint64)


@intrinsic
def load_word(_: Any, array: Any, byte: Any) -> Any:
    """The eight bytes at any byte offset of an array, little-endian."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(address_of(context, builder, array, args[0], args[1], _I64), align=1)

    return types.uint64(array, types.int64), generate


@intrinsic
def store_word(_: Any, array: Any, byte: Any, word: Any) -> Any:
    """Write eight bytes at any byte offset of an array, little-endian."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], address_of(context, builder, array, args[0], args[1], _I64), align=1)

    return types.void(array, types.int64, types.uint64), generate


@intrinsic
def prefetch(_: Any, array: Any, byte: Any) -> Any:
    """Start loading the cache line at a byte offset of an array. Any offset is harmless."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = address_of(context, builder, array, args[0], args[1], _I8)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])

    return types.void(array, types.int64), generate


@intrinsic
def warm(_: Any, array: Any) -> Any:
    """Read a byte of each cache line of an array, in order. So many prefetches at once would be dropped."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        made = context.make_array(array)(context, builder, args[0])
        size = builder.mul(made.nitems, made.itemsize)
        with cgutils.for_range_slice(builder, _I64(0), size, _I64(64)) as (byte, _):
            # An atomic load is not optimised away, though its value is never used.
            builder.load_atomic(address_of(context, builder, array, args[0], byte, _I8), "monotonic", 1)

    return types.void(array), generate


@intrinsic
def move_items(_: Any, array: Any, to: Any, start: Any, count: Any) -> Any:
    """Move items within an array. A loop would not vectorise, since the two ranges may overlap."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        made = context.make_array(array)(context, builder, args[0])
        target, source = (builder.gep(made.data, [item]) for item in args[1:3])
        cgutils.raw_memmove(builder, target, source, args[3], made.itemsize)

    return types.void(array, types.int64, types.int64, types.int64), generate


@intrinsic
def nonzero_mask(_: Any, array: Any, byte: Any) -> Any:
    """Bit i says whether the byte at offset `byte` + i is not zero, for 64 bytes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(_I8, 64)
        values = builder.load(address_of(context, builder, array, args[0], args[1], vector), align=1)
        return builder.bitcast(builder.icmp_unsigned("!=", values, vector(None)), _I64)

    return types.uint64(array, types.int64), generate


@intrinsic
def select(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """`if_true if condition else if_false` without a branch, for conditions that cannot be predicted."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        choice = builder.select(*args)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    kind = types.unliteral(if_true)
    return kind(types.boolean, kind, kind), generate


@intrinsic
def shift_right_32(_: Any, value: Any, bits: Any) -> Any:
    """A shift by 0 to 31 that stays in 32 bits. Numba's own widens, which halves the lanes of a vector."""
    return types.uint32(types.uint32, types.uint32), lambda context, builder, _, args: builder.lshr(*args)


def spread(builder: Any, value: Any, lanes: int) -> Any:
    """A vector with `value` in every lane."""
    vector = ir.VectorType(value.type, lanes)
    first = builder.insert_element(vector(None), value, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, lanes)(None))


@intrinsic
def store_windows(_: Any, array: Any, byte: Any, high: Any, low: Any) -> Any:
    """Write 16 words: the upper word of `high`:`low`, shifted left by 0, 2, 4 ... 30 bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(_I64, 16)
        upper = builder.shl(spread(builder, args[2], 16), vector(list(range(0, 32, 2))))
        lower = spread(builder, builder.lshr(args[3], _I64(1)), 16)
        windows = builder.or_(upper, builder.lshr(lower, vector(list(range(63, 31, -2)))))
        builder.store(windows, address_of(context, builder, array, args[0], args[1], vector), align=1)

    return types.void(array, types.int64, types.uint64, types.uint64), generate


@intrinsic
def store_series(_: Any, array: Any, byte: Any, first: Any, step: Any) -> Any:
    """Write 16 integers of 32 bits that go up by `step`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(_I32, 16)
        series = builder.add(
            spread(builder, args[2], 16), builder.mul(spread(builder, args[3], 16), vector(list(range(16))))
        )
        builder.store(series, address_of(context, builder, array, args[0], args[1], vector), align=1)

    return types.void(array, types.int64, types.uint32, types.uint32), generate


@intrinsic
def store_short_mmers(_: Any, array: Any, byte: Any, forward: Any, reverse: Any, spare_bits: Any) -> Any:
    """Write the first 16 canonical m-mers of 32 bases, given on both strands, in the high bits of 32."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(_I32, 16)
        steps, rests = vector(list(range(0, 32, 2))), vector(list(range(31, 0, -2)))

        def half(word: Any, shift: int) -> Any:
            return spread(builder, builder.trunc(builder.lshr(word, _I64(shift)), _I32), 16)

        spare, one = spread(builder, args[4], 16), vector([1] * 16)
        later = builder.lshr(builder.lshr(half(args[2], 0), one), rests)
        mmers = builder.and_(
            builder.or_(builder.shl(half(args[2], 32), steps), later), builder.shl(vector([-1] * 16), spare)
        )
        later = builder.shl(builder.shl(half(args[3], 32), one), rests)
        others = builder.shl(builder.or_(builder.lshr(half(args[3], 0), steps), later), spare)
        lesser = builder.select(builder.icmp_unsigned("<", mmers, others), mmers, others)
        builder.store(lesser, address_of(context, builder, array, args[0], args[1], vector), align=1)

    return types.void(array, types.int64, types.uint64, types.uint64, types.uint32), generate
