"""Telling whether the process that left something in a store is still running."""

import os
from contextlib import suppress


def process_space() -> str:
    """Name the space in which a process id means something: containers can share a host name."""
    parts = [os.uname().nodename]
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id") as boot:
        parts += [boot.read().strip(), os.readlink("/proc/self/ns/pid")]
    return " ".join(parts)


def start_time(pid: int) -> float | None:
    """Return when a process started, 0 if that is hidden from this user, and None if it has ended."""
    import psutil

    try:
        os.kill(pid, 0)
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else float(process.create_time())
    except ProcessLookupError:
        return None
    except (PermissionError, psutil.Error):
        return 0.0
