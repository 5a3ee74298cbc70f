"""Which rows under a header are data, and which are units, comments, summaries or notes.

A row that could be a sample is never left out in silence.
"""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.tables.cells import is_missing, looks_numeric
from dynsc_hpc.study.tables.header import Header, is_unit, may_be_units
from dynsc_hpc.study.tables.summaries import ADDED_UP, summary_word
from dynsc_hpc.study.tables.text_table import is_comment
from dynsc_hpc.study.tables.workbook import SHEET
from dynsc_hpc.text import shorten

_UNIT_ROWS = 2  # one of units and one of descriptions
_LISTED = 5


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Those that were asked for, the numbers first."""
    label: str
    """The first cell, unless that is one of the numbers."""
    summary: str
    """A cell that calls the row a total, a mean or the like."""


def data_rows(place: str, header: Header, numeric: int, given: Iterable[tuple[int, list[str]]]) -> list[Row]:
    """The rows that hold data or a summary of it. The first `numeric` of the header's columns are numbers."""
    rows: list[Row] = []
    hashed: list[Row] = []
    notes: list[tuple[int, list[str]]] = []
    unit_rows, labelled = 0, 0 not in header.columns[:numeric]
    names = list(filter(None, header.cells))
    for line, cells in given:
        if not any(cells) or list(filter(None, cells)) == names:
            continue  # files that were joined repeat their header
        wanted = [cells[column] if column < len(cells) else "" for column in header.columns]
        row = Row(line, wanted, cells[0] if labelled else "", summary_word(cells))
        if is_comment(cells) and (labelled or header.delimiter != SHEET):
            if labelled and len(cells) <= len(header.cells) and all(map(looks_numeric, wanted[:numeric])):
                hashed.append(row)
        elif not rows and unit_rows < _UNIT_ROWS and may_be_units(wanted[:numeric]) and not _has_number(cells):
            unit_rows += 1
            if not any(map(is_unit, wanted[:numeric])):
                warn_left_out(place, [line], "it has no numbers, and is taken for a row of units")
        elif _is_note(cells, wanted[:numeric], header) and not row.summary:
            notes.append((line, cells))
        else:
            if not (row.summary and len(cells) < len(header.cells)):
                _check_width(place, line, len(cells), any(cells[len(header.cells) :]), header)
            rows.append(row)
    if notes:
        warn_left_out(place, [line for line, _ in notes], f"{shorten(' '.join(notes[0][1]).strip())} is a note")
    repeats = Counter(row.summary for row in rows if row.summary)
    # A word that several rows have is a kind of sample, unless it marks subtotals.
    kinds = {word for word, count in repeats.items() if count > 1 and not ADDED_UP.search(word)}
    rows = [row._replace(summary="") if row.summary in kinds else row for row in rows] if kinds else rows
    return sorted([*rows, *_labelled_with_hash(place, hashed, rows)]) if hashed else rows


def _labelled_with_hash(place: str, hashed: list[Row], plain: list[Row]) -> list[Row]:
    """Those of the whole rows that start with # which are labelled so, and were not commented out."""
    labels = [row.label for row in plain if not row.summary]
    numbered = bool(labels) and all(label.isdecimal() for label in labels)  # then #2 is the row 2, struck out
    kept = [row for row in hashed if not labels or (not numbered and re.fullmatch(r"#\d+\w?", row.label))]
    if lines := sorted({row.line for row in hashed} - {row.line for row in kept}):
        warn_left_out(place, lines, "a row that starts with # is a comment. If it is data, remove the #")
    return kept


def _has_number(cells: list[str]) -> bool:
    return any(looks_numeric(cell) and cell != "1" for cell in cells)  # 1 may be a unit


def _is_note(cells: list[str], numbers: list[str], header: Header) -> bool:
    """Whether the row is some words, with no number where one belongs and nothing in its other cells."""
    if header.delimiter != " " and numbers and numbers[0][:1].isdigit():
        return False
    if any(cell[:1].isdigit() or looks_numeric(cell) or is_missing(cell) for cell in numbers):
        return header.delimiter == " " and bool(re.fullmatch(r"\[\d+ rows x \d+ columns\]", " ".join(cells)))
    alone = sum(map(bool, cells)) == 1 or (header.delimiter == " " and len(cells) != len(header.cells))
    return alone and len(re.findall(r"[^\W\d]{2,}", " ".join(cells))) >= 2 and " " in " ".join(cells).strip()


def _check_width(place: str, line: int, count: int, spills: bool, header: Header) -> None:
    # Between blanks, an empty cell leaves no trace and would shift the rest. Dakota leaves only its last ones empty.
    short = header.delimiter == " " and count < len(header.cells) and header.cells[0] != "eval_id"
    if spills or short:
        commas = " With decimal commas, put semicolons between cells." if header.delimiter == "," else ""
        raise InputError(
            f"{place}, line {line}: {count} cells, and the header on line {header.line} has {len(header.cells)}. "
            f"Give each row one cell a column.{commas}"
        )


def warn_left_out(place: str, lines: Sequence[int], reason: str) -> None:
    listed = ", ".join(map(str, lines[:_LISTED])) + (", ..." if len(lines) > _LISTED else "")
    subject = f"line {listed} is" if len(lines) == 1 else f"lines {listed} are"
    logging.getLogger("dynsc_hpc").warning(f"{place}: {subject} left out: {reason}.")
