"""The numbers in a table's cells, whichever of point and comma marks their decimals."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Sequence

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.text import is_number, shorten, to_number

_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} '’])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, group in ((".", ","), (",", "."))
}
_POINT_OR_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_MISSING = re.compile(
    r"[+-]?(nan|inf(inity)?)|n/?a|n\.[ad]\.|null|none|true|false|missing|tbd|error|failed|\?+|#.*", re.IGNORECASE
)
_ADVICE = "Save the table with decimal points, no thousands separators, and commas between its cells."


class BadCell(ValueError):
    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def looks_numeric(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return is_number(cell) or bool(_readings(cell))


def is_missing(cell: str) -> bool:
    """Whether the cell is one of the usual ways to say that a number is missing."""
    return _MISSING.fullmatch(cell) is not None


def to_numbers(cells: Sequence[str], delimiter: str, others: Iterable[str] = ()) -> tuple[Floats, BadCell | None]:
    """The finite number in each cell, and a cell to warn of, if one was read in the likelier of two ways.

    A cell such as 1,234 is read only if the table settles it, by these cells or by its `others`.
    """
    if (plain := _plain_numbers(cells)) is not None:
        return plain, _doubt_of_points(cells, delimiter, others)

    values = np.empty(len(cells))
    doubtful: dict[int, dict[str, str]] = {}
    marks: set[str] = set()  # the decimal marks that some cell shows beyond doubt
    for index, cell in enumerate(cells):
        readings = _readings(cell)
        if len(set(readings.values())) > 1:
            doubtful[index] = readings
            continue
        if len(readings) == 1:
            marks.update(readings)
        try:
            values[index] = to_number(next(iter(readings.values()), cell))
        except ValueError as error:
            raise BadCell(index, f"{error} Correct it, or remove the row.") from None

    # Semicolons stand between cells because the comma is taken. So it is in a lone column that needs no quotes.
    if not marks and delimiter in (";", "") and any("," in cells[index] for index in doubtful):
        marks = {","}
    for index, readings in doubtful.items():
        if "," not in marks and ("." in cells[index] or (marks and delimiter == ",")):
            values[index] = float(readings["."])
        elif marks == {","} and "," in cells[index]:
            values[index] = float(readings[","])
        else:
            raise BadCell(index, _two_meanings(cells[index]))
    return values, None if marks else _doubt_of_points(cells, delimiter, others)


def _plain_numbers(cells: Sequence[str]) -> Floats | None:
    """The quick way, for cells that Python reads as they are."""
    with contextlib.suppress(ValueError):
        values = np.fromiter(map(float, cells), dtype=np.float64, count=len(cells))
        if np.isfinite(values).all() and not any("_" in cell for cell in cells):
            return values
    return None


def _two_meanings(cell: str) -> str:
    return f"{shorten(cell)} may mean {' or '.join(_readings(cell).values())}. {_ADVICE}"


def _doubt_of_points(cells: Sequence[str], delimiter: str, others: Iterable[str]) -> BadCell | None:
    """Where commas mark decimals, spreadsheets put semicolons or tabs between cells, and 200.000 is 200000."""
    if delimiter not in (";", "\t") or not all(_POINT_OR_GROUP.fullmatch(cell) for cell in cells if "." in cell):
        return None
    pointed = [index for index, cell in enumerate(cells) if "." in cell]
    marks = {mark for cell in others if len(readings := _readings(cell)) == 1 for mark in readings}
    if not pointed or marks == {"."}:
        return None
    first, rounded = pointed[0], all(cells[index].endswith("00") for index in pointed)
    if "," in marks or (rounded and delimiter == ";"):
        raise BadCell(first, _two_meanings(cells[first]))
    if rounded or delimiter == ";":
        return BadCell(first, f"it is read with a decimal point, but {_two_meanings(cells[first])}")
    return None


def _readings(cell: str) -> dict[str, str]:
    """The cell as a plain number, under each decimal mark with which it makes sense."""
    readings, cell = {}, cell.removeprefix("=").strip("'\"")  # two ways to keep a spreadsheet from changing a cell
    for mark, other in ((".", ","), (",", ".")):
        if grouped := _GROUPED[mark].fullmatch(cell):
            readings[mark] = cell.replace(grouped[1], "").replace(mark, ".")
        elif other not in cell and is_number(cell.replace(mark, ".")):
            readings[mark] = cell.replace(mark, ".")
    return readings
