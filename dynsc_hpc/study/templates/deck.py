"""A first study of a deck: its first stiffness is uncertain, and its other values are listed, ready to be changed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.solid_config import PlacedConfig
from dynsc_hpc.study.templates.mesh import NO_TRAJECTORIES, stress_quantity
from dynsc_hpc.study.templates.toml_text import PARAMETERS, comment, guess, key, noted, quoted, sampling, uniform_around


def deck_template(deck: Study, path: str) -> list[str]:
    model = deck.model.written()
    first, block = next(iter(model["blocks"].items()))
    stiffness = "youngs_modulus" if "youngs_modulus" in block else "shear_modulus"
    uncertain = f"blocks.{key(first)}.{stiffness}"
    return [
        *PARAMETERS,
        guess(f"modulus = {uniform_around(float(block[stiffness]), 0.05)}", "5% around the deck's value"),
        "",
        "[model]",
        f"deck = {quoted(path)}",
        guess(f'{uncertain} = "modulus"', "which of the deck's values are uncertain"),
        "",
        "# These are the deck's other values. To make one uncertain, remove its # and give it a parameter's name.",
        *(line for dotted, line in _values(model) if dotted != uncertain),
        "",
        f"# The deck gives the scheme ({deck.time.scheme}), the end ({deck.time.end:g}) and the saved times.",
        "[output]",
        NO_TRAJECTORIES,
        "",
        *sampling(deck.accuracy.tolerance),
        *stress_quantity(None),
    ]


def _values(model: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Each value's dotted key, and a commented-out line that sets it to what the deck has."""
    for name, block in model["blocks"].items():
        for constant, value in block.items():
            if constant != "material" and not isinstance(value, list):
                dotted = f"blocks.{key(name)}.{constant}"
                yield dotted, comment(f"{dotted} = {quoted(value)}")
    for table in ("conditions", "loads"):
        for index, entry in enumerate(model.get(table, ())):
            about = [entry["kind"], *(f"{k} {entry[k]}" for k in (*PlacedConfig.places, "components") if k in entry)]
            dotted = f"{table}.{index}.value"
            yield dotted, noted(comment(f"{dotted} = {quoted(entry['value'])}"), ", ".join(about))
