"""The sheets of an Excel workbook, as rows of text."""

from __future__ import annotations

import itertools
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.tables.header import HEADER_LINES, Header, Reading

MAX_UNPACKED_BYTES = 50_000_000
MAX_CELLS = 2_000_000
"""Over all sheets, with the empty cells and rows that lie before filled ones."""
_TAGS_A_CELL = 5
SHEET = "sheet"
"""Stands for the delimiter, which a sheet does not have."""
UNSAVED = "#UNSAVED!"
"""Stands for a formula that was saved without its value, as programs other than spreadsheets do."""
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ADVICE = "Save it as .xlsx with no password, or as CSV."


@dataclass(frozen=True)
class Sheet:
    place: str
    filled_rows: list[tuple[int, list[str]]]

    def readings(self) -> Iterator[Reading]:
        return ((number, {SHEET: cells}) for number, cells in self.filled_rows[:HEADER_LINES])

    def settle(self, header: Header) -> Header:
        return header

    def rows(self, header: Header) -> Iterator[tuple[int, list[str]]]:
        """Each row under the header. Cells to the right of the header are notes, since none can have slipped there."""
        return ((number, cells[: len(header.cells)]) for number, cells in self.filled_rows if number > header.line)


def is_workbook(path: Path | str) -> bool:
    """Whether the file is a spreadsheet's own, by its content and whatever its name."""
    with suppress(OSError, ValueError):
        if Path(path).is_file():  # a pipe can be read only once
            with Path(path).open("rb") as file:
                return file.read(len(_ZIP)) in (_ZIP, _OLD_EXCEL)
    return False


def read_sheets(path: Path | str) -> list[Sheet]:
    """The visible sheets. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        with Path(path).open("rb") as file, warnings.catch_warnings(action="ignore"):  # of styles that it lacks
            _refuse_large(path, zipfile.ZipFile(file))
            options = {"read_only": True, "keep_links": False}
            with (
                closing(openpyxl.load_workbook(file, data_only=True, **options)) as values,
                closing(openpyxl.load_workbook(file, data_only=False, **options)) as formulas,
            ):
                return list(_visible_sheets(path, values.worksheets, formulas.worksheets))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{path} cannot be read as an .xlsx workbook ({error}). {_ADVICE}") from None


def _refuse_large(path: Path | str, archive: zipfile.ZipFile) -> None:
    """Refuse a workbook past the limits before it is parsed, which takes far more time and memory than this count."""
    if (size := sum(entry.file_size for entry in archive.infolist())) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to {size:,} bytes, and the limit for a workbook is {MAX_UNPACKED_BYTES:,}. "
            "Save the table as CSV."
        )
    cells = tags = 0
    for content in (archive.read(name) for name in archive.namelist() if name.endswith(".xml")):
        cells += sum(map(content.count, (b"<c ", b"<c>", b"<c/")))
        tags += content.count(b"<")
    if cells > MAX_CELLS or tags > _TAGS_A_CELL * MAX_CELLS:
        raise _too_many_cells(path)


def _too_many_cells(path: Path | str) -> InputError:
    return InputError(f"{path} has more than {MAX_CELLS:,} cells, the limit for a workbook. Save it as CSV.")


def _visible_sheets(path: Path | str, with_values: list[Any], with_formulas: list[Any]) -> Iterator[Sheet]:
    count = 0
    for sheet, twin in zip(with_values, with_formulas, strict=True):
        if sheet.sheet_state != "visible":
            continue
        for each in (sheet, twin):
            each.reset_dimensions()  # some programs write wrong ones, which would cut the table short
        rows = []
        for number, cells, formulas in zip(itertools.count(1), sheet.iter_rows(), twin.iter_rows(values_only=True)):
            if (count := count + max(1, len(cells))) > MAX_CELLS:
                raise _too_many_cells(path)
            # A formula that gave empty text has the type of a string. One that was never worked out has none.
            row = [
                UNSAVED if cell.value is None and formula and cell.data_type == "n" else _text(cell.value)
                for cell, formula in zip(cells, formulas, strict=True)
            ]
            if any(row):
                rows.append((number, row))
        yield Sheet(f"{path}, sheet '{sheet.title}'", rows)


def _text(value: object) -> str:
    """A number gets an exponent, so that its point is never taken for a thousands separator."""
    if isinstance(value, float):
        return repr(value) if "e" in repr(value) else f"{value!r}e0"
    return "" if value is None else str(value).replace("\u00a0", " ").replace("\u2212", "-").strip()
