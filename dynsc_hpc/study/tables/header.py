"""A table's header: finding it, the columns that it names, and the units in it or under it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dynsc_hpc.errors import InputError, suggestion
from dynsc_hpc.study.tables.cells import is_missing, looks_numeric
from dynsc_hpc.text import fold

HEADER_LINES = 100
"""The header lies within so many lines that are not empty."""

_ONE_UNIT = (
    r"(?:[pnuµμmcdhkMGT]?(?:m|g|s|Pa|N|J|W|K|V|A|Hz|mol|[Ll]|M|bar|eV|Ω|F|C|rad|t)|°[CFK]?|deg[CF]?|%|min|h|hr|sec|d"
    r"|days?|yr|years?|in|ft|lbf?|[kM]?psi|ksi|rpm|ppm)(?:\^?-?\d|[²³]|⁻[¹²³])?"
)
_UNIT = re.compile(rf"(?:1\s?/\s?)?{_ONE_UNIT}(?:\s?[/*·. ]\s?{_ONE_UNIT}){{0,5}}")
_HOLDS_A_NUMBER = re.compile(r"^[+-]?[.,]?\d(?!/)|\d[.,]?\d|[ ~<>=]\d(?!/)")
_BRACKETED = re.compile(r"\[.*\]|\(.*\)")
_NAME_AND_UNIT = re.compile(r"(\w+)(?: ?(?:\[.*\]|\(.*\))|(?: in | ?/ ?|, ?)(.+))")


class Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]
    columns: list[int]
    """The place of each column that was asked for."""


Reading = tuple[int, dict[str, list[str]]]
"""A line's number, and its cells under each delimiter that it may have, the likeliest first."""


def find_header(place: str, readings: Iterable[Reading], names: Sequence[str], numeric: int) -> Header:
    """The last line that holds every name before the numbers start: a title may mention the names too.

    The first `numeric` names are columns of numbers. `place` names the file in a message.
    """
    header, nearest, best = None, [""], (-1, 0)
    for line, splits in readings:
        if header and _has_numbers(splits.get(header.delimiter, []), header.columns[:numeric]):
            break
        for delimiter, cells in splits.items():
            found = [_columns_named(cells, name, names) for name in names]
            if all(found):
                header = Header(line, delimiter, cells, [columns[0] for columns in found])
                break
            words = sum(bool(cell) and not looks_numeric(cell) for cell in cells)
            if (score := (sum(map(bool, found)), words if delimiter != " " else min(words, 1))) > best:
                nearest, best = cells, score
    if header is None:
        missing = next((name for name in names if not _columns_named(nearest, name, names)), "")
        others = [cell[:60] for cell in nearest if cell and cell not in names and not looks_numeric(cell)]
        hint = f" {suggestion(missing, others)}".replace("Choose from:", "It has:") if others else ""
        raise MissingHeader(f"{place} has no column '{missing}'. Its header must name: {', '.join(names)}.{hint}")
    for name in names:
        if len(columns := _columns_named(header.cells, name, names)) > 1:
            first, second = (header.cells[column] for column in columns[:2])
            spelt = "" if first == second else f", as '{first}' and '{second}'"
            raise InputError(f"{place}, line {header.line}: two columns are named '{name}'{spelt}. Rename one.")
    return header


class MissingHeader(InputError):
    """No line names all the columns."""


def _has_numbers(cells: list[str], columns: Sequence[int]) -> bool:
    return any(column < len(cells) and looks_numeric(cells[column]) for column in columns)


def _columns_named(cells: list[str], name: str, names: Sequence[str]) -> list[int]:
    """The columns that match `name` best: as written or else with a unit, in its letter case or else in any."""
    for spelt in (cells, [_without_unit(cell, names) for cell in cells]):
        exact = [column for column, cell in enumerate(spelt) if cell == name]
        if found := exact or [k for k, cell in enumerate(spelt) if fold(cell) == fold(name) and cell not in names]:
            return found
    return []


def _without_unit(cell: str, names: Sequence[str]) -> str:
    """The name in `E (GPa)`, `E [GPa]`, `E in GPa` or `E / GPa`. A ratio of two columns, as `k/m`, stays whole."""
    cell = " ".join(cell.strip("*`").split())
    found = _NAME_AND_UNIT.fullmatch(cell)
    if found and (found[2] is None or (_UNIT.fullmatch(found[2]) and found[2] not in names)):
        return found[1]
    return cell


def is_unit(cell: str) -> bool:
    """Whether `cell` is a common unit, or stands in brackets as units do."""
    return bool(_UNIT.fullmatch(cell) or (_BRACKETED.fullmatch(cell) and not looks_numeric(cell[1:-1].strip("1"))))


def may_be_units(cells: Sequence[str]) -> bool:
    """Whether these cells, under the names of columns of numbers, go on with the header and are no faulty sample."""
    if any(map(is_unit, cells)):
        cells = [cell for cell in cells if cell != "1" and not is_unit(cell)]  # 1 is the unit of a pure number
    elif not any(cells):
        return False
    return not any(_HOLDS_A_NUMBER.search(cell) or is_missing(cell) for cell in cells)
