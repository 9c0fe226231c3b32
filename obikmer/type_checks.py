"""Checks the arguments of the public functions against their annotations, before anything is done.

It refuses only the wrong kind of thing. Which numbers or words are right is for each function to say.
"""

import functools
import inspect
import numbers
import os
import sys
import types
import typing
from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, BinaryIO, Literal, Protocol, TypeVar, runtime_checkable

from obikmer.errors import UsageError

Checked = TypeVar("Checked", bound=Callable[..., Any])

_DESCRIPTIONS: dict[Any, str] = {
    type(None): "None",
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    os.PathLike: "a path",
    BinaryIO: "a file opened with 'wb'",
    Mapping: "a mapping",
    Iterable: "a list",
}


@runtime_checkable
class DataFrame(Protocol):
    """How a pandas DataFrame is known without importing pandas."""

    def itertuples(self) -> Any: ...


def checks_types(thing: Checked) -> Checked:
    """Make a function, or each public method of a class, raise UsageError for an argument of a wrong type."""
    if inspect.isclass(thing):
        for name, method in inspect.getmembers(thing, inspect.isfunction):
            if not name.startswith("_"):
                setattr(thing, name, _checking(method))
        return thing
    return typing.cast(Checked, _checking(thing))


def _checking(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*ordered: Any, **named: Any) -> Any:
        names, hints, defaults = _parameters(function)

        def checked(name: str, value: Any) -> Any:
            if value is None and not defaults.get(name, True):
                return defaults[name]  # None stands for a default such as False or ().
            return _checked(name, value, hints.get(name, Any))

        own = [checked(name, value) for name, value in zip(names, ordered, strict=False)]
        return function(*own, *ordered[len(own) :], **{key: checked(key, named[key]) for key in named})

    return call


@functools.cache
def _parameters(function: Callable[..., Any]) -> tuple[list[str], dict[str, Any], dict[str, Any]]:
    """The names that may be given by position, and by name each one's annotation and default."""
    names, hints, defaults = list[str](), dict[str, Any](), dict[str, Any]()
    for name, parameter in inspect.signature(function).parameters.items():
        hint = _evaluated(parameter.annotation, function.__module__)
        if parameter.kind is parameter.VAR_KEYWORD:
            for options in typing.get_args(hint):
                fields = getattr(options, "__annotations__", {})
                hints |= {key: _evaluated(fields[key], options.__module__) | None for key in fields}
        elif parameter.kind is not parameter.VAR_POSITIONAL:
            names += [name] * (parameter.kind is not parameter.KEYWORD_ONLY)
            hints[name], defaults[name] = hint, parameter.default
    return names, hints, defaults


def _evaluated(hint: Any, module: str) -> Any:
    """A name that is imported only for type checkers, to start faster, stands for anything."""
    if isinstance(hint, typing.ForwardRef):
        hint, module = hint.__forward_arg__, hint.__forward_module__ or module
    if not isinstance(hint, str):
        return Any if hint is inspect.Parameter.empty else hint
    known = vars(sys.modules[module]), vars(sys.modules["builtins"])
    return eval(hint, {}, ChainMap(*known, defaultdict(lambda: Any)))


def _choices(hint: Any) -> list[Any]:
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        return [choice for part in typing.get_args(hint) for choice in _choices(part)]
    return [type(typing.get_args(hint)[0]) if typing.get_origin(hint) is Literal else hint]


def _checked(name: str, value: Any, hint: Any) -> Any:
    """The value, or for an iterator the list of its items."""
    choices = _choices(hint)
    lists = [choice for choice in choices if typing.get_origin(choice) is Iterable]
    if any(_is_a(value, choice) for choice in choices if choice not in lists):
        return value
    if (
        lists
        and isinstance(value, Iterable)
        and not isinstance(value, bytes)
        and getattr(value, "ndim", 1) == 1
    ):
        value = list(value) if isinstance(value, Iterator) else value
        for item in {type(item): item for item in value}.values():
            _checked(f"Each item of {name}", item, typing.get_args(lists[0])[0])
        return value
    kinds = [typing.get_origin(choice) or choice for choice in choices]
    *others, last = dict.fromkeys(_DESCRIPTIONS.get(kind) or _with_article(kind) for kind in kinds)
    wanted = f"{', '.join(others)} or {last}" if others else last
    raise UsageError(
        f"{name} must be {wanted}, not {'None' if value is None else _with_article(type(value))}."
    )


def _with_article(kind: type) -> str:
    return f"{'an' if kind.__name__[0] in 'AEIOaeio' else 'a'} {kind.__name__}"


def _is_a(value: Any, hint: Any) -> bool:
    kind = typing.get_origin(hint) or hint
    if kind is bool:
        return value is None or isinstance(value, int) or getattr(value, "shape", None) == ()
    if kind in (int, float):
        return isinstance(value, numbers.Real)
    if kind is BinaryIO:
        return hasattr(value, "write")
    return kind is Any or not isinstance(kind, type) or isinstance(value, kind)
