"""Write the reference of the commands from their definitions.

python -m docs.tools.commands
"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from obikmer.cli import app, options

PAGE = Path(__file__).parents[1] / "reference/commands.md"
_INTRODUCTION = """\
<!-- Written by docs/tools/commands.py from obikmer/cli. Edit those, and run `make manual`. -->

# Commands

`obikmer COMMAND --help` prints the same, and `obikmer --version` the version. Every command takes `-q`
(`--quiet`), which leaves only warnings and errors. [Conventions](conventions.md) has what else they share.
"""
_SHARED = {"Options for choosing": options.CHOICES, "Options for computing": options.COMPUTE}


def reference() -> str:
    sections, shared_tables = [_INTRODUCTION], {}
    for name, command in _commands(typer.main.get_command(app.application())):
        context = typer.Context(command, info_name=f"obikmer {name}")
        own = {parameter.name: parameter for parameter in command.params if parameter.name != "quiet"}
        links = []
        for title, names in _SHARED.items():
            if own.keys() >= names.keys():
                shared_tables[title] = _table([own.pop(name) for name in names], context)
                links.append(f"the [{title.lower()}](#{title.lower().replace(' ', '-')})")
        usage = " ".join(command.collect_usage_pieces(context)).translate(str.maketrans("", "", "{}"))
        sections += [f"## {name}\n", f"    obikmer {name} {usage}\n", f"{inspect.cleandoc(command.help)}\n"]
        sections.append(_table(list(own.values()), context))
        if links:
            sections.append(f"It also takes {' and '.join(links)}.\n")
    sections += [f"## {title}\n\n{shared_tables[title]}" for title in _SHARED]
    return "\n".join(sections)


def _commands(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{name} ")
        else:
            yield prefix + name, command


def _table(parameters: list[Any], context: typer.Context) -> str:
    lines = ["| Argument | Meaning | Default |", "|---|---|---|"]
    for flags, text in filter(None, (parameter.get_help_record(context) for parameter in parameters)):
        meaning, _, note = re.sub(r"\]$", "", text).partition("  [")
        flags = re.sub(r" <(\S*\|\S*)>$", r" \1", re.sub(r" <(str|list\[str\])>$", "", flags))
        choices = re.fullmatch(r"(.*) (\S*\|\S*)", flags)
        if choices:  # A bar within code cannot be written in a table so that every reader shows it.
            flags = choices[1]
            meaning += " One of " + ", ".join(f"`{choice}`" for choice in choices[2].split("|")) + "."
        meaning = re.sub(r"(?<![\w`-])(--?[a-z][a-z-]*)", r"`\1`", meaning).replace("|", "\\|")
        lines.append(f"| `{flags}` | {meaning.strip()} | {note.removeprefix('default: ')} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference())
