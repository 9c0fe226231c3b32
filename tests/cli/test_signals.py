"""A request to stop ends a command even where Python alone would lose it."""

import subprocess
import sys

import pytest

SCRIPT = """
import os, signal, sys, threading, time
from obikmer.cli.signals import stop_on_signals

signal.signal(signal.SIGINT, signal.default_int_handler)
stop_on_signals(1)

def in_a_finalizer():
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)
    Doomed()

def to_another_thread():
    threading.Timer(0.3, lambda: signal.pthread_kill(threading.get_ident(), signal.SIGTERM)).start()

def swallowed():
    try:
        signal.raise_signal(signal.SIGINT)
    except BaseException:
        pass

try:
    try:
        globals()[sys.argv[1]]()
        os.read(0, 1)
    finally:
        time.sleep(0.7)
        print("cleaned up")
except KeyboardInterrupt:
    print("stopped")
    sys.stdout.flush()
    os._exit(1)
"""


@pytest.mark.parametrize("how", ["in_a_finalizer", "to_another_thread", "swallowed"])
def test_a_signal_stops_a_blocked_read_and_does_not_disturb_the_clean_up(how):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", SCRIPT, how], text=True, **pipes) as process:
        try:
            assert process.wait(60) == 1
        finally:
            process.kill()
        assert (process.stdout.read(), process.stderr.read()) == ("cleaned up\nstopped\n", "")
