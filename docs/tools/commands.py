"""Write the reference of the commands from their definitions.

python -m docs.tools.commands
"""

import inspect
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import typer

from obikmer.cli import app, options

PAGE = Path(__file__).parents[1] / "reference/commands.md"
_INTRODUCTION = """\
<!-- Written by docs/tools/commands.py from obikmer/cli. Edit those, and run `make manual`. -->

# Commands

`obikmer COMMAND --help` describes all of a command's options. Here, an argument or option that several
commands share is described once. [Conventions](conventions.md) has what holds for all commands, such as
`-q` (`--quiet`).
"""
_GROUPS = {"Options for choosing": options.Choosing.__annotations__, "Options for computing": options.COMPUTE}


class _Entry(NamedTuple):
    flag: str | None
    """The option's last spelling. None for a positional argument."""
    line: str


def reference() -> str:
    sections, groups = [_INTRODUCTION], {}
    described_by: dict[_Entry, str] = {}
    for name, command in _commands(typer.main.get_command(app.application())):
        own, links = _entries(command), []
        for title, members in _GROUPS.items():
            if own.keys() >= members.keys():
                groups[title] = "\n".join(own.pop(member).line for member in members)
                links.append(_link(title))
        lines, flags_of = [], defaultdict(list)
        for entry in own.values():
            first = described_by.setdefault(entry, name)
            if first == name:
                lines.append(entry.line)
            elif entry.flag:
                flags_of[first].append(f"`{entry.flag}`")
        shared = [f"{', '.join(flags)} (see {_link(first)})" for first, flags in flags_of.items()]
        if shared or links:
            lines.append(f"- Also: {'; '.join(shared + links)}.")
        _, *arguments = command.collect_usage_pieces(typer.Context(command))
        usage = " ".join(["obikmer", name, *arguments]).translate(str.maketrans("", "", "{}"))
        sections += [f"## {name}", f"    {usage}", inspect.cleandoc(command.help), "\n".join(lines)]
    sections += [f"## {title}\n\n{groups[title]}" for title in _GROUPS]
    return "\n\n".join(section.rstrip() for section in sections if section) + "\n"


def _link(heading: str) -> str:
    return f"[{heading.lower()}](#{heading.lower().replace(' ', '-')})"


def _commands(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{name} ")
        else:
            yield prefix + name, command


def _entries(command: Any) -> dict[str, _Entry]:
    """A line of Markdown for each parameter that the help shows, by the parameter's name."""
    entries, context = {}, typer.Context(command)
    for parameter in command.params:
        record = parameter.get_help_record(context)
        if not record or parameter.name == "quiet":
            continue
        flags, text = record
        meaning, _, note = re.sub(r"\]$", "", text).partition("  [")
        flags = re.sub(r" <(\S*\|\S*)>$", r" \1", re.sub(r" <(str|list\[str\])>$", "", flags))
        meaning = re.sub(r"(?<![\w`-])(--?[a-z][a-z-]*)", r"`\1`", meaning).strip()
        is_option = flags.startswith("-")
        if note and is_option:  # The usage line shows which arguments are required.
            meaning += f" {note[0].upper()}{note[1:]}."
        flag = re.findall(r"(?:^| )(-[\w-]+)", flags)[-1] if is_option else None
        entries[parameter.name] = _Entry(flag, f"- `{flags}`: {meaning}")
    return entries


if __name__ == "__main__":
    PAGE.write_text(reference())
