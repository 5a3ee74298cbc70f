"""The header and the rows of a table that is text: CSV and its relatives, Markdown, and what R or pandas print."""

from __future__ import annotations

import csv
import itertools
import logging
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.tables.cells import looks_numeric
from dynsc_hpc.study.tables.header import HEADER_LINES, Header, Reading
from dynsc_hpc.text import read_text

MAX_TABLE_BYTES = 100_000_000
MAX_LINE_LENGTH = 100_000
_DELIMITERS = (";", "\t", ",", "|", " ")
_HASH = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|NV\b|#+\s*([,;\t]|$))")  # not a spreadsheet's #N/A, #REF! or ####
_FENCE = re.compile(r"\s*(```|~~~)")
_RULE = re.compile(r"(?=.*(---|===|\|:?-))[-=+|: \t\n]*")  # Markdown's line under a header, or a drawn border
_UNIT_AFTER_BLANK = re.compile(r"(?<!\S)(\w+) (\[[^\[\]]*\]|\([^()]*\))(?!\S)")
_PROBED_ROWS = 1000


class TextTable:
    def __init__(self, path: Path | str) -> None:
        self.place, self._text = str(path), read_text(path, MAX_TABLE_BYTES)

    def _lines(self, after: int = 0) -> Iterator[tuple[int, str]]:
        """The lines past line `after` that hold something. If that line is in a Markdown fence, only those in one."""
        fenced = only_fenced = False
        for number, found in enumerate(re.finditer(r"(?m)^.*\n?", self._text), start=1):
            if len(line := found[0]) > MAX_LINE_LENGTH:
                raise InputError(
                    f"{self.place}, line {number}: {len(line):,} characters; the limit is {MAX_LINE_LENGTH:,}."
                )
            if number > after and line[:1].isalnum():  # nearly every line, so it is spared the patterns
                if fenced or not only_fenced:
                    yield number, line
            elif _FENCE.match(line):
                fenced = not fenced
            elif number <= after:
                only_fenced = fenced
            elif line.strip(" \t\n,;") and not _RULE.fullmatch(line) and (fenced or not only_fenced):
                yield number, line

    def readings(self) -> Iterator[Reading]:
        """The first lines, each as it may be a header. Dakota starts its header with %, and NumPy with #."""
        for number, line in itertools.islice(self._lines(), HEADER_LINES):
            splits = {}
            for delimiter in _DELIMITERS:
                bare = re.sub(r"^ *[%#]+", "", line)
                if delimiter == " ":
                    bare = _UNIT_AFTER_BLANK.sub(r'"\1 \2"', bare)
                splits[delimiter] = _split(bare, delimiter)
            # A line that a delimiter leaves whole is a header of one column only if no other delimiter makes it one.
            yield number, dict(sorted(splits.items(), key=lambda item: len(item[1]) < 2))

    def settle(self, header: Header) -> Header:
        """The header as its rows show it to be: with their delimiter, and with a column for their row names."""
        body = (line for _, line in self._lines(header.line) if not _HASH.match(line))
        lines = list(itertools.islice(body, _PROBED_ROWS))
        indented = next(self._lines(header.line - 1))[1].startswith("  ")
        if len(header.cells) == 1 and lines:
            header = header._replace(delimiter=_lone_delimiter(lines, indented))
        width = len(header.cells)
        rows = [(line, _split(line, header.delimiter)) for line in lines]
        rows = [(line, cells) for line, cells in rows if any(map(looks_numeric, cells)) and cells != ["1"]]
        while rows and rows[-1][0].startswith("["):  # pandas ends with the size of what it printed
            rows.pop()
        labels = [cells[0] for _, cells in rows]
        if not rows or len(set(labels)) < len(labels) or any(len(row) != width + 1 or not row[-1] for _, row in rows):
            return header
        quoted = all(line.startswith('"') and not line.rstrip().endswith('"') for line, _ in rows)
        quoted |= all(line.startswith('"') for line, _ in rows) and header.delimiter == " "
        counted = any(labels == [str(k) for k in range(first, first + len(labels))] for first in (0, 1))
        printed = header.delimiter == " " and indented and all(label.isdecimal() for label in labels)
        named = not any(map(looks_numeric, labels)) and header.delimiter != ","
        if not (
            named or printed or (quoted and all(label.isdecimal() or not looks_numeric(label) for label in labels))
        ):
            if not counted or header.delimiter == ",":  # there the extra cell may be the half of a decimal comma
                return header
            logging.getLogger("dynsc_hpc").warning(
                f"{self.place}: each row has one cell more than the header. The first is taken for the row's number. "
                "If it is not, give every column a name."
            )
        return header._replace(cells=["", *header.cells], columns=[column + 1 for column in header.columns])

    def rows(self, header: Header) -> Iterator[tuple[int, list[str]]]:
        """Each row under the header, with the line on which it ends. A comment is a row that starts with #."""
        number, width, comments = header.line, len(header.cells), []

        def body() -> Iterator[str]:
            nonlocal number
            for number, line in self._lines(header.line):
                if "#" in line and _HASH.match(line):  # by itself, since a comment may hold a lone quote
                    comments.append((number, _split(re.sub(r"^\s*#+\s*", "#", line), header.delimiter)))
                else:
                    yield line

        try:
            for row in _reader(body(), header.delimiter):
                yield from comments
                comments.clear()
                # A stray quote would swallow the rows after it.
                if any("\n" in cell and cell.count(header.delimiter) >= width - 1 > 0 for cell in row):
                    raise csv.Error
                yield number, row
        except csv.Error:
            raise InputError(f"{self.place}, line {number}: a quote here or above is never closed. Close it.") from None
        yield from comments


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and _HASH.match(cells[0]) is not None


def _lone_delimiter(lines: list[str], indented: bool) -> str:
    """The delimiter under a header of one name, which shows none. An empty one leaves each line whole."""
    line = next((line.strip() for line in lines if re.search(r"\d", line)), "")
    if found := re.match(r'"[^"]*"([,;\t ])', line):
        return found[1]
    if line.startswith('"'):
        return ","  # the one kind of table that puts quotes around a number with a comma
    if "\t" in line or ";" in line:
        return "\t" if "\t" in line else ";"
    return " " if len(line.split()) > 1 and (indented or not looks_numeric(line)) else ""


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    for row in csv.reader(lines, delimiter=delimiter or ";", skipinitialspace=True):
        yield [cell.strip(" *`\n") if delimiter == "|" else cell.strip() for cell in row]


def _split(line: str, delimiter: str) -> list[str]:
    return next(_reader([line], delimiter), [])
