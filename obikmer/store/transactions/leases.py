"""Leases: how a transaction in progress tells `clean` and other ones to leave its files alone."""

from __future__ import annotations

import json
import os
import threading
import time
from contextlib import suppress

from obikmer.errors import StoreError
from obikmer.files.interface import Entry
from obikmer.store.processes import process_space, start_time
from obikmer.store.store import Store

HEARTBEAT_SECONDS = 30.0
EXPIRY_SECONDS = 15 * 60.0

_held_here: set[str] = set()


class Lease:
    """An object that names this process, and is rewritten until it is released."""

    def __init__(self, store: Store, path: str) -> None:
        self._store, self._path = store, path
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="obikmer-lease", daemon=True)

    def acquire(self) -> None:
        """Write the lease and start renewing it."""
        _held_here.add(self._path)
        try:
            self._renew()
        except StoreError:
            if not self._store.is_local:
                raise
            self._renew()  # `clean` may have taken the half-written file, finding no lease yet.
        self._heart.start()

    def release(self) -> bool:
        """Stop renewing the lease and delete it. False: the store is out of reach, so it will expire."""
        self._released.set()
        if self._heart.is_alive():
            self._heart.join(timeout=2)
        _held_here.discard(self._path)
        try:
            self._store.delete([self._path])
        except StoreError:
            return False
        return True

    def _renew(self) -> None:
        holder = {"host": process_space(), "pid": os.getpid(), "started": start_time(os.getpid())}
        self._store.write(self._path, json.dumps(holder).encode(), durable=False)

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(StoreError):
                self._renew()


def is_held(store: Store, lease: Entry) -> bool:
    """Say whether the attempt that wrote a lease may still be going."""
    raw = store.read_if_present(lease.path, 4096)
    if raw is None:
        return False
    with suppress(ValueError, LookupError, TypeError):
        holder = json.loads(raw)
        if holder["host"] == process_space():
            if holder["pid"] == os.getpid():
                return lease.path in _held_here
            started = start_time(holder["pid"])
            if started is None:
                return False
            # The very same process holds its lease however long it has been suspended.
            if abs(started - holder["started"]) < 2:
                return True
    return time.time() - lease.modified < EXPIRY_SECONDS
