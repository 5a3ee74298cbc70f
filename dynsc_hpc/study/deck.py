"""NimbleSM decks."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.keys import Keys


def looks_like_deck(text: str) -> bool:
    return "genesis input file" in text


def read_deck(path: Path, parameters: Collection[str] = ()) -> Keys:
    raise InputError(f"{path}: decks cannot be read yet.")
