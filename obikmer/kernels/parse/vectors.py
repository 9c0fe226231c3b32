"""Classify and copy text 64 bytes at a time, as portable LLVM vectors."""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WIDTH = 64
_BYTES = ir.VectorType(ir.IntType(8), WIDTH)


def _vector_at(context: Any, builder: Any, array_type: Any, value: Any, offset: Any) -> Any:
    array = context.make_array(array_type)(context, builder, value)
    if context.enable_boundscheck:
        for byte in (offset, builder.add(offset, offset.type(WIDTH - 1))):
            cgutils.do_boundscheck(context, builder, byte, array.nitems)
    return builder.bitcast(builder.gep(array.data, [offset]), _BYTES.as_pointer())


def _each(byte: int) -> Any:
    return _BYTES([byte] * WIDTH)


def _leading(test: Callable[[Any, Any], Any]) -> Any:
    """An intrinsic of (text, offset): how many of the next 64 bytes pass `test` before one fails."""

    def typer(_: Any, text: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vector = builder.load(_vector_at(context, builder, text, *args), align=1)
            passed = builder.bitcast(test(builder, vector), ir.IntType(WIDTH))
            return builder.cttz(builder.not_(passed), ir.IntType(1)(0))

        return types.int64(text, types.int64), generate

    return intrinsic(typer)


def _is_base(builder: Any, vector: Any) -> Any:
    lower = builder.or_(vector, _each(0x20))
    return functools.reduce(builder.or_, (builder.icmp_unsigned("==", lower, _each(c)) for c in b"acgtun"))


def _is_score(builder: Any, vector: Any) -> Any:
    return builder.icmp_unsigned("<=", builder.sub(vector, _each(ord("!"))), _each(ord("~") - ord("!")))


leading_bases = _leading(_is_base)
leading_scores = _leading(_is_score)
leading_word = _leading(lambda builder, vector: builder.icmp_unsigned(">", vector, _each(ord(" "))))
leading_text = _leading(lambda builder, vector: builder.icmp_unsigned(">", vector, _each(ord("\r"))))


@intrinsic
def copy_vector(_: Any, source: Any, start: Any, target: Any, to: Any) -> Any:
    """Copy `source[start : start + 64]` to `target[to : to + 64]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = builder.load(_vector_at(context, builder, source, args[0], args[1]), align=1)
        builder.store(vector, _vector_at(context, builder, target, args[2], args[3]), align=1)

    return types.void(source, types.int64, target, types.int64), generate
