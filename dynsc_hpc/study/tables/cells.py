"""The numbers in a table's cells, whichever of point and comma marks their decimals."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.study.text import is_number, shorten, to_number

_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} '’])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, group in ((".", ","), (",", "."))
}


class BadCell(ValueError):
    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def to_numbers(cells: Sequence[str], delimiter: str) -> Floats:
    """The finite number in each cell. One such as 1,234 is read only if the rest of the table settles it."""
    with contextlib.suppress(ValueError):
        values = np.fromiter(map(float, cells), dtype=np.float64, count=len(cells))
        if np.isfinite(values).all() and not any("_" in cell for cell in cells):
            return values

    values = np.empty(len(cells))
    doubtful: dict[int, dict[str, str]] = {}
    marks: set[str] = set()  # the decimal marks that some cell shows beyond doubt
    for index, cell in enumerate(cells):
        reader = _readings(cell.strip("'"))
        if len(set(reader.values())) > 1:
            doubtful[index] = reader
            continue
        if len(reader) == 1:
            marks.update(reader)
        try:
            values[index] = to_number(next(iter(reader.values()), cell))
        except ValueError as error:
            raise BadCell(index, f"{error} Correct it, or remove the row.") from None

    # Semicolons stand between cells because the comma is taken.
    if not marks and delimiter == ";" and any("," in cells[index] for index in doubtful):
        marks = {","}
    for index, reader in doubtful.items():
        if "," not in marks and ("." in cells[index] or (marks and delimiter == ",")):
            values[index] = float(reader["."])
        elif marks == {","} and "," in cells[index]:
            values[index] = float(reader[","])
        else:
            raise BadCell(
                index,
                f"{shorten(cells[index])} may mean {' or '.join(reader.values())}. "
                "Save the table with decimal points and no thousands separators.",
            )
    return values


def _readings(cell: str) -> dict[str, str]:
    """The cell as a plain number, under each decimal mark with which it makes sense."""
    reader = {}
    for mark, other in ((".", ","), (",", ".")):
        if grouped := _GROUPED[mark].fullmatch(cell):
            reader[mark] = cell.replace(grouped[1], "").replace(mark, ".")
        elif other not in cell and is_number(cell.replace(mark, ".")):
            reader[mark] = cell.replace(mark, ".")
    return reader
