"""What the command shows while it works: on a terminal, in a log, and when it is to be quiet."""

import contextlib
import fcntl
import os
import pty
import re
import struct
import subprocess
import sys
import termios
import time

import pytest

from obikmer.cli import app
from obikmer.runtime.watching import display
from obikmer.runtime.watching.phase import Phase
from obikmer.runtime.watching.watch import watching
from tests.conftest import wait_until


@pytest.fixture
def build(tmp_path, genome, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.fa").write_bytes(genome)
    (tmp_path / "empty.fa").write_text(">short\nACGT\n")
    return ["build", "-o", "index", "a.fa", "empty.fa"]


def on_terminal(*arguments, columns=80):
    """What Python prints with both of its streams on a terminal, and the lines that are left on it."""
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
    environment = {**os.environ, "TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen(
        [sys.executable, *arguments], stdout=terminal, stderr=terminal, env=environment
    ) as child:
        os.close(terminal)
        printed = b""
        with contextlib.suppress(OSError):  # Linux's word for the end.
            while more := os.read(screen, 1 << 16):
                printed += more
    os.close(screen)
    text = printed.decode()
    assert child.returncode == 0, text
    return text, [line.rpartition("\r\x1b[K")[2] for line in text.split("\r\n")]


def test_a_terminal_gets_a_bar_for_each_phase_but_none_among_results(build):
    _, lines = on_terminal("-m", "obikmer", *build)
    for phase in ("scatter", "index"):
        assert any(re.fullmatch(rf"{phase} +█+ 100%  .*B/s, took .* s", line) for line in lines), lines
    assert any(line.startswith("Warning: empty.fa") for line in lines)
    text, _ = on_terminal("-m", "obikmer", "dump", "--no-header", "index")
    assert re.fullmatch(r"([ACGT]{31}\t1\t0\r\n)+", text)
    assert "100%" in on_terminal("-m", "obikmer", "dump", "-o", "table.tsv", "index")[0]


@pytest.mark.parametrize("columns", [50, 120])
def test_a_running_bar_has_percentage_rate_and_time_left_and_makes_room_for_messages(columns):
    script = """
import logging, time
from obikmer.runtime.watching import display
from obikmer.runtime.progress import advance
from obikmer.runtime.runner import runner
def half(_):
    advance(50_000_000)
    display.erase_bar()
    while not display._screen.has_bar:
        time.sleep(0.01)
    logging.getLogger("obikmer").warning("Look out.")
with runner({"progress": True, "workers": 1}) as threads:
    list(threads.stream(half, [1, 2], "scatter", 100_000_000))
"""
    text, lines = on_terminal("-c", script, columns=columns)
    drawn = [part for part in re.split(r"\r\x1b\[K|\r\n", text) if "%" in part]
    assert re.fullmatch(r"scatter +█+░+  50%  .*[\d.]+ MB/s, [\d.]+ s left", drawn[0])
    assert max(map(len, drawn)) < columns
    assert lines == ["Look out.", "Look out.", drawn[-1], ""]


def test_a_log_gets_plain_lines_at_the_start_and_end_of_each_phase(build):
    done = subprocess.run([sys.executable, "-m", "obikmer", *build], capture_output=True, check=True)
    assert not re.search(rb"[\x1b\r]", done.stderr)
    assert done.stdout == b""
    for phase in ("scatter", "index"):
        pattern = rf"^{phase}: started, .*B$.*^{phase}: done, .*B/s, took [^\n]* s$"
        assert re.search(pattern, done.stderr.decode(), re.MULTILINE | re.DOTALL)


def test_a_long_phase_gets_further_lines_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr(display, "LINE_SECONDS", 0.1)
    printed = []
    with watching({"progress": True}) as watch, watch.following(Phase("index", 8)) as phase:
        phase.add_task(1.0)
        phase.add_task(1.0)
        wait_until(lambda: printed.append(capsys.readouterr().err) or "%" in printed[-1], "a line")
    lines = "".join(printed).splitlines()
    assert lines[0] == "index: started, 8 tasks"
    assert re.fullmatch(r"index: 25%, 2 of 8 tasks, [\d.]+ tasks/\w+, [\d.]+ s left", lines[1])


def test_quiet_leaves_only_warnings(build, capfd):
    assert app.run([*build, "--quiet"]) == app.run(["verify", "--quiet", "index"]) == 0
    assert [line.partition(":")[0] for line in capfd.readouterr().err.splitlines()] == ["Warning"]


def test_time_left_follows_the_recent_rate_and_not_the_work_that_was_found_done(monkeypatch):
    now = 0.0
    monkeypatch.setattr(time, "perf_counter", lambda: now)
    phase = Phase("scatter", total_bytes=10_000)
    phase.add_bytes(8_000)
    for _ in range(100):
        now += 1
        phase.add_bytes(10)
        phase.mark()
    assert (phase.fraction, phase.rate, phase.seconds_left) == (0.9, 10, 100)
