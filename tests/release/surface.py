"""The commands and Python names that a user can see, as plain data."""

import dataclasses
import inspect
import re

import obikmer

_OPTION = re.compile(r"(?P<flags>-[\w-]+(?:, -[\w-]+)*)(?: (?P<value>\S+))?(?P<help>.*)")


def commands(run, path=""):
    """Each command's arguments and options, from its help. `run` gives the output of a command line."""
    text = run(f"{path} --help")
    found = {
        path: {
            "arguments": [_need(entry) for entry in _section(text, "Arguments")],
            "options": dict(pair for entry in _section(text, "Options") for pair in _option(entry)),
        }
    }
    for entry in _section(text, "Commands"):
        found |= commands(run, f"{path} {entry.split()[0]}".strip())
    return found


def _section(text, title):
    """The entries under a title, each on one line."""
    body = text.partition(f"\n{title}:\n")[2].partition("\n\n")[0]
    return [entry.strip() for entry in re.sub(r"\n {3,}", "  ", body).splitlines()]


def _need(entry):
    return {} if "required]" in entry else {"optional": True}


def _option(entry):
    parts = _OPTION.fullmatch(entry)
    flags, value, text = parts["flags"].split(", "), parts["value"], " ".join(parts["help"].split())
    facts = {"value": value is not None, **_need(text)}
    if choices := re.fullmatch(r"[\[<](\S+\|\S+)[\]>]", value or ""):
        facts["choices"] = dict.fromkeys(choices[1].split("|"), True)
    if default := re.search(r"\[default: (\S+)\]", text):
        facts["default"] = default[1]
    return [(flag, facts | {other: True for other in flags if other != flag}) for flag in flags]


def python_names():
    return {name: _describe(getattr(obikmer, name)) for name in obikmer.__all__}


def _describe(thing):
    if inspect.isclass(thing):
        return _class(thing)
    return _function(thing) if callable(thing) else {"type": type(thing).__name__}


def _class(cls):
    bases = [base.__name__ for base in cls.__mro__ if base.__module__ == "builtins" or _is_public(base)]
    facts = {"bases": dict.fromkeys(bases, True)}
    if issubclass(cls, BaseException):
        return facts
    if issubclass(cls, tuple):
        facts["fields"] = list(cls._fields)  # One more would break a program that unpacks it.
    if dataclasses.is_dataclass(cls):
        facts["constructor"] = _function(cls)
    members = {name: member for name, member in inspect.getmembers(cls) if not name.startswith("_")}
    facts["members"] = {
        name: _function(member) if inspect.isfunction(member) else {} for name, member in members.items()
    }
    return facts


def _is_public(cls):
    return cls.__name__ in obikmer.__all__


def _function(function):
    """Each parameter's default and, if it may be given by position, its position."""
    parameters = {}
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind is parameter.VAR_KEYWORD:
            parameters["**"] = {}
            continue
        facts = parameters[name] = {"by_name": parameter.kind is not parameter.POSITIONAL_ONLY}
        if parameter.kind is not parameter.KEYWORD_ONLY:
            facts["position"] = position
        if parameter.default is not parameter.empty:
            facts["default"] = repr(parameter.default)
    return {"parameters": parameters}
