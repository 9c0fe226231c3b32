"""A 128-bit unsigned integer for kernels, with the shifts, bitwise operators and comparisons of a word.

The other operand may be any integer, and is taken as unsigned. A shift must be under 128.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

I128 = ir.IntType(128)


class WideType(types.Type):
    def __init__(self) -> None:
        super().__init__("uint128")


uint128 = WideType()


@register_model(WideType)
class _WideModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, I128)


def _define(function: Any, result: Any, operation: Callable[..., Any], *, either_side: bool = True) -> None:
    @type_callable(function)
    def typing(_: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            others = [kind for kind in (left, right) if kind != uint128]
            fits = len(others) < 2 and all(isinstance(kind, types.Integer) for kind in others)
            return result if fits and (either_side or left == uint128) else None

        return typer

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return operation(builder, *(builder.zext(value, I128) for value in args))

    for kinds in ((WideType, WideType), (WideType, types.Integer), (types.Integer, WideType)):
        lower_builtin(function, *kinds)(lower)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.icmp_unsigned(sign, left, right)


for _function in (operator.lshift, operator.ilshift):
    _define(_function, uint128, ir.IRBuilder.shl, either_side=False)
for _function in (operator.rshift, operator.irshift):
    _define(_function, uint128, ir.IRBuilder.lshr, either_side=False)
for _function in (operator.and_, operator.iand):
    _define(_function, uint128, ir.IRBuilder.and_)
for _function in (operator.or_, operator.ior):
    _define(_function, uint128, ir.IRBuilder.or_)
for _function in (operator.xor, operator.ixor):
    _define(_function, uint128, ir.IRBuilder.xor)
for _test, _sign in ((operator.eq, "=="), (operator.ne, "!="), (operator.lt, "<"), (operator.le, "<=")):
    _define(_test, types.boolean, _comparison(_sign))


@type_callable(operator.invert)
def _type_inverse(_: Any) -> Any:
    return lambda value: uint128 if value == uint128 else None


@lower_builtin(operator.invert, WideType)
def _lower_inverse(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.not_(args[0])
