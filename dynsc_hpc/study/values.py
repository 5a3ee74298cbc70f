"""The kinds of value that a study's keys take, each read as people type it."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo, model_validator

from dynsc_hpc.errors import InputError, suggestion
from dynsc_hpc.registry import Registry
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.syntax import NAME
from dynsc_hpc.text import UNSIGNED_NUMBER, fold, shorten, to_integer, to_number, to_path

T = TypeVar("T")

MAX_COUNT = 10**15
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class BadKey(ValueError):
    """A problem with `key`, which lies inside the table that is being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Section(BaseModel):
    """A table of the study file. Its attributes are the table's keys."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, validate_default=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _read(cls, given: Any, info: ValidationInfo) -> Any:
        return given if isinstance(given, cls) else cls.from_written(given, info)

    @classmethod
    def from_written(cls, given: Any, info: ValidationInfo) -> Mapping[str, Any]:
        """The attributes' values, from the section as the file writes it."""
        return known_keys(given, [name for name, field in cls.model_fields.items() if not field.exclude])

    def written(self) -> Any:
        """The section as the file writes it: the inverse of `from_written`."""
        fields = type(self).model_fields
        return {key: plain(value) for key, value in self if value is not None and not fields[key].exclude}


def plain(value: Any) -> Any:
    """`value` in the types that TOML has."""
    if isinstance(value, Section):
        return value.written()
    if isinstance(value, Expression):
        return value.tree if isinstance(value.tree, float) else value.text
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def to_table(given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise ValueError(f"expected a table of keys, not {shorten(given)}.")
    return given


def known_keys(given: Any, keys: list[str]) -> Mapping[str, Any]:
    for key in to_table(given):
        if key not in keys:
            raise BadKey(key, f"unknown key. {suggestion(key, keys)}")
    return given


def to_choice(given: Any, *choices: str) -> str:
    """One of `choices`, whatever the letter case, hyphens and underscores."""
    for choice in choices:
        if re.sub(r"[-_ ]", "", fold(str(given))) == re.sub(r"[-_ ]", "", choice):
            return choice
    raise ValueError(f"{shorten(given)} is not a choice here. {suggestion(str(given), choices)}")


def one_of(*choices: str) -> BeforeValidator:
    return BeforeValidator(lambda given: to_choice(given, *choices))


def named_in(registry: Registry) -> BeforeValidator:
    """One of the names that `registry` knows when the study is read, as its class spells it."""
    return BeforeValidator(lambda given: registry.find(to_choice(given, *registry.names())).name)


def word_or(word: str, convert: Callable[[Any], Any]) -> BeforeValidator:
    def read(given: Any) -> Any:
        try:
            return word if fold(str(given)) == word else convert(given)
        except ValueError as error:
            raise ValueError(f'{error} It may also be "{word}".') from None

    return BeforeValidator(read)


def within(low: float, high: float = MAX_COUNT) -> AfterValidator:
    return AfterValidator(lambda value: in_range(value, low, high))


def in_range(value: Any, low: float, high: float = MAX_COUNT) -> Any:
    if value < low:
        raise ValueError(f"must be at least {low:,}, not {value:,}.")
    if value > high:
        raise ValueError(f"must be at most {high:,}, not {value:,}.")
    return value


def to_whole(given: Any) -> int:
    return int(in_range(to_integer(given), 0))


def to_flag(given: Any) -> bool:
    if fold(str(given)) not in _FLAGS:
        raise ValueError(f"expected true or false, not {shorten(given)}.")
    return _FLAGS[fold(str(given))]


def to_list(given: Any) -> Any:
    """A list as it is, and a single value as a list of one."""
    if isinstance(given, Mapping):
        raise ValueError("expected a list in square brackets, not a table.")
    return list(given) if isinstance(given, list | tuple | np.ndarray) else [given]


def to_name(given: Any) -> str:
    name = str(given).strip()
    if not re.fullmatch(NAME, name) or name.lower() == "pi":
        raise ValueError(f"{shorten(given)} cannot be a name. Use letters, digits and _, no digit first, and not 'pi'.")
    return name


def locate(given: Any, info: ValidationInfo, folder: bool = False) -> Path:
    """An absolute path, to a file or a folder that exists unless the context says not to look."""
    if not isinstance(given, str | Path) or not str(given).strip():
        raise ValueError(f"expected a path in quotes, not {shorten(given)}.")
    context = info.context or {}
    path = to_path(str(given), context.get("source", Path("study")).parent)
    if not context.get("check_files", True):
        return path
    try:
        if path.is_dir() if folder else path.is_file():
            return path.resolve() if folder else path.parent.resolve() / path.name
        neighbours = [other.name for other in path.parent.glob(f"*{path.suffix}")]
    except (OSError, ValueError) as error:
        raise ValueError(f"{shorten(str(path))} cannot be reached: {error}.") from None
    hint = suggestion(path.name, neighbours) if neighbours else "Paths are relative to the file that names them."
    raise ValueError(f"there is no {'folder' if folder else 'file'} {path}. {hint}")


def _to_expression(given: Any) -> Expression:
    try:
        expression = given if isinstance(given, Expression) else Expression(given)
    except InputError as error:
        raise ValueError(str(error)) from None
    if expression.constant is not None and not np.isfinite(expression.constant):
        raise ValueError(f"{shorten(expression.text)} is not a finite number.")
    return expression


def _positive(value: float | Expression) -> float | Expression:
    number = value.constant if isinstance(value, Expression) else value
    if number is not None and number <= 0:
        raise ValueError(f"must be positive, not {number:g}.")
    return value


def _to_key(given: Any) -> int | str:
    return given.strip() if isinstance(given, str) and not given.strip().isdecimal() else to_whole(given)


def _to_bytes(given: Any) -> int:
    sized = re.fullmatch(rf"({UNSIGNED_NUMBER})\s*(?:([kmgt])(i?))?b?", fold(str(given)))
    if not sized:
        raise ValueError(f'expected a number of bytes or a size such as "500 MB", not {shorten(given)}.')
    unit = (1024 if sized[3] else 1000) ** " kmgt".index(sized[2] or " ")
    return int(min(to_number(sized[1]) * unit, 1e300))


def _to_text(given: Any) -> str:
    if isinstance(given, Mapping | list):
        raise ValueError(f"expected text in quotes, not {shorten(given)}.")
    return str(given)


Text = Annotated[str, BeforeValidator(_to_text)]
Name = Annotated[str, BeforeValidator(to_name)]
Flag = Annotated[bool, BeforeValidator(to_flag)]
Number = Annotated[float, BeforeValidator(to_number)]
Positive = Annotated[Number, AfterValidator(_positive)]
NonNegative = Annotated[Number, within(0, np.inf)]
Fraction = Annotated[Number, within(0, 1)]
Integer = Annotated[int, BeforeValidator(to_integer)]
Whole = Annotated[Integer, within(0)]
Count = Annotated[Integer, within(1)]
Bytes = Annotated[int, BeforeValidator(_to_bytes), within(1)]
Key = Annotated[int | str, BeforeValidator(_to_key)]
"""An id or a name."""
Formula = Annotated[Expression, BeforeValidator(_to_expression)]
PositiveFormula = Annotated[Formula, AfterValidator(_positive)]
File = Annotated[Path, BeforeValidator(lambda given, info: locate(given, info))]
Folder = Annotated[Path, BeforeValidator(lambda given, info: locate(given, info, folder=True))]
Many = Annotated[tuple[T, ...], BeforeValidator(to_list)]
