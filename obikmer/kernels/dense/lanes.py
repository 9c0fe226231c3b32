"""Comparing and summing short arrays at once, as portable LLVM vectors. None checks its bounds."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from obikmer.kernels.intrinsics import address_of, spread

HEAD_LANES = 16
RANK_LANES = 40
_I16, _I32, _I64 = (ir.IntType(bits) for bits in (16, 32, 64))


def _load(context: Any, builder: Any, array: Any, args: Any, vector: Any) -> Any:
    return builder.load(address_of(context, builder, array, args[0], args[1], vector), align=1)


def _mask(builder: Any, tests: Any) -> Any:
    return builder.zext(builder.bitcast(tests, ir.IntType(tests.type.count)), _I64)


@intrinsic
def equal_ranks(_: Any, array: Any, byte: Any, rank: Any) -> Any:
    """Bit i says whether the i-th of RANK_LANES 32-bit integers is `rank`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = _I64(0)
        for first in range(0, RANK_LANES, 8):
            place = args[0], builder.add(args[1], _I64(4 * first))
            ranks = _load(context, builder, array, place, ir.VectorType(_I32, 8))
            equal = _mask(builder, builder.icmp_unsigned("==", ranks, spread(builder, args[2], 8)))
            mask = builder.or_(mask, builder.shl(equal, _I64(first)))
        return mask

    return types.uint64(array, types.int64, types.uint32), generate


@intrinsic
def equal_heads(_: Any, array: Any, byte: Any, head: Any, ignored: Any) -> Any:
    """Bit i says whether the i-th of HEAD_LANES 16-bit integers is `head`, apart from the `ignored` bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        heads = _load(context, builder, array, args, ir.VectorType(_I16, HEAD_LANES))
        wanted = spread(builder, builder.or_(args[2], args[3]), HEAD_LANES)
        known = builder.or_(heads, spread(builder, args[3], HEAD_LANES))
        return _mask(builder, builder.icmp_unsigned("==", known, wanted))

    return types.uint64(array, types.int64, types.uint16, types.uint16), generate


@intrinsic
def sum_heads(_: Any, array: Any, byte: Any, count: Any, kept: Any) -> Any:
    """The sum of the `kept` bits of the first `count` of HEAD_LANES 16-bit integers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(_I16, HEAD_LANES)
        parts = builder.and_(
            _load(context, builder, array, args, vector), spread(builder, args[3], HEAD_LANES)
        )
        first = builder.icmp_signed(
            "<", vector(list(range(HEAD_LANES))), spread(builder, args[2], HEAD_LANES)
        )
        name = f"llvm.vector.reduce.add.v{HEAD_LANES}i16"
        add = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_I16, [vector]), name)
        return builder.zext(builder.call(add, [builder.select(first, parts, vector(None))]), _I64)

    return types.int64(array, types.int64, types.uint16, types.uint16), generate
