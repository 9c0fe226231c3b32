"""Stopping a command on SIGINT, SIGTERM or SIGHUP, in a way that cannot be missed.

Python alone can lose a signal in two ways. Its handlers run in the main thread, between two instructions, so
a signal that reaches another thread, or comes just before a blocking read, waits for that read to end. And
an exception that a handler raises inside a finalizer or a ctypes callback is printed and dropped. So after a
signal, a thread keeps waking the main one, which raises again until it is seen to be cleaning up.
"""

import os
import signal
import sys
import threading
import time
from types import FrameType
from typing import Any

_REQUESTS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# Ignored by default, and sent by nothing else to a process like this one.
_REMINDER = signal.SIGURG
_REMINDER_SECONDS = 0.2
# `timeout` and Slurm signal both the process and its group, which is still one request.
_SAME_REQUEST_SECONDS = 0.5


class _Stopper:
    """The handlers, and what they remember."""

    def __init__(self, status: int) -> None:
        self._status = status
        self._first_request: float | None = None
        self._misses = 0

    def on_request(self, number: int, frame: FrameType | None) -> None:
        if self._first_request is None:
            self._first_request = time.monotonic()
            raise KeyboardInterrupt
        if time.monotonic() - self._first_request > _SAME_REQUEST_SECONDS:
            os._exit(self._status)

    def on_reminder(self, number: int, frame: FrameType | None) -> None:
        if self._first_request is None:  # A library has put in a handler of its own, as a server does.
            return
        # One miss may be a finalizer that runs in the middle of the clean-up.
        self._misses = 0 if _is_cleaning_up() else self._misses + 1
        if self._misses > 1:
            self._misses = 0
            raise KeyboardInterrupt


def stop_on_signals(status: int) -> None:
    """Treat a request to end like Ctrl-C: unwind and clean up. If asked again, exit at once with `status`."""
    stopper, (reading, writing) = _Stopper(status), os.pipe()
    os.set_blocking(writing, False)
    # Python's own handler writes here at once, in whichever thread it runs.
    signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
    threading.Thread(target=_remind, args=[reading], name="obikmer-signals", daemon=True).start()
    signal.signal(_REMINDER, stopper.on_reminder)
    sys.unraisablehook = _report_unless_interruption
    for number in _REQUESTS:
        if signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
            signal.signal(number, stopper.on_request)


def stop_reminding() -> None:
    """The command has ended, so there is nothing left to interrupt."""
    signal.signal(_REMINDER, signal.SIG_IGN)


def _remind(wakeups: int) -> None:
    while not set(os.read(wakeups, 64)) & set(_REQUESTS):
        pass
    while True:
        signal.pthread_kill(threading.main_thread().ident or 0, _REMINDER)
        time.sleep(_REMINDER_SECONDS)


def _is_cleaning_up() -> bool:
    """Whether the main thread is handling a KeyboardInterrupt, or what one has led to."""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _report_unless_interruption(dropped: Any) -> None:
    if not isinstance(dropped.exc_value, KeyboardInterrupt):
        sys.__unraisablehook__(dropped)
