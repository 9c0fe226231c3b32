"""How kernels are compiled: the Numba defaults and the argument types.

A `kernel` is called from Python. Its annotations are its signature, so it is compiled once, whatever it is
given; or once for each width, if it takes an array of k-mers. An `inline` or `routine` function is called
from kernels only. None of them allocates or holds the GIL: callers pass the output and work arrays.
"""

import functools
import operator
import threading
from collections.abc import Callable, Iterable
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from obikmer.kernels.cache import compile_or_load

Function = TypeVar("Function", bound=Callable[..., Any])

# An "Array" is written to, a "View" only read. Both are contiguous; a "Matrix" is in C order.
U8Array: TypeAlias = Annotated[NDArray[np.uint8], types.uint8[::1]]
U32Array: TypeAlias = Annotated[NDArray[np.uint32], types.uint32[::1]]
U64Array: TypeAlias = Annotated[NDArray[np.uint64], types.uint64[::1]]
I64Array: TypeAlias = Annotated[NDArray[np.int64], types.int64[::1]]
F64Array: TypeAlias = Annotated[NDArray[np.float64], types.float64[::1]]
U8View: TypeAlias = Annotated[NDArray[np.uint8], types.Array(types.uint8, 1, "C", readonly=True)]
U32View: TypeAlias = Annotated[NDArray[np.uint32], types.Array(types.uint32, 1, "C", readonly=True)]
U64View: TypeAlias = Annotated[NDArray[np.uint64], types.Array(types.uint64, 1, "C", readonly=True)]
I64View: TypeAlias = Annotated[NDArray[np.int64], types.Array(types.int64, 1, "C", readonly=True)]
U32Matrix: TypeAlias = Annotated[NDArray[np.uint32], types.uint32[:, ::1]]
U64Matrix: TypeAlias = Annotated[NDArray[np.uint64], types.uint64[:, ::1]]
I64Matrix: TypeAlias = Annotated[NDArray[np.int64], types.int64[:, ::1]]
F64Matrix: TypeAlias = Annotated[NDArray[np.float64], types.float64[:, ::1]]
U64: TypeAlias = Annotated[Any, types.uint64]

# K-mers of up to 32 bases are words. Longer ones are pairs of words, which `kmers.load` reads as one number.
WIDE = np.dtype([("high", np.uint64), ("low", np.uint64)], align=True)
_WIDE = numba.from_dtype(WIDE)
KmerArray: TypeAlias = Annotated[NDArray[Any], types.uint64[::1], types.Array(_WIDE, 1, "C")]
KmerView: TypeAlias = Annotated[
    NDArray[Any], types.Array(types.uint64, 1, "C", readonly=True), types.Array(_WIDE, 1, "C", readonly=True)
]

# Casts. A variable that is given both a signed and an unsigned value silently becomes a float, and
# a signed index costs a test for being negative.
u8: Any = np.uint8
u32: Any = np.uint32
u64: Any = np.uint64
i64: Any = np.int64

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
# Without Numba's run-time, passing an array to a helper costs no reference counting.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_loading = threading.Lock()


class Variant(NamedTuple):
    """A kernel at one width of k-mers, `NARROW` or `WIDE_VARIANT`."""

    function: Callable[..., Any]
    name: str

    def dispatcher(self) -> Any:
        return numba.njit(**_OPTIONS)(self.function)

    def signature(self) -> tuple[Any, ...]:
        return tuple(_numba_type(one, self.name == WIDE_VARIANT) for one in _parameters(self.function))


NARROW, WIDE_VARIANT = "narrow", "wide"
DECLARED: dict[str, list[list[Variant]]] = {}
"""The variants of each kernel, for each module that has been imported."""


def inline(function: Function) -> Function:
    """A small helper of kernels, copied into each caller."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """A step of a kernel that has loops of its own."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """An entry point from Python, compiled or loaded from the cache on its first call at each width."""
    path = _path_to_kmers(_parameters(function))
    variants = [Variant(function, name) for name in ((NARROW, WIDE_VARIANT) if path else (NARROW,))]
    DECLARED.setdefault(function.__module__, []).append(variants)
    compiled: dict[bool, Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        wide = bool(path) and functools.reduce(operator.getitem, path, cast(Any, arguments)).itemsize > 8
        if wide not in compiled:
            with _loading:
                if wide not in compiled:
                    compiled[wide] = _compile(variants[wide])
        return compiled[wide](*arguments)

    return cast(Function, call)


def _parameters(function: Callable[..., Any]) -> list[Any]:
    return [annotation for name, annotation in function.__annotations__.items() if name != "return"]


def _path_to_kmers(annotations: Iterable[Any]) -> tuple[int, ...]:
    """The indices that lead, through named tuples, to the first array of k-mers."""
    for index, annotation in enumerate(annotations):
        if len(getattr(annotation, "__metadata__", ())) == 2:
            return (index,)
        if hasattr(annotation, "_fields") and (inner := _path_to_kmers(annotation.__annotations__.values())):
            return index, *inner
    return ()


def _numba_type(annotation: Any, wide: bool) -> Any:
    if hasattr(annotation, "__metadata__"):
        return annotation.__metadata__[-1 if wide else 0]
    if hasattr(annotation, "_fields"):
        # Numba does not convert the members of a tuple: they must be writable "Array"s or scalars.
        members = [_numba_type(member, wide) for member in annotation.__annotations__.values()]
        return types.BaseTuple.from_types(members, annotation)
    return _SCALARS[annotation]


def _compile(variant: Variant) -> Callable[..., Any]:
    dispatcher = variant.dispatcher()
    compile_or_load(dispatcher, variant.signature(), variant.name)
    dispatcher.disable_compile()
    return cast(Callable[..., Any], dispatcher)
