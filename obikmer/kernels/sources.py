"""A digest of the source files that a kernel is compiled from: its module, and what that imports."""

import functools
import hashlib
import re
from collections.abc import Iterator
from pathlib import Path

from obikmer.clock import IMPORTED_AT

_IMPORT = re.compile(
    r"^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+(\([^)]*\)|(?:.*\\\n)*.*)", re.MULTILINE
)


@functools.cache
def source_digest(module: str, file: str) -> bytes | None:
    """The digest of a module with all of its own package that it imports.

    None if one of those files has changed since obikmer was imported, as in an upgrade under a live
    notebook: the code in memory may then be that of either version.
    """
    key, top = hashlib.sha256(), Path(file).parents[module.count(".")]
    seen, waiting = set(), [Path(file)]
    while waiting:
        if (source := waiting.pop()) not in seen:
            seen.add(source)
            if (found := _read(source, top)) is None:
                return None
            key.update(found[0])
            waiting += found[1]
    return key.digest()


@functools.cache
def _read(source: Path, top: Path) -> tuple[bytes, list[Path]] | None:
    """The digest of a file, and the files of its own package, which lies in `top`, that it imports."""
    try:
        text = source.read_bytes()
        # An installer can set the time of modification, but not this one.
        if source.stat().st_ctime >= IMPORTED_AT:
            return None
    except OSError:
        return None
    package = source.relative_to(top).parts[:-1]
    files = (_file_of(top, name) for name in _imported(text.decode(), package) if name[:1] == package[:1])
    return hashlib.sha256(text).digest(), list(dict.fromkeys(filter(None, files)))


def _imported(text: str, package: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """The dotted name of all that is imported, anywhere in `text`. Parsing it would slow every start."""
    for origin, names in _IMPORT.findall(text):
        dots = len(origin) - len(origin.lstrip("."))
        base = (*(package[: len(package) + 1 - dots] if dots else ()), *filter(None, origin.split(".")))
        for name in re.sub(r"#.*|[()\\]", "", names).split(","):
            if words := name.split():
                yield (*base, *words[0].split("."))


def _file_of(top: Path, name: tuple[str, ...]) -> Path | None:
    """The module that `name` is, or else is defined in."""
    parent = _module(top, name[:-1])
    return parent if parent and parent.name != "__init__.py" else _module(top, name) or parent


@functools.cache
def _module(top: Path, name: tuple[str, ...]) -> Path | None:
    path = top.joinpath(*name)
    return next(
        (file for file in (Path(f"{path}.py"), path / "__init__.py") if name and file.is_file()), None
    )
