"""NimbleSM decks, read as a study's keys."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from dynsc_hpc.errors import suggestion
from dynsc_hpc.study.decks.nimblesm_lines import KEYS, DeckLine, split_line, to_value
from dynsc_hpc.study.keys import Keys, block_key
from dynsc_hpc.study.solid_config import CONDITIONS
from dynsc_hpc.study.values import in_range, to_choice
from dynsc_hpc.text import fold, read_text, shorten, to_integer, to_number, to_path

MATERIALS = ("neohookean", "elastic")
MODULI = ("density", "bulk_modulus", "shear_modulus")
NEEDED = {
    ("model", "mesh"): "genesis input file",
    ("model", "blocks"): "element block",
    ("time", "steps"): "number of load steps",
    ("time", "step"): "final time",
}
"""The keys that have no default, and the line of a deck that gives each."""

_UNSUPPORTED = re.compile(r"contact|microscale|\buq\b|\brve\b|periodic_rve|prescribed_traction")


def looks_like_deck(text: str) -> bool:
    return any(split_line(line)[0] in KEYS for line in text.split("\n") if ":" in line)


def read_deck(path: Path, parameters: Collection[str] = ()) -> Keys:
    """The study keys that a deck gives. Its conditions and materials may name the study's `parameters`."""
    lines = _read_lines(path)
    last = {line.key: line for line in lines}  # as in NimbleSM, the last of a repeated key holds
    model: Keys = {"type": "solid"}
    if line := last.get("genesis input file"):
        model["mesh"] = str(to_path(line.value.strip("\"'"), path.parent))
    if blocks := _blocks(lines, parameters):
        model["blocks"] = blocks
    model["conditions"] = [_condition(line, parameters) for line in lines if line.key == "boundary condition"]
    time = _time(last)
    frequency = _whole(last["output frequency"], 0) if "output frequency" in last else 1
    output = {"every": frequency, "first": 1} if frequency else {"every": time.get("steps", 1)}
    return {"model": model, "time": time, "output": output}


def _read_lines(path: Path) -> list[DeckLine]:
    lines = []
    for number, text in enumerate(read_text(path).split("\n"), start=1):
        line = DeckLine(path, number, *split_line(text))
        if not line.key and not line.value:
            continue
        with line.blamed():
            if line.key not in KEYS and _UNSUPPORTED.search(line.key):
                raise ValueError(f"{shorten(line.key)} is not supported, and it would change the result.")
            if line.key not in KEYS:
                hint = suggestion(line.key[:100], KEYS)
                raise ValueError(f"expected 'key: value' with a known key, not {shorten(line.key)}. {hint}")
            if not line.value:
                raise ValueError(f"'{line.key}' needs a colon and a value.")
        lines.append(line)
    return lines


def _whole(line: DeckLine, least: int) -> int:
    with line.blamed(line.key):
        return int(in_range(to_integer(line.value), least))


def _number(line: DeckLine, above: float = -float("inf")) -> float:
    with line.blamed(line.key):
        if (number := to_number(line.value)) <= above:
            raise ValueError(f"must be greater than {above:g}, not {number:g}.")
        return number


def _time(last: dict[str, DeckLine]) -> Keys:
    time: Keys = {"start": _number(last["initial time"]) if "initial time" in last else 0.0}
    if line := last.get("number of load steps"):
        time["steps"] = _whole(line, 1)
        if line := last.get("final time"):
            time["step"] = (_number(line, above=time["start"]) - time["start"]) / time["steps"]
    if line := last.get("time integration scheme"):
        with line.blamed(line.key):
            explicit = to_choice(line.value.strip("\"'"), "explicit", "quasistatic") == "explicit"
        time["scheme"] = "verlet" if explicit else "quasistatic"
    if line := last.get("nonlinear solver relative tolerance"):
        time["tolerance"] = _number(line, above=0)
    if line := last.get("nonlinear solver maximum iterations"):
        time["max_iterations"] = _whole(line, 1)
    return time


def _blocks(lines: list[DeckLine], parameters: Collection[str]) -> Keys:
    materials = {line.value.split()[0]: line for line in lines if line.key == "material parameters"}
    folded = {fold(name): line for name, line in materials.items()}
    blocks = {}
    for line in (line for line in lines if line.key == "element block"):
        with line.blamed(line.key):
            if len(words := line.value.rsplit(maxsplit=1)) != 2:
                raise ValueError("expected a block and its material, as in 'block_1 material_1'.")
            block, name = words
            if (material := materials.get(name) or folded.get(fold(name))) is None:
                hint = suggestion(name, materials)
                raise ValueError(f"no 'material parameters' line defines {shorten(name)}. {hint}")
        blocks[block_key(block)] = _material(material, parameters)
    return blocks


def _material(line: DeckLine, parameters: Collection[str]) -> Keys:
    words = line.value.split()[1:]
    with line.blamed(line.key):
        if not words or fold(words[0]) not in MATERIALS:
            name = words[0] if words else ""
            raise ValueError(f"the material {shorten(name)} is not supported. {suggestion(name, MATERIALS)}")
        block: dict[str, Any] = {"material": fold(words[0])}
        for word, value in zip(words[1::2], [*words[2::2], ""], strict=False):
            key = to_choice(word, *MODULI)
            if key in block or not value:
                raise ValueError(f"give {key} once, with a number after it.")
            block[key] = value if value in parameters else to_number(value)
            if value not in parameters and block[key] <= 0:
                raise ValueError(f"{key} must be positive, not {value}.")
        if missing := [key for key in MODULI if key not in block]:
            raise ValueError(f"{missing[0]} is missing. Add it, with its value.")
    return block


def _condition(line: DeckLine, parameters: Collection[str]) -> Keys:
    words = line.value.split(maxsplit=3)
    with line.blamed(line.key):
        if _UNSUPPORTED.fullmatch(fold(words[0])):
            raise ValueError(f"'{words[0]}' is not supported, and it would change the result.")
        kind = to_choice(words[0], *CONDITIONS)
        if len(words) < 4:
            raise ValueError(f"expected a node set, a component and a value, as in '{kind} nodelist_1 x 0.0'.")
        component = to_choice(words[2], "x", "y", "z")
        value = to_value(line, words[3], parameters)
    return {"kind": kind, "nodeset": words[1], "components": component, "value": value}
