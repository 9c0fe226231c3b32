"""Read-only memory maps that hold no file descriptor, which those of `mmap` do before Python 3.13."""

from __future__ import annotations

import ctypes
import functools
import mmap
import os
import weakref
from contextlib import suppress
from pathlib import Path

_libc = ctypes.CDLL(None, use_errno=True)
_libc.mmap.restype = ctypes.c_void_p
_libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_int64]
_libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
_libc.madvise.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
_MAP_FAILED = ctypes.c_void_p(-1).value
_MAP_FIXED = 0x10
_MOUNTS = Path("/proc/self/mountinfo")
# Their servers delete a file whoever has it open. Lustre, GPFS and CephFS keep it until it is closed.
_FORGETFUL = ("nfs", "nfs4", "cifs", "smb3", "afs", "fuse")
_LOCAL_FUSE = ("fuse.fuse-overlayfs", "fuse.squashfuse")

PADDING = 8
"""Words that kernels may read after the end of any piece."""


def is_safe_to_map(folder: str) -> bool:
    """Say whether a file here stays readable once deleted. If not, touching its map would raise SIGBUS."""
    try:
        kind = _file_system(os.stat(folder).st_dev)
    except OSError:
        return True
    return kind.partition(".")[0] not in _FORGETFUL or kind in _LOCAL_FUSE


def is_in_memory(folder: str) -> bool:
    """Say whether files here take memory, which counts against the limit of a job or a container."""
    try:
        return _file_system(os.stat(folder).st_dev) in ("tmpfs", "ramfs")
    except OSError:
        return False


@functools.cache
def _file_system(device: int) -> str:
    with suppress(OSError):
        for line in _MOUNTS.read_text(errors="replace").splitlines():
            mount, _, kind = line.partition(" - ")
            if mount.split()[2:3] == [f"{os.major(device)}:{os.minor(device)}"]:
                return kind.partition(" ")[0]
    return ""


def _map(address: int | None, size: int, flags: int, descriptor: int) -> int:
    mapped: int = _libc.mmap(address, size, mmap.PROT_READ, flags, descriptor, 0)
    if mapped == _MAP_FAILED:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return mapped


class FileMap:
    """The first `size` bytes of a file. `np.asarray` gives its words and `PADDING`, and keeps it mapped."""

    def __init__(self, name: str, size: int) -> None:
        # The file is laid over zeros, since its last page may have no room for the padding.
        padded = size + 8 * PADDING
        address = _map(None, padded, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS, -1)
        # Not at exit, when another thread may still be reading.
        weakref.finalize(self, _libc.munmap, address, padded).atexit = False
        descriptor = os.open(name, os.O_RDONLY)
        try:
            _map(address, size, mmap.MAP_SHARED | _MAP_FIXED, descriptor)
        finally:
            os.close(descriptor)
        self._address, self.size = address, size
        self.__array_interface__ = {
            "version": 3,
            "shape": (padded // 8,),
            "typestr": "<u8",
            "data": (address, True),
        }

    def release_pages(self) -> None:
        """Stop the touched pages from counting as this process's memory. They stay readable."""
        _libc.madvise(self._address, self.size, mmap.MADV_DONTNEED)
