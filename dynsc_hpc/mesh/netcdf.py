"""Opening the netCDF files that hold Exodus data, with damage refused."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from dynsc_hpc.errors import InputError

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report what netCDF cannot read as bad input."""
    try:
        yield
    except (OSError, RuntimeError, LookupError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(
            f"{path} is truncated, damaged or not an Exodus II file ({cause}). Copy or export it again."
        ) from None


def open_dataset(path: Path) -> Any:
    """A netCDF4.Dataset that returns plain arrays. The caller closes it."""
    import netCDF4

    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    with file, reading(path):
        # netCDF would read the missing end of a classic file as zeros.
        size = path.stat().st_size
        if (magic := file.read(4)) in _CLASSIC and size < (needed := _ClassicHeader(file, magic[3], size).end()):
            raise InputError(f"{path} is truncated: it has {size:,} of {needed:,} bytes. Copy or export it again.")
        try:
            dataset = netCDF4.Dataset(path.absolute())
        except AttributeError:  # how netCDF4 fails on two dimensions of one name
            raise ValueError("its dimensions are inconsistent") from None
    dataset.set_auto_maskandscale(False)
    dataset.set_auto_chartostring(False)
    return dataset


def read_names(dataset: Any, variable: str, count: int) -> list[str]:
    """The `count` names in a table of characters; "" for each if the file lacks it."""
    if variable not in dataset.variables:
        return [""] * count
    rows = (row.tobytes().split(b"\0")[0] for row in dataset[variable][:count])
    return [row.decode("utf-8", errors="replace").strip() for row in rows]


class _ClassicHeader:
    """Walks the header of a classic (version 1), 64-bit-offset (2) or 64-bit-data (5) file."""

    def __init__(self, file: BinaryIO, version: int, size: int) -> None:
        self.file, self.size = file, size
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def end(self) -> int:
        """The offset at which the file's data end."""
        records = self.integer()
        lengths = [self.integer() for _ in self.entries()]
        self.skip_attributes()
        fixed: list[tuple[int, int]] = []  # the start and the size of each variable
        growing: list[tuple[int, int]] = []  # and of the first record of those that have records
        for _ in self.entries():
            shape = [lengths[self.integer()] for _ in range(self.integer())]
            self.skip_attributes()
            size = _TYPE_BYTES[self.integer(4)] * math.prod(filter(None, shape))  # the record axis has length 0
            self.integer()  # the size again, but capped at 4 GiB
            (growing if shape[:1] == [0] else fixed).append((self.integer(self.offset_bytes), size))
        record = sum(size + -size % 4 for _, size in growing) if len(growing) != 1 else growing[0][1]
        ends = [start + size for start, size in fixed]
        ends += [start + size + (records - 1) * record for start, size in growing if records]
        return max(ends, default=0)

    def integer(self, width: int = 0) -> int:
        width = width or self.count_bytes
        if len(data := self.file.read(width)) < width:
            raise ValueError("it ends inside its header")
        return int.from_bytes(data, "big")

    def skip(self, size: int) -> None:
        self.file.seek(min(size + -size % 4, self.size), 1)

    def entries(self) -> Iterator[None]:
        """Stop after the name of each entry in a list."""
        self.integer(4)  # the list's tag
        for _ in range(self.integer()):
            self.skip(self.integer())
            yield

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip(_TYPE_BYTES[self.integer(4)] * self.integer())
