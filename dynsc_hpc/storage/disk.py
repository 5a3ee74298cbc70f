"""Plain file operations that survive a kill, and their errors in the user's terms."""

from __future__ import annotations

import ctypes
import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dynsc_hpc.errors import RunError

TEMPORARY = ".tmp"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into a RunError."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check that its folder is writable, and that the disk and your quota have room."
        ) from error


def write_at(descriptor: int, data: Any, offset: int) -> None:
    """Write all the bytes of `data`, which one system call may not do."""
    rest = memoryview(data)
    while rest:
        count = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[count:], offset + count


def reserve(descriptor: int, size: int) -> None:
    """Give a new file `size` bytes, so that a full disk shows now and not in the middle of a run."""
    os.ftruncate(descriptor, size)
    if sys.platform == "linux":
        # Not os.posix_fallocate: where the file system cannot reserve, that writes to every block.
        fallocate = ctypes.CDLL(None, use_errno=True).fallocate
        if fallocate(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size)) == 0:
            return
        if (code := ctypes.get_errno()) in (errno.ENOSPC, errno.EDQUOT):
            raise OSError(code, f"{os.strerror(code)} for {size / 1e6:,.1f} MB")
    space = os.fstatvfs(descriptor)
    if space.f_blocks and space.f_bavail * space.f_frsize < size:
        raise OSError(errno.ENOSPC, f"{os.strerror(errno.ENOSPC)} for {size / 1e6:,.1f} MB")


def sync_folder(folder: Path) -> None:
    """Make the names in `folder` durable, where its file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def appearing(path: Path) -> Iterator[int]:
    """The descriptor of a new file, which takes the name `path` only once it is whole and durable."""
    temporary = path.with_name(path.name + TEMPORARY)
    try:
        with temporary.open("wb", buffering=0) as file:
            yield file.fileno()
            os.fsync(file.fileno())
        temporary.replace(path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise
    sync_folder(path.parent)
