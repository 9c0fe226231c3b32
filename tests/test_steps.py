"""Steps are charged the CPU time of their own thread, less that of the steps inside them."""

import itertools
import time

from obikmer.steps import profiling, step, timed


def test_a_step_is_not_charged_for_those_inside_it(monkeypatch):
    clock = itertools.count()
    monkeypatch.setattr(time, "thread_time", lambda: next(clock))
    inner = timed("inner")(lambda n: next(clock) and -n)
    with profiling() as seconds, step("outer"):
        assert [inner(1), inner(2)] == [-1, -2]
    assert seconds == {"outer": 3, "inner": 4}


def test_no_clock_is_read_unless_a_profiler_asks(monkeypatch):
    monkeypatch.delattr(time, "thread_time")
    with step("outer"):
        assert timed("inner")(abs)(-1) == 1
