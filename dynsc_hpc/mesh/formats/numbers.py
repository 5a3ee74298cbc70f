"""Long runs of numbers in a mesh file, as text or as binary, read in order and with errors that name the place."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.text import is_number, read_text, shorten

MAX_FILE_BYTES = 1_000_000_000
"""The limit for a Gmsh, Abaqus or VTK file. Reading text takes several times its size in memory."""
_LARGEST_EXACT_INTEGER = 2**53
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"eE")


def refuse_large(source: Path | str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{source} holds {size:,} bytes, and the limit for this format is {MAX_FILE_BYTES:,}. "
            "Convert so large a mesh to Exodus II."
        )


def read_bytes(path: Path, count: int | None = None) -> bytes:
    """A file within the size limit, or the first `count` bytes of any file."""
    try:
        if count is None:
            refuse_large(path, path.stat().st_size)
        with path.open("rb") as file:
            return file.read(path.stat().st_size if count is None else count)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}. Check the path.") from None


def read_text_or_binary(path: Path, binary_header: bytes) -> tuple[bytes, bool]:
    """A file's bytes, and whether its start matches the pattern `binary_header`. Text is returned as UTF-8."""
    data = read_bytes(path)
    if re.search(binary_header, data[:4096], re.IGNORECASE | re.MULTILINE):
        return data, True
    del data
    return read_text(path, MAX_FILE_BYTES).encode(), False


class TextNumbers:
    """The numbers in `text`, which starts at `first_line` of `path`. White space separates them."""

    def __init__(self, text: bytes, path: Path | str, first_line: int) -> None:
        self._path, self._first_line = path, first_line
        self.position = 0
        characters = np.frombuffer(b" " + text + b"\n", np.uint8)
        blank = characters <= ord(" ")
        word_starts = np.flatnonzero(blank[:-1] & ~blank[1:])
        self._line_ends = np.searchsorted(word_starts, np.flatnonzero(characters == ord("\n")))
        self.values = self._parse(text, len(word_starts))

    def _parse(self, text: bytes, count: int) -> Floats:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # older NumPy only warns of text that it cannot read
                values = np.fromstring(text.translate(_FORTRAN_EXPONENTS), sep=" ") if count else np.empty(0)
            if len(values) == count:
                return values
        except (ValueError, DeprecationWarning):
            pass
        words = (word[0].decode(errors="replace") for word in re.finditer(rb"\S+", text))
        index, word = next(((index, word) for index, word in enumerate(words) if not is_number(word)), (0, ""))
        raise self.error(f"{shorten(word)} is not a number. Correct it, or export the mesh again.", index)

    def error(self, message: str, index: int | None = None) -> InputError:
        """An error at the line of number `index`, by default the last one that was taken."""
        index = min(self.position, self._line_ends[-1]) - 1 if index is None else index
        line = self._first_line + int(np.searchsorted(self._line_ends, index, side="right"))
        return InputError(f"{self._path}, line {line}: {message}")

    def lines(self) -> tuple[Ints, Ints]:
        """For each line that has numbers yet to be taken, the index of its first and their count."""
        bounds = np.unique(np.r_[self.position, self._line_ends[self._line_ends > self.position]])
        return bounds[:-1], np.diff(bounds)

    def take(self, count: int, _binary_type: str = "") -> Floats:
        if not 0 <= count <= len(self.values) - self.position:
            message = "the numbers end here, before all that were announced. Copy or export the mesh again."
            raise self.error(message, len(self.values) - 1)
        self.position += count
        return self.values[self.position - count : self.position]

    def rows(self, count: int, width: int, _binary_type: str = "") -> Floats:
        """A table (count, width). A row may run over several lines, but the table must end where a line does."""
        end = self.position + count * width
        if count > 0 and self._line_ends.take(np.searchsorted(self._line_ends, end), mode="clip") != end:
            starts, lengths = self.lines()
            for odd in np.flatnonzero(lengths[:count] != width)[:1]:
                raise self.error(f"expected {width} numbers, and found {lengths[odd]}.", starts[odd])
        return self.take(count * width).reshape(count, width)

    def whole(self, values: Floats) -> Ints:
        """Some of the numbers that were taken, which must be whole."""
        wrong = ~(np.abs(values) < _LARGEST_EXACT_INTEGER) | (values != np.floor(values))
        if wrong.any():
            value = values[wrong][0]
            same = np.isnan(self.values) if np.isnan(value) else self.values == value
            start = max(self.position - values.size, 0) if same[self.position - values.size :].any() else 0
            raise self.error(f"expected a whole number, not {value:g}.", start + int(same[start:].argmax()))
        return values.astype(np.int64)

    def finish(self) -> None:
        if self.position < len(self.values):
            raise self.error("there are more numbers than were announced. Correct the count.", self.position)


class BinaryNumbers:
    """The numbers in `data` from the byte `position` on, with the methods of `TextNumbers`."""

    def __init__(self, data: bytes, position: int, path: Path | str, byte_order: str) -> None:
        self._data, self.position, self._path, self._byte_order = data, position, path, byte_order

    def error(self, message: str) -> InputError:
        return InputError(f"{self._path}, byte {self.position:,}: {message}")

    def take(self, count: int, binary_type: Any) -> Any:
        kind = np.dtype(binary_type).newbyteorder(self._byte_order)
        if not 0 <= count * kind.itemsize <= len(self._data) - self.position:
            raise self.error("the file is truncated or damaged here. Copy or export it again.")
        values = np.frombuffer(self._data, kind, count, self.position)
        self.position += values.nbytes
        return values

    def rows(self, count: int, width: int, binary_type: str) -> Any:
        return self.take(count * width, binary_type).reshape(count, width)

    def whole(self, values: Any) -> Ints:
        return values.astype(np.int64)

    def finish(self) -> None:
        return


Numbers = TextNumbers | BinaryNumbers


def take_integers(numbers: Numbers, count: int, binary_type: str) -> list[int]:
    return numbers.whole(numbers.take(count, binary_type)).tolist()
