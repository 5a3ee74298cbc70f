"""A copy-on-write file object, on which HDF5 works without touching the disk."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from typing import Any

import h5py

_PAGE = 4096


class Overlay(io.RawIOBase):
    """The file `descriptor`, or else an empty one, with every change kept in memory.

    The caller decides in which order changes reach the disk. HDF5 also never meets a failed write, after
    which it cannot even close a file.
    """

    def __init__(self, descriptor: int | None = None) -> None:
        self._descriptor = descriptor
        self.size = 0 if descriptor is None else os.fstat(descriptor).st_size
        self._pages: dict[int, bytearray] = {}
        self._position = 0

    def hdf5(self, mode: str) -> h5py.File:
        """The content as an HDF5 file, in a format with no "open for writing" mark for a kill to leave."""
        return h5py.File(self, mode, libver=("earliest", "v110"))

    def changes(self) -> Iterator[tuple[int, bytearray]]:
        """The offset and the content of each page that differs from the disk, in ascending order."""
        for number, page in sorted(self._pages.items()):
            if number * _PAGE < self.size and page != self._original(number):
                yield number * _PAGE, page[: self.size - number * _PAGE]

    def _original(self, number: int) -> bytes:
        stored = b"" if self._descriptor is None else os.pread(self._descriptor, _PAGE, number * _PAGE)
        return stored.ljust(_PAGE, b"\0")

    def _pieces(self, buffer: Any) -> Iterator[tuple[int, slice, memoryview]]:
        """Advance over `buffer`, giving each page's number, the range in it, and that piece of `buffer`."""
        rest = memoryview(buffer).cast("B")
        while rest:
            number, start = divmod(self._position, _PAGE)
            count = min(_PAGE - start, len(rest))
            yield number, slice(start, start + count), rest[:count]
            rest = rest[count:]
            self._position += count

    def readinto(self, buffer: Any) -> int:
        for number, within, piece in self._pieces(buffer):
            piece[:] = (self._pages.get(number) or self._original(number))[within]
        return len(buffer)

    def write(self, buffer: Any) -> int:
        for number, within, piece in self._pieces(buffer):
            if number not in self._pages:
                self._pages[number] = bytearray(self._original(number))
            self._pages[number][within] = piece
        self.size = max(self.size, self._position)
        return len(buffer)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size
