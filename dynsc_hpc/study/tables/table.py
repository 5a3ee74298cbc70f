"""Tables of samples, runs and amplitudes, as spreadsheets and other programs save them."""

from __future__ import annotations

import csv
import itertools
import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.study.tables.cells import BadCell, looks_numeric, to_numbers
from dynsc_hpc.study.tables.header import Header, MissingHeader, find_header
from dynsc_hpc.study.tables.rows import Row, data_rows, warn_left_out
from dynsc_hpc.study.tables.summaries import is_extreme, may_name_a_sample, statistic_in
from dynsc_hpc.study.tables.text_table import TextTable
from dynsc_hpc.study.tables.workbook import UNSAVED, Sheet, is_workbook, read_sheets
from dynsc_hpc.text import fold, is_number

_EXACTLY = 1e-9  # a row with no label must be a sum to this many digits to be called one
_FEWEST_SUMMED = 3
_PROBED_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Table:
    numbers: Floats  # (rows, columns), in the order asked for
    texts: dict[str, list[str]]
    lines: list[int]
    """The line of each row in the file."""


def read_table(path: Path | str, numbers: Sequence[str], texts: Sequence[str] = ()) -> Table:
    """The named columns, wherever they stand. Other columns, titles, comments and empty rows are skipped."""
    names = [*numbers, *texts]
    source, header = _choose(path, lambda source: find_header(source.place, source.readings(), names, len(numbers)))
    return _read(source, source.settle(header), numbers, texts)


def read_columns(path: Path | str, names: Sequence[str]) -> Table:
    """A table of just these columns of numbers, in this order. Its header may call them anything, or be absent.

    A column whose header is the first of `names`, or that name's first letter, comes first wherever it stands.
    """
    source, header = _choose(path, lambda source: _first_numbers(source, names))
    return _read(source, header, names, ())


def _choose(path: Path | str, find: Callable[[TextTable | Sheet], Header]) -> tuple[TextTable | Sheet, Header]:
    """The text file, or the one sheet of a workbook, in which `find` finds a header."""
    found, failures = [], []
    for source in read_sheets(path) if is_workbook(path) else [TextTable(path)]:
        try:
            found.append((source, find(source)))
        except MissingHeader as failure:
            failures.append(str(failure))
        except csv.Error as error:
            raise InputError(f"{source.place} is not a table: {error}.") from None
    if not found:
        raise InputError("\n".join(failures[:3]) or f"{path} has no visible sheet. Show the one with the table.")
    if len(found) > 1:
        raise InputError(f"{found[0][0].place} and {found[1][0].place} both hold the table. Hide or remove one.")
    return found[0]


def _first_numbers(source: TextTable | Sheet, names: Sequence[str]) -> Header:
    """A header made up for the first row of numbers. A column of row numbers under an empty name is passed over."""
    above: dict[str, list[str]] = {}
    before = 0
    for line, splits in source.readings():
        for delimiter, cells in splits.items():
            columns = [column for column, cell in enumerate(cells) if cell]
            numeric = [column for column in columns if looks_numeric(cells[column])]
            titles = above.get(delimiter, [])
            if len(numeric) == len(names) + 1 and titles and (titles[0] == "" or len(titles) == len(cells) - 1):
                numeric = numeric[1:]
            elif numeric and len(numeric) == len(columns) != len(names) and len(numeric) > 1:
                raise InputError(
                    f"{source.place}, line {line}: {len(numeric)} numbers. Keep just the columns {', '.join(names)}."
                )
            if len(numeric) == len(names) and (numeric[0] == columns[0] or len(titles) >= len(cells) - 1 > 0):
                titles = ([""] * len(cells) + titles)[-len(cells) :] if len(titles) <= len(cells) else titles
                leads = [k for k in numeric if fold(re.split(r"\W", titles[k])[0]) in (names[0], names[0][0])]
                return Header(before, delimiter, titles, sorted(numeric, key=lambda column: column not in leads))
        if any(len(cells) > 1 and any(map(looks_numeric, cells)) for key, cells in splits.items() if key != " "):
            continue  # a faulty row, which is refused once the columns are known
        above, before = splits, line
    raise MissingHeader(f"{source.place} has no rows of {len(names)} numbers. Give the columns {', '.join(names)}.")


