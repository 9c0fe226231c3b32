"""Run the examples of the guide, and put what they print under them.

    python -m docs.tools.examples

In a `console` block, a line after `$ ` is a command, and the others are its output. A `python` block's output
is the `text` block that follows it. Each page starts from the demo's data, as the tutorial leaves it, and
from an empty bucket s3://lab.
"""

import contextlib
import logging
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from obikmer.cli import app
from workflows.laptop import generate

ROOT = Path(__file__).parents[2]
TUTORIAL = ROOT / "docs/guide/tutorial.md"
_BLOCK = re.compile(r"^```(console|python)\n(.*?)^```\n(?:\n```text\n.*?^```\n)?", re.MULTILINE | re.DOTALL)
# Progress, which a terminal shows as bars, and the messages that depend on what is installed or compiled.
_PROGRESS = re.compile(r"^(?:[\w -]+: (?:started|done|\d+%)|Dashboard: |Compiling ).*\n", re.MULTILINE)


def pages() -> list[Path]:
    """The pages that have examples, apart from the tutorial."""
    candidates = [ROOT / "README.md", *sorted(TUTORIAL.parent.glob("*.md"))]
    return [page for page in candidates if page != TUTORIAL and _BLOCK.search(page.read_text())]


def timeless(text: str) -> str:
    """A page without the times in its summaries, which no two runs share."""
    return re.sub(r"^Time     \d.*", "Time", text, flags=re.MULTILINE)


def rerun(page: Path, folder: Path, variables: dict[str, Any] | None = None) -> str:
    """The text of a page, with what its examples print now in `folder`. Python's run in `variables`."""
    names = {} if variables is None else variables

    def redo(block: re.Match[str]) -> str:
        language, body = block.groups()
        if language == "console":
            commands = re.findall(r"^\$ (.*)", body, re.MULTILINE)
            return "```console\n" + "".join(f"$ {line}\n{_shown(line)}" for line in commands) + "```\n"
        with _captured(1) as printed:
            exec(body, names)
        return f"```python\n{body}```\n" + (f"\n```text\n{printed[0].decode()}```\n" if printed[0] else "")

    # One thread on every machine, since the partitions of `mphf` follow the number of threads.
    text = page.read_text()
    bucket = _bucket() if re.search(r"^\$ .*s3://lab/", text, re.MULTILINE) else contextlib.nullcontext()
    with contextlib.chdir(folder), mock.patch.dict(os.environ, SLURM_CPUS_PER_TASK="1"), bucket:
        return _BLOCK.sub(redo, text)


@contextlib.contextmanager
def _bucket() -> Iterator[None]:
    """An empty s3://lab, in a server on loopback to which the AWS variables lead."""
    import boto3
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    variables = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")} | {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "made-up-key",
        "AWS_SECRET_ACCESS_KEY": "made-up-secret",
        "AWS_CONFIG_FILE": os.devnull,
    }
    try:
        with mock.patch.dict(os.environ, variables, clear=True):
            client = boto3.Session().client("s3", "us-east-1", endpoint_url=variables["AWS_ENDPOINT_URL"])
            client.create_bucket(Bucket="lab")
            yield
    finally:
        server.stop()


def _shown(line: str) -> str:
    """What a terminal shows of a command, without its progress and with its tables aligned."""
    messages, text, rest = b"", b"", line
    if line.startswith("obikmer "):
        # In this process, since a new one would spend most of its time on imports.
        own, *shell = re.split(r" (?=[|>] )", line, maxsplit=1)
        with _captured(1) as out, _captured(2) as err:
            status = app.run(shlex.split(own)[1:])
        if status:
            raise RuntimeError(f"{line}\n{err[0].decode()}")
        messages, text, rest = err[0], out[0], " ".join(["cat", *shell])
    text = subprocess.run(rest, shell=True, input=text, stdout=subprocess.PIPE, check=True).stdout
    shown = _PROGRESS.sub("", messages.decode()) + _aligned(text.decode())
    return shown.replace(os.getcwd(), "/data/demo")


def _aligned(text: str) -> str:
    rows = [line.split("\t") for line in text.splitlines()]
    widths: dict[int, int] = {}
    for row in rows:
        for column, field in enumerate(row[:-1]):
            widths[column] = max(widths.get(column, 0), len(field) + 2)
    lines = ("".join(field.ljust(widths.get(i, 0)) for i, field in enumerate(row)) for row in rows)
    return "".join(f"{line.rstrip()}\n" for line in lines)


@contextlib.contextmanager
def _captured(descriptor: int) -> Iterator[list[bytes]]:
    """Gives a list that afterwards holds what was written to standard output (1) or standard error (2)."""
    written: list[bytes] = []
    redirect = contextlib.redirect_stdout if descriptor == 1 else contextlib.redirect_stderr
    with tempfile.TemporaryFile() as file:
        saved = os.dup(descriptor)
        os.dup2(file.fileno(), descriptor)
        try:
            with open(descriptor, "w", closefd=False) as stream, redirect(stream):
                yield written
        finally:
            os.dup2(saved, descriptor)
            os.close(saved)
        file.seek(0)
        written.append(file.read())


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        demo = Path(temporary, "demo")
        generate(demo)
        for page in [TUTORIAL, *pages()]:
            folder = demo if page == TUTORIAL else shutil.copytree(demo, Path(temporary, page.stem))
            text = rerun(page, folder)
            if timeless(text) != timeless(page.read_text()):
                page.write_text(text)
                print(f"Rewrote {page.relative_to(ROOT)}", file=sys.stderr)


if __name__ == "__main__":
    main()
