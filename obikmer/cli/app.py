"""The list of commands, and what they all share."""

import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from obikmer.cli import options, process
from obikmer.cli.commands import (
    associating,
    collection,
    comparing,
    compiling,
    estimating,
    forecasts,
    profiling,
    reading,
    screening,
    serving,
    writing,
)
from obikmer.version import __version__

Command = Callable[..., None]

# In the order of the help, which is the order of a project.
COMMANDS: list[Command] = [
    writing.build,
    reading.info,
    reading.query,
    reading.lookup,
    serving.serve,
    screening.screen,
    profiling.profile,
    comparing.distance,
    associating.associate,
    reading.spectrum,
    reading.dump,
    reading.unitigs,
    reading.export,
    writing.add,
    writing.remove,
    writing.annotate,
    writing.rename,
    writing.merge,
    writing.filter_,
    writing.compact,
    writing.reindex,
    collection.log,
    collection.digest,
    collection.freeze,
    reading.verify,
    writing.clean,
    reading.superkmers,
    compiling.compile_,
]
ESTIMATES: list[Command] = [forecasts.build, estimating.spectrum, estimating.evidence]


def application(wanted: str = "") -> typer.Typer:
    """With only the `wanted` command, if it is one: describing them all would slow every start."""
    named = [command for command in COMMANDS if _name(command) == wanted]
    app = _group(
        "An exact, partitioned k-mer index for metagenomes and genome collections.", named or COMMANDS
    )
    if not named:
        app.add_typer(_group("Plan an index before building it.", ESTIMATES, "estimate "), name="estimate")
    app.callback()(_top_level)
    return app


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command line, by default this process's, and return its exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        application(*arguments[:1])(arguments, prog_name="obikmer")
    except SystemExit as end:
        return int(end.code or 0)
    return 0


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"obikmer {__version__}")
        raise typer.Exit


def _top_level(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_print_version)
    ] = False,
) -> None:
    pass


def _group(summary: str, commands: list[Command], prefix: str = "") -> typer.Typer:
    group = typer.Typer(
        help=summary,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,  # Rich would double the time that help takes.
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for command in commands:
        group.command(_name(command))(_with_shared_options(command, prefix + _name(command)))
    return group


def _name(command: Command) -> str:
    return command.__name__.rstrip("_")


def _with_shared_options(command: Command, title: str) -> Command:
    """Spell out a command's groups of options. Add `--quiet`, and `options.COMPUTE` for `**compute`."""
    own = dict(inspect.signature(command).parameters)
    computes = own.pop("compute", None) is not None
    groups: dict[str, type[options.OptionGroup]] = {}
    listed: list[tuple[str, Any, Any]] = []
    for name, parameter in own.items():
        kind = parameter.annotation
        if kind in options.OptionGroup.__subclasses__():
            groups[name] = kind
            listed += [(key, option, getattr(kind, key)) for key, option in kind.__annotations__.items()]
        else:
            listed.append((name, kind, parameter.default))
    listed += [(name, option, None) for name, option in options.COMPUTE.items() if computes]
    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=option, default=default)
        for name, option, default in [*listed, ("quiet", options.Quiet, False)]
    ]

    @functools.wraps(command)
    def call(quiet: bool, **parsed: Any) -> None:
        given = {name: value for name, value in parsed.items() if value is not None}
        typed = dict(given)
        for name, group in groups.items():
            given[name] = group({key: given.pop(key) for key in group.__annotations__ if key in given})
        with process.reporting(quiet=quiet):
            if not computes:
                return command(**given)
            from obikmer.runtime.watching.watch import watching

            given["progress"] = not quiet
            with watching(given, title, typed):
                return command(**given)

    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call
