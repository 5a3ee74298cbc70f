"""A table of two columns, such as an amplitude in time, with or without a header."""

from __future__ import annotations

import csv
import re
from pathlib import Path

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.study.tables.cells import BadCell, to_numbers
from dynsc_hpc.text import read_text, shorten

MAX_CURVE_BYTES = 5_000_000
MAX_CURVE_POINTS = 100_000
_DELIMITERS = (";", "\t", "|", ",", " ")
_NUMERIC = re.compile(r"[+\-−]?[.,]?\d[\d.,'’ ]*([eEdD][+\-−]?\d+)?")
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|\*\*|//|```)")  # not a spreadsheet's #N/A or #REF!


def _cells(line: str, delimiter: str) -> list[str]:
    text = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        cells = [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells[1:] if cells and not cells[0] and len(cells) > 2 else cells


def _is_row(cells: list[str]) -> bool:
    return len(cells) > 1 and all(_NUMERIC.fullmatch(cell) for cell in cells[:2])


def read_curve(path: Path) -> Floats:
    """The points, (rows, 2). Titles, headers and comments above them are skipped, and so is a column of row numbers."""
    numbered = enumerate(read_text(path, MAX_CURVE_BYTES).split("\n"), start=1)
    lines = [(number, line) for number, line in numbered if line.strip(' \t,;|"') and not _COMMENT.match(line)]
    starts = ((k, mark) for k, (_, line) in enumerate(lines) for mark in _DELIMITERS if _is_row(_cells(line, mark)))
    first, delimiter = next(starts, (len(lines), ""))
    if not delimiter:
        raise InputError(f"{path} has no row of two numbers. Write one point a line, as in 0.5, 120.")
    if len(lines) - first > MAX_CURVE_POINTS:
        raise InputError(f"{path} has {len(lines) - first:,} rows, and the limit is {MAX_CURVE_POINTS:,}. Thin it out.")
    if delimiter == "," and all(len(_cells(line, " ")) == 2 and ", " not in line for _, line in lines[first:]):
        delimiter = " "  # the commas are decimal marks
    above = _cells(lines[first - 1][1], delimiter) if first else []
    if len(above) <= 2 and any(_NUMERIC.fullmatch(cell) for cell in above):
        first -= 1  # it is a damaged row, and no header
    lines = lines[first:]
    rows = [_cells(line, delimiter) for _, line in lines]
    if len(rows) > 2 and any([row[0] for row in rows] == [str(k + base) for k in range(len(rows))] for base in (0, 1)):
        rows = [row[1:] for row in rows] if len(above) == 2 and all(len(row) == 3 for row in rows) else rows
    for (number, line), row in zip(lines, rows, strict=True):
        if len(row) != 2:
            commas = " With decimal commas, put semicolons between cells." if delimiter == "," else ""
            raise InputError(f"{path}, line {number}: expected two numbers, not {shorten(line.strip())}.{commas}")
    try:
        points = to_numbers([cell for row in rows for cell in row], delimiter).reshape(-1, 2)
    except BadCell as error:
        raise InputError(f"{path}, line {lines[error.index // 2][0]}: {error}") from None
    for (number, _), earlier, later in zip(lines[1:], points[:, 0], points[1:, 0], strict=False):
        if later < earlier:
            raise InputError(f"{path}, line {number}: the first column must rise, but {later:g} follows {earlier:g}.")
    return points
