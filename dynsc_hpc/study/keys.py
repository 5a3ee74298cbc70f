"""A study as nested tables of unchecked values: read from TOML, overridden and merged."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.values import BadKey
from dynsc_hpc.text import UNSIGNED_NUMBER, fold, shorten

Keys: TypeAlias = dict[str, Any]
Overrides: TypeAlias = Sequence[str] | Mapping[str, Any]

MAX_NESTING = 20
_USER_NAMED = (("parameters",), ("quantities",), ("model", "blocks"), ("grid", "level"))
_PATH_KEYS = "mesh|deck|file|exact_from|runs|template|rates|forcing|graph"
_PIECE = re.compile(
    rf"""(?P<path>\b(?i:{_PATH_KEYS})[ \t]*=[ \t]*"(?!"")(?:[^"\\\n]|\\"(?=[^"\n#,}}]*")|\\\\?)*+")
    | \"\"\"(?s:.*?)(?:\"\"\"|\Z) | '''(?s:.*?)(?:'''|\Z) | "(?:[^"\\\n]|\\.)*+"? | '[^'\n]*'? | \#.*
    | [“”„](?P<curly>[^“”„"\n]*)[“”]
    | (?P<word>[\w.+-]++)(?![ \t]*=) | [\w.+-]+""",
    re.VERBOSE,
)


def read_keys(text: str) -> Keys:
    """The tables of a TOML text; else ValueError."""
    try:
        return tomllib.loads(_PIECE.sub(_mend, text) + "\n")
    except RecursionError:
        raise ValueError(f"its lists or tables nest deeper than the limit of {MAX_NESTING} levels") from None


def _mend(piece: re.Match[str]) -> str:
    """Turn what people type and TOML forbids into TOML: Windows paths, curly quotes, 1.0D+12, .5 and True."""
    if piece["path"]:
        return re.sub(r'(\\[\\"](?!$)|\\\\|\\u[0-9a-fA-F]{4})|\\', lambda found: found[1] or "\\\\", piece[0])
    if piece["curly"] is not None:
        return f'"{piece["curly"]}"'
    word = piece["word"] or ""
    if word.lower() in ("true", "false", "nan", "inf"):
        return word.lower()
    if re.fullmatch(rf"[+-]?{UNSIGNED_NUMBER}", word) and re.search(r"[dD]|(?<!\d)\.|\.(?!\d)|^[+-]?0\d", word):
        return f'"{word}"'  # quoted numbers are read later
    return piece[0]


def normalise(value: Any, path: tuple[str, ...] = ()) -> Any:
    """A copy with every key in lower case, except the names that the user chose."""
    if len(path) > MAX_NESTING:
        raise BadKey(".".join(path), f"nests deeper than the limit of {MAX_NESTING} levels.")
    if isinstance(value, list | tuple):
        return [normalise(item, (*path, str(index))) for index, item in enumerate(value)]
    if not isinstance(value, Mapping):
        return value
    table: Keys = {}
    for written, item in value.items():
        key = _spell(str(written), path)
        if key in table:
            raise BadKey(".".join((*path, key)), "is given twice, in two spellings. Keep one.")
        table[key] = normalise(item, (*path, key))
    return table


def _spell(key: str, path: tuple[str, ...]) -> str:
    if path == ("model", "blocks"):
        return block_key(key)
    return unicodedata.normalize("NFC", key).strip() if path in _USER_NAMED else fold(key)


def block_key(written: str) -> str:
    """The key in `model.blocks`: "1" for "block_1", and a name as it is."""
    return re.sub(r"(?i)^block_(?=\d+$)", "", written.strip())


def apply_overrides(keys: Keys, overrides: Overrides) -> None:
    """Set each dotted key. A value of None, or nothing after "=", removes the key."""
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(_split, overrides)
    for dotted, value in pairs:
        path: tuple[str, ...] = ()
        for part in dotted.split("."):
            path = (*path, _spell(part.strip("\"' "), path))
        holder: Any = keys
        for depth in range(1, len(path)):
            slot = _slot(holder, path[:depth])
            holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
        slot = _slot(holder, path)
        if value is not None:
            holder[slot] = normalise(value, path)
        elif isinstance(holder, list) or slot in holder:
            del holder[slot]


def _split(override: str) -> tuple[str, Any]:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        raise InputError(f"--set {shorten(override)}: expected KEY=VALUE, as in --set grid.level=2.")
    try:
        (value,) = read_keys(f"value = {text}").values()
    except ValueError:
        value = text or None
    return key, value


def _slot(holder: Any, path: tuple[str, ...]) -> Any:
    """The key or the index in `holder` that the last part of `path` names."""
    if isinstance(holder, dict):
        return path[-1]
    parent = ".".join(path[:-1])
    if not isinstance(holder, list):
        raise BadKey(".".join(path), f"{parent} is {shorten(holder)}, not a table. Set it as a whole.")
    if path[-1] not in map(str, range(len(holder))):
        raise BadKey(".".join(path), f"{parent} is a list of {len(holder)}. Give a position, counted from 0.")
    return int(path[-1])


def merge(under: Any, over: Any, path: tuple[str, ...] = ()) -> Any:
    """`over` laid on `under`, key by key. A table laid on a list changes the positions that it names."""
    if not isinstance(over, dict) or not isinstance(under, dict | list):
        return over
    merged: Any = under.copy()
    for key, value in over.items():
        slot = _slot(under, (*path, key))
        below = under.get(slot) if isinstance(under, dict) else under[slot]
        merged[slot] = merge(below, value, (*path, key))
    return merged
