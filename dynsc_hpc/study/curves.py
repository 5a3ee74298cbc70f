"""Curves that a study gives point by point: a load's amplitude in time, or a hardening curve."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, ValidationInfo

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.tables.table import read_columns
from dynsc_hpc.study.values import Formula, locate
from dynsc_hpc.text import shorten

MAX_POINTS = 100_000


def _read_points(path: Path) -> Any:
    table = read_columns(path, ["time", "value"])
    if len(table.numbers) > MAX_POINTS:
        raise InputError(f"{path} has {len(table.numbers):,} rows, and the limit is {MAX_POINTS:,}. Thin it out.")
    for line, (earlier, later) in zip(table.lines[1:], pairwise(table.numbers[:, 0]), strict=True):
        if later < earlier:
            raise InputError(f"{path}, line {line}: the first column must rise, but {later:g} follows {earlier:g}.")
    return table.numbers.tolist()


def _to_points(given: Any, info: ValidationInfo) -> Any:
    """A file's points are taken into the study, so that a result does not depend on the file afterwards."""
    if isinstance(given, str | Path):
        try:
            return _read_points(locate(given, info))
        except InputError as error:
            raise ValueError(str(error)) from None
    rows = [] if isinstance(given, Mapping) or not hasattr(given, "__len__") else list(given)
    if not rows or not all(hasattr(row, "__len__") and not isinstance(row, str) and len(row) == 2 for row in rows):
        raise ValueError(f"expected pairs, as in [[0, 0], [1, 2.5]], or a table's path, not {shorten(given)}.")
    return [list(row) for row in rows]


def _rising(points: tuple[tuple[Expression, Expression], ...]) -> tuple[tuple[Expression, Expression], ...]:
    known = [first.constant for first, _ in points if first.constant is not None]
    for earlier, later in pairwise(known):
        if later < earlier:
            raise ValueError(f"the first number of each pair must rise, but {later:g} follows {earlier:g}.")
    return points


Curve = Annotated[tuple[tuple[Formula, Formula], ...], BeforeValidator(_to_points), AfterValidator(_rising)]
"""Pairs whose first entries do not fall. Any entry may hold parameters."""
Amplitude = Curve
"""Times and factors. It is linear between its points, and holds its end values."""
