"""State that runs carry besides their nodal fields, and that a checkpoint must therefore hold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from dynsc_hpc.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a whole array, such as one for each element, that one mesh part holds.

    Several parts may hold a row, with equal values. Exactly one of them owns it, and writes it to files.
    """

    ids: Ints
    """Each local row's place in the whole array, from 0."""
    owned: Flags
    total: int


class History(Protocol):
    """One array of a tile's further state: plastic strain at Gauss points, say, or each run's step size."""

    @property
    def rows(self) -> Rows | None:
        """None if every mesh part holds all rows, with the same values."""

    def read(self) -> Floats:
        """The committed values: (local rows, values a row, lanes)."""

    def write(self, values: Floats) -> None:
        """Take up what `read` gave."""


@dataclass(frozen=True, eq=False)
class ArrayHistory:
    """A history that its user keeps, and changes in place, in the layout of `read`."""

    values: Floats
    rows: Rows | None = None

    def read(self) -> Floats:
        return self.values

    def write(self, values: Floats) -> None:
        self.values[...] = values


class RunValues(NamedTuple):
    """Values of several runs on one mesh part."""

    values: Floats
    """(runs, local rows, values a row)."""
    rows: Rows | None


class RecordedField(NamedTuple):
    """A field that cannot be computed later from the nodal fields, and so is saved beside them."""

    rows: Rows
    components: int
    corrected: bool = False
    """Whether a surrogate's values get the correction, as the nodal fields do. Its sign must then be free."""
