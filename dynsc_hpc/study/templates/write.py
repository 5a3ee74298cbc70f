"""`dynsc init`: choose the template that suits a user's file, and write it."""

from __future__ import annotations

import logging
import os
from pathlib import Path

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.formats.abaqus_cards import InputFile
from dynsc_hpc.mesh.formats.numbers import read_bytes
from dynsc_hpc.mesh.read import read_mesh
from dynsc_hpc.study.decks.abaqus import is_abaqus_deck
from dynsc_hpc.study.decks.nimblesm import looks_like_deck
from dynsc_hpc.study.load import load_study
from dynsc_hpc.study.templates.deck import deck_template
from dynsc_hpc.study.templates.function import function_template
from dynsc_hpc.study.templates.mesh import mesh_template
from dynsc_hpc.study.templates.toml_text import CHANGE, comment, quoted

_START_BYTES = 65536


def write_template(subject: str, target: Path | None = None) -> Path:
    """Write a study of a mesh, a deck or "model.py:f" to a new file, by default one of the same stem, and return it."""
    file, separator, function = subject.rpartition(".py:")
    source, function = (Path(f"{file}.py"), function.strip()) if separator else (Path(subject), "")
    if not source.is_file():
        raise InputError(f"There is no file {source}. Name a mesh, a deck, or a function as in model.py:rates.")
    if source.suffix.lower() == ".toml":
        raise InputError(f"{source} is a study already. Try it with `dynsc check {source}`.")
    target = target or Path(f"{source.stem}.toml")
    relative = os.path.relpath(source.parent.resolve() / source.name, target.parent.resolve())
    named = str(source) if source.is_absolute() else relative
    lines = [
        comment(f"A first study of {source.name}. Each line marked {CHANGE} holds a guess: put in your own values."),
        comment(f"Then try it with `dynsc check {target.name}`, and run it with `dynsc run {target.name} -o out`."),
        f"title = {quoted(source.stem)}",
        "",
        *_template(source, function, named),
    ]
    try:
        with target.open("x", encoding="utf-8") as study:
            study.write("\n".join(lines) + "\n")
    except FileExistsError:
        raise InputError(f"{target} exists, and is left as it is. Give -o a new name.") from None
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Give -o a file in a folder of your own.") from None
    return target


def _template(source: Path, function: str, named: str) -> list[str]:
    if source.suffix == ".py":
        return function_template(source, function, named)
    if not is_abaqus_deck(source):
        if looks_like_deck(read_bytes(source, _START_BYTES).decode(errors="replace").replace("\0", "")):
            return deck_template(load_study(source), named)
    elif any(card.keyword == "STEP" for card in InputFile(source).cards):
        try:
            return deck_template(load_study(source), named)
        except InputError as error:
            logging.getLogger("dynsc_hpc").warning(f"Only the deck's mesh is used, since the rest is refused: {error}")
    return mesh_template(read_mesh(source), named)
