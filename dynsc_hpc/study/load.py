"""From a study file or a deck to a checked `Study`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.consistency import check_consistency
from dynsc_hpc.study.decks.abaqus import is_abaqus_deck
from dynsc_hpc.study.decks.nimblesm import looks_like_deck
from dynsc_hpc.study.decks.overrides import with_deck
from dynsc_hpc.study.keys import Keys, Overrides, apply_overrides, normalise, read_keys
from dynsc_hpc.study.run_steps import with_steps_of_runs
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.values import BadKey
from dynsc_hpc.text import read_text, shorten


def load_study(path: Path | str, overrides: Overrides = ()) -> Study:
    """Read a TOML study or a deck. `overrides` are "KEY=VALUE" strings, or dotted key -> value."""
    source = Path(path)
    if is_abaqus_deck(source):
        return _build({"model": {"deck": source.name}}, source, overrides, check_files=True)
    text = read_text(source)
    if source.suffix.lower() != ".toml" and looks_like_deck(text):
        return _build({"model": {"deck": source.name}}, source, overrides, check_files=True)
    return parse_study(text, source, overrides)


def parse_study(text: str, source: Path, overrides: Overrides = (), check_files: bool = True) -> Study:
    """Read a study's TOML, with paths relative to `source`. Without `check_files`, no file is touched."""
    try:
        keys = read_keys(text)
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = " in " + shorten(text.split("\n")[int(found[1]) - 1].strip()) if found else ""
        raise InputError(
            f"{source} is not valid TOML: {error}{line}. "
            "Write each key once, as key = value, with text in quotes and a point in decimals."
        ) from None
    return _build(keys, Path(source), overrides, check_files)


def _build(keys: Keys, source: Path, overrides: Overrides, check_files: bool) -> Study:
    try:
        keys = normalise(keys)
        apply_overrides(keys, overrides)
        asked = keys.get("output")
        timed = isinstance(asked, dict) and bool(asked.keys() & {"every", "first", "steps"})
        if check_files:
            keys = with_deck(keys, source)
        study = Study.model_validate(keys, context={"source": source, "check_files": check_files})
        check_consistency(study)
    except BadKey as error:
        raise InputError(f"{source}: {error.key}: {error}") from None
    except ValidationError as error:
        raise InputError(f"{source}: {_explain(error)}") from None
    return with_steps_of_runs(study) if check_files and not timed else study


def _explain(failure: ValidationError) -> str:
    """The first problem alone: later ones often follow from it."""
    first = failure.errors()[0]
    path = [str(part) for part in first["loc"] if part != "[key]"]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, BadKey):
        path.append(cause.key)
    messages = {
        "missing": "this key is needed. Add it.",
        "dict_type": f"expected a table of keys, not {shorten(first['input'])}.",
    }
    return f"{'.'.join(path)}: {cause or messages.get(first['type'], first['msg'])}"


def differences(a: Study, b: Study) -> list[str]:
    """One line for each key that differs, as in "grid.level: 1 != 2"."""
    left, right = dict(flatten(a.written())), dict(flatten(b.written()))
    if set(a.parameters) == set(b.parameters):  # their order is the column order
        left["parameters"], right["parameters"] = list(a.parameters), list(b.parameters)
    return [
        f"{key}: {_show(left.get(key))} != {_show(right.get(key))}"
        for key in left | right
        if left.get(key) != right.get(key)
    ]


def flatten(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if isinstance(value, dict) and (value or path[:-1] != ("parameters",)):
        for key, item in value.items():
            yield from flatten(item, (*path, str(key)))
    elif value != []:
        yield ".".join(path), value


def _show(value: Any) -> str:
    return "not set" if value is None else str(value).lower() if isinstance(value, bool) else repr(value)