def _read(source: TextTable | Sheet, header: Header, numbers: Sequence[str], texts: Sequence[str]) -> Table:
    place, count, names = source.place, len(numbers), [*numbers, *texts]
    rows = data_rows(place, header, count, source.rows(header))
    if broken := [row for row in rows if row.summary and not (all(row.cells) and _is_numeric(row, count))]:
        warn_left_out(place, [row.line for row in broken], f"'{broken[0].summary}' marks a summary")
        rows = [row for row in rows if row not in broken]
    if not rows:
        raise InputError(f"{place} has no rows under its header on line {header.line}. Add some.")
    for row in rows:
        if "" in row.cells:
            name = names[row.cells.index("")]
            raise InputError(f"{place}, line {row.line}: the column '{name}' is empty. Fill it, or remove the row.")
        if UNSAVED in row.cells:
            raise InputError(
                f"{place}, line {row.line}: the formula in the column '{names[row.cells.index(UNSAVED)]}' has no "
                "saved value. Open the workbook in a spreadsheet, and save it."
            )

    def locate(index: int) -> str:
        return f"{place}, line {rows[index // count].line}, column '{numbers[index % count]}'"

    others = (cell for _, cells in itertools.islice(source.rows(header), _PROBED_ROWS) for cell in cells)
    try:
        values, doubt = to_numbers([cell for row in rows for cell in row.cells[:count]], header.delimiter, others)
    except BadCell as error:
        raise InputError(f"{locate(error.index)}: {error}") from None
    if doubt:
        logging.getLogger("dynsc_hpc").warning(f"{locate(doubt.index)}: {doubt}")
    values = values.reshape(len(rows), count)
    kept = _without_summaries(place, rows, values) if count else list(range(len(rows)))
    columns = {name: [rows[k].cells[count + column] for k in kept] for column, name in enumerate(texts)}
    return Table(values[kept], columns, [rows[k].line for k in kept])


def _is_numeric(row: Row, count: int) -> bool:
    return all(map(looks_numeric, row.cells[:count]))


def _without_summaries(place: str, rows: list[Row], values: Floats) -> list[int]:
    """The indices of the rows that are data. A row that is called a summary, and does not add up, is refused."""
    plain = [k for k, row in enumerate(rows) if not row.summary]
    data, summaries = values[plain], set()
    for k, row in enumerate(rows):
        if not row.summary:
            continue
        if statistic_in(values[k], data):
            summaries.add(k)
        elif not (is_extreme(row.summary) or (may_name_a_sample(row.summary) and len(plain) < _FEWEST_SUMMED)):
            raise InputError(
                f"{place}, line {row.line}: '{row.summary}' marks a summary of other rows. Remove the row, or if it is "
                "data, label it otherwise."
            )
    if summaries:
        lines = [rows[k].line for k in sorted(summaries)]
        warn_left_out(place, lines, f"'{rows[min(summaries)].summary}' marks a summary of the other rows")
    if len(plain) > _FEWEST_SUMMED and _is_unnamed_summary(place, [rows[k] for k in plain], data):
        summaries.add(plain[-1])
    return [k for k in range(len(rows)) if k not in summaries]


def _is_unnamed_summary(place: str, rows: list[Row], values: Floats) -> bool:
    """Whether the last row sums up the others under no label, or an unknown one. In doubt it stays, with a warning."""
    last, labels = rows[-1], [row.label for row in rows[:-1]]
    stands_out = all(labels) and (not last.label or (all(map(is_number, labels)) and not is_number(last.label)))
    statistic = statistic_in(values[-1], values[:-1]) if stands_out else statistic_in(values[-1], values[:-1], _EXACTLY)
    if stands_out and statistic in ("sum", "spread"):
        warn_left_out(place, [last.line], f"it is labelled unlike the other rows, and holds their {statistic}")
        return True
    if values[-1].all() and ((statistic == "sum" and not last.label) or (statistic == "mean" and stands_out)):
        logging.getLogger("dynsc_hpc").warning(
            f"{place}, line {last.line} holds the {statistic} of the rows above it. It is read as data: "
            "remove it if it is a summary."
        )
    return False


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
