"""Tables of samples and runs, as spreadsheets and other programs save them."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError, suggestion
from dynsc_hpc.study.tables.cells import BadCell, to_numbers
from dynsc_hpc.study.text import fold, is_number, read_text

MAX_TABLE_BYTES = 100_000_000
MAX_LINE_LENGTH = 100_000
HEADER_LINES = 100
_DELIMITERS = (";", "\t", ",", "|", " ")
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|#+\s*([,;\t]|$))")  # not a spreadsheet's #N/A, #REF! or ####


@dataclass(frozen=True, eq=False)
class Table:
    numbers: Floats  # (rows, columns), in the order asked for
    texts: dict[str, list[str]]


class _Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]
    columns: list[int]  # of the names asked for


def read_table(path: Path | str, numbers: Sequence[str], texts: Sequence[str] = ()) -> Table:
    """The named columns, wherever they stand. Other columns, titles, comments and empty rows are skipped."""
    text = read_text(path, MAX_TABLE_BYTES)
    names = [*numbers, *texts]
    header = _find_header(path, text, names, len(numbers))
    lines, cells = [], []
    for line, row in _rows(path, text, header):
        lines.append(line)
        cells += [row[column] if column < len(row) else "" for column in header.columns]
        if "" in (wanted := cells[len(cells) - len(names) :]):
            name = names[wanted.index("")]
            raise InputError(f"{path}, line {line}: the column '{name}' is empty. Fill it, or remove the row.")
    if not lines:
        raise InputError(f"{path} has no rows under its header on line {header.line}. Add some.")
    grid = np.array(cells, dtype=object).reshape(len(lines), len(names))
    try:
        values = to_numbers(grid[:, : len(numbers)].ravel().tolist(), header.delimiter)
    except BadCell as error:
        row_index, column = divmod(error.index, len(numbers))
        raise InputError(f"{path}, line {lines[row_index]}, column '{numbers[column]}': {error}") from None
    columns = {name: grid[:, len(numbers) + index].tolist() for index, name in enumerate(texts)}
    return Table(values.reshape(len(lines), len(numbers)), columns)


def _lines(path: Path | str, text: str) -> Iterator[tuple[int, str]]:
    for number, found in enumerate(re.finditer(r"(?m)^.*\n?", text), start=1):
        if len(line := found[0]) > MAX_LINE_LENGTH:
            raise InputError(f"{path}, line {number}: {len(line):,} characters; the limit is {MAX_LINE_LENGTH:,}.")
        yield number, line


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        yield [cell.strip() for cell in row]


def _split(line: str, delimiter: str) -> list[str]:
    """The cells of a line that may be a header. Dakota starts its header with %, and NumPy with #."""
    return next(_reader([re.sub(r"^ *[%#]+", "", line)], delimiter), [])


def _matches(cells: list[str], name: str, names: Sequence[str]) -> list[int]:
    """The columns spelt exactly as `name`, or else those that differ from it in letter case alone."""
    exact = [column for column, cell in enumerate(cells) if cell == name]
    return exact or [column for column, cell in enumerate(cells) if fold(cell) == fold(name) and cell not in names]


def _find_header(path: Path | str, text: str, names: Sequence[str], numeric: int) -> _Header:
    """The last line that holds every name before the numbers start: a title may mention them too."""
    header, nearest, best = None, [""], (-1, 0)
    filled = ((number, line) for number, line in _lines(path, text) if line.strip(" \t\n,;"))
    for number, line in itertools.islice(filled, HEADER_LINES):
        if header and _starts_rows(header, line, numeric):
            break
        for delimiter in _DELIMITERS:
            cells = _split(line, delimiter)
            found = [_matches(cells, name, names) for name in names]
            if all(found):
                header = _Header(number, delimiter, cells, [columns[0] for columns in found])
                break
            words = sum(bool(cell) and not is_number(cell.replace(",", ".")) for cell in cells)
            if (score := (sum(map(bool, found)), words if delimiter != " " else min(words, 1))) > best:
                nearest, best = cells, score
    if header is None:
        missing = next((name for name in names if not _matches(nearest, name, names)), "")
        others = [cell[:60] for cell in nearest if cell and cell not in names and not is_number(cell)]
        hint = f" Among those it has: {suggestion(missing, others)}" if others else ""
        raise InputError(f"{path} has no column '{missing}'. Its header must name: {', '.join(names)}.{hint}")
    for name in names:
        if len(_matches(header.cells, name, names)) > 1:
            raise InputError(f"{path}, line {header.line}: two columns are named '{name}'. Rename one.")
    return header


def _starts_rows(header: _Header, line: str, numeric: int) -> bool:
    cells = next(_reader([line], header.delimiter), [])
    return any(
        column < len(cells) and is_number(cells[column].replace(",", ".")) for column in header.columns[:numeric]
    )


def _rows(path: Path | str, text: str, header: _Header) -> Iterator[tuple[int, list[str]]]:
    """Each row under the header, with the line on which it ends."""
    number, width = header.line, len(header.cells)

    def body() -> Iterator[str]:
        nonlocal number
        for number, line in itertools.islice(_lines(path, text), header.line, None):  # noqa: B007
            if not _COMMENT.match(line) and line.strip(" \t\n,;"):
                yield line

    try:
        for row in _reader(body(), header.delimiter):
            if not any(row) or row == header.cells:  # files that were joined repeat their header
                continue
            # Between blanks, an empty cell leaves no trace and would shift the rest.
            if any(row[width:]) or (header.delimiter == " " and len(row) < width):
                commas = " With decimal commas, put semicolons between cells." if header.delimiter == "," else ""
                raise InputError(
                    f"{path}, line {number}: {len(row)} cells, and the header on line {header.line} has "
                    f"{width}. Give each row one cell a column.{commas}"
                )
            # A stray quote would swallow the rows after it.
            if any("\n" in cell and cell.count(header.delimiter) >= width - 1 > 0 for cell in row):
                raise csv.Error
            yield number, row
    except csv.Error:
        raise InputError(f"{path}, line {number}: a quote here or above is never closed. Close it.") from None


def write_csv(path: Path | str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write UTF-8 CSV with numbers in full. Text that a spreadsheet would run as a formula gets a ' first."""
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        for row in itertools.chain([header], rows):
            file.write(",".join(map(_cell, row)) + "\n")


def _cell(value: object) -> str:
    text = "" if value is None else str(value)
    if isinstance(value, int | float | np.number) or is_number(text):
        return text
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")):
        text = "'" + text
    # A spreadsheet may split at semicolons or tabs too, and find a formula after one.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text
