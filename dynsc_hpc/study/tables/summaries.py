"""Rows that sum a table up, by their labels and by their arithmetic."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.text import fold

_TOTAL = (
    r"(?:sub|zwischen|gesamt)?(?:total[es]?|sum|summe|somme|suma|soma|somma|totaal|gesamt|ergebnis)|σ|∑|合计|合計|итого"
)
_CENTRE = r"mean|average|avg|median[ae]?|mittel(?:wert)?|durchschnitt|moyenne|m[eé]dia|promedio|gemiddelde|ø|平均值?"
_SPREAD = (
    r"std|st\.? ?dev\w*(?:\.[sp])?|std\.? ?(?:dev|err)\w*|s\.?d|sem|standard (?:deviation|error)|var|variance|co?v"
    r"|stabw|standardabweichung|[eé]cart[- ]type|count|anzahl"
)
_EXTREME = r"min(?:imum)?|max(?:imum)?|(?:25|50|75)%"
_LABEL = re.compile(
    rf"(?:(?:grand|overall|column|sample|arithmetic) )?(?:{_TOTAL}|{_CENTRE}|{_SPREAD}|{_EXTREME})"
    rf"(?: values?| of \w[\w ]*| all\b[\w ]*| ?\(.*\))?[ .:=]*|\w+ (?:sub)?total"
)
ADDED_UP = re.compile(_TOTAL)
_SCENARIO = re.compile(rf"(?:{_CENTRE}|{_EXTREME})\b")
_LONGEST_LABEL = 40
_ROUNDING = 5e-3  # a summary is often shown with three digits


def summary_word(cells: Sequence[str]) -> str:
    """The cell, if any, that calls this row a total, a mean or the like. A percentile counts only as the first."""
    for column, cell in enumerate(cells):
        worded = cell[:1].isalpha() or (column == 0 and cell.endswith(("%", "∑")))
        if worded and len(cell) <= _LONGEST_LABEL and _LABEL.fullmatch(word := fold(cell)):
            return word
    return ""


def may_name_a_sample(word: str) -> bool:
    """Whether a sample could be called so, as the cases `min`, `mean` and `max` of a design are."""
    return _SCENARIO.match(word) is not None


def is_extreme(word: str) -> bool:
    return word.startswith(("min", "max"))


def statistic_in(row: Floats, data: Floats, tolerance: float = _ROUNDING) -> str:
    """The name of the statistic of the columns of `data` (rows, columns) that `row` holds, or nothing."""
    if len(data) < 2:
        return ""
    with np.errstate(all="ignore"):
        spreads = [data.std(axis=0, ddof=ddof) for ddof in (0, 1)]
        statistics = {
            "sum": [data.sum(axis=0)],
            "mean": [data.mean(axis=0)],
            "spread": [*spreads, *np.square(spreads), spreads[1] / np.sqrt(len(data))],
            "count": [np.full(len(row), len(data))],
            "quantile": list(np.quantile(data, [0, 0.25, 0.5, 0.75, 1], axis=0)),
        }
        for name, candidates in statistics.items():
            if any(np.allclose(row, candidate, rtol=tolerance, atol=0) for candidate in candidates):
                return name
    return ""
