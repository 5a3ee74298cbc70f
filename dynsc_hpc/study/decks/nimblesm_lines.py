"""The syntax of one line of a NimbleSM deck."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from dynsc_hpc.errors import InputError, suggestion
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.syntax import TOKEN
from dynsc_hpc.text import fold, is_number, shorten, to_number

KEYS = (
    "genesis input file",
    "exodus output file",
    "initial time",
    "final time",
    "number of load steps",
    "output frequency",
    "output fields",
    "time integration scheme",
    "nonlinear solver relative tolerance",
    "nonlinear solver maximum iterations",
    "material parameters",
    "element block",
    "boundary condition",
    "use two level mesh decomposition",
    "write timing data file",
)
_WORDS = {"e": repr(math.e), "tau": repr(math.tau), "true": "1", "false": "0", **{v: v for v in "xyzt"}}

# Inside one pair of brackets, with "a" for an operand and "e" for a number such as 1e-3.
_MISREAD = {
    r"(?<![ae])-[ae]\^": "-a^b as (-a)^b",
    r"[ae][-+][-+*/^ae]*%|%[ae^]*[-+*/]": "% after every other operator",
    r"[ae]-[*/^ae]*([*/^][-e]|e[*/^])": "a - b*1e-3 as (a - b)*1e-3, and a - b*-c as (a - b)*-c",
}


class DeckLine(NamedTuple):
    path: Path
    number: int
    key: str
    value: str

    @contextmanager
    def blamed(self, key: str = "") -> Iterator[None]:
        """Report a bad value as this line's."""
        try:
            yield
        except (ValueError, InputError) as error:
            raise InputError(f"{self.path}, line {self.number}: {key + ': ' if key else ''}{error}") from None


def split_line(text: str) -> tuple[str, str]:
    """The key in lower case and the value, without any comment. Both are "" for an empty line."""
    key, _, value = text.partition("#")[0].partition(":")
    return " ".join(fold(key).split()), re.sub("[“”„]", '"', value.strip())


def to_value(line: DeckLine, written: str, parameters: Collection[str]) -> float | str:
    """A condition's value as a study writes it. NimbleSM's own names hold in any letter case."""
    quoted = re.fullmatch(r"\"([^\"]*)\"|'([^']*)'", written)
    text = (quoted[1] or quoted[2] or "") if quoted else written
    if is_number(text) or not (quoted or text in parameters):
        try:
            return to_number(text)
        except ValueError as error:
            raise ValueError(f'{error} An expression goes in one pair of quotes, as in "0.01 * t".') from None
    expression = Expression(text)
    names = expression.names - set(parameters)
    if unknown := sorted(name for name in names if name.lower() not in _WORDS):
        hint = suggestion(unknown[0], [*"xyzt", *parameters])
        raise ValueError(f"{shorten(unknown[0])} is not x, y, z, t or one of the study's [parameters]. {hint}")
    if misreading := _misreading(text):
        logging.getLogger("dynsc_hpc").warning(
            "%s, line %d: %s is read by the usual rules, but NimbleSM reads %s. Add brackets to settle it.",
            *(line.path, line.number, shorten(text), misreading),
        )
    return TOKEN.sub(lambda token: _WORDS[token[0].lower()] if token[0] in names else token[0], text).strip()


def _misreading(text: str) -> str | None:
    """How NimbleSM would group a valid expression, if that is not as mathematics does."""
    shape = "".join(
        ("e" if "-" in token else "a") if token[-1].isalnum() or token[-1] in "._" else token
        for token in TOKEN.findall(text)
    )
    groups: list[str] = []
    while "(" in shape:
        groups += re.findall(r"\(([^()]*)\)", shape)
        shape = re.sub(r"a?\([^()]*\)", "a", shape)
    joined = ",".join([*groups, shape])
    return next((words for pattern, words in _MISREAD.items() if re.search(pattern, joined)), None)
