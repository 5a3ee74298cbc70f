"""Laying a study's keys on those of its deck, where the two may say the same thing in different ways."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.read import read_mesh
from dynsc_hpc.study.decks import nimblesm
from dynsc_hpc.study.decks.abaqus import AbaqusDeck, is_abaqus_deck
from dynsc_hpc.study.keys import Keys, merge
from dynsc_hpc.study.solid_config import DEFAULT_BLOCK
from dynsc_hpc.study.values import BadKey
from dynsc_hpc.text import fold, to_number, to_path

_MODULI = ("bulk_modulus", "shear_modulus")
_ENGINEERING = ("youngs_modulus", "poissons_ratio")
_PLASTIC = ("yield_stress", "hardening_modulus", "hardening")
_SET_KIND = {"conditions": "node set", "loads": "set"}
_SAVED_TIMES = {"every", "count", "times"}


def with_deck(keys: Keys, source: Path) -> Keys:
    """The study's keys laid on those of the deck that it names, if it names one."""
    tables = [keys.get(name, {}) for name in ("model", "parameters", "time", "output")]
    if not all(isinstance(table, dict) for table in tables):
        return keys  # the schema says what is wrong
    model, parameters, time, output = tables
    if not isinstance(model.get("deck"), str | Path):
        return keys
    path = to_path(str(model["deck"]), source.parent)
    try:
        abaqus = AbaqusDeck(path) if is_abaqus_deck(path) else None
        deck = abaqus.keys if abaqus else nimblesm.read_deck(path, parameters)
    except InputError as error:
        raise InputError(str(error) if path == source.absolute() else f"{source}: model.deck: {error}") from None
    for note in dict.fromkeys(abaqus.notes) if abaqus else ():
        logging.getLogger("dynsc_hpc").warning("%s: %s", path, note)

    def mesh() -> Mesh | None:
        if abaqus and "mesh" not in model:
            return abaqus.mesh()
        name = model.get("mesh", deck["model"].get("mesh"))
        return read_mesh(to_path(str(name), source.parent)) if isinstance(name, str | Path) else None

    if isinstance(model.get("blocks"), dict) and deck["model"].get("blocks"):
        blocks = _merged_blocks(deck["model"].pop("blocks"), model["blocks"], abaqus.materials if abaqus else {}, mesh)
        keys = {**keys, "model": {**model, "blocks": blocks}}
    _give_way_to_clock(deck, time, output)
    _warn_of_dropped(deck["model"], model, source)
    merged: Keys = merge(deck, keys)
    if abaqus:
        _complete_abaqus(merged, path)
    else:
        _complete_nimblesm(merged, path)
    return merged


def _merged_blocks(theirs: Keys, ours: Keys, materials: Mapping[str, str], mesh: Callable[[], Mesh | None]) -> Keys:
    """The deck's blocks with the study's changes. `materials` has the name of each of the deck's blocks' material.

    The study may name a block in any way that the mesh knows, or name a material for all blocks that are made of it.
    """
    changes: Keys = {}
    by_material: Keys = {}
    geometry = None
    for key, change in ours.items():
        same = [name for name in theirs if name == key or (materials and fold(name) == fold(key))]
        made_of = [name for name, material in materials.items() if fold(material) == fold(key)]
        if not same and made_of:
            by_material |= dict.fromkeys(made_of, change)
            continue
        if not same and key != DEFAULT_BLOCK and (geometry := geometry or mesh()):
            same = _blocks_within(geometry, key, list(theirs))
        for name in same or [key]:
            if name in changes:
                raise BadKey(f"model.blocks.{key}", f"block {name} is given twice, under two names. Keep one.")
            changes[name] = change
    default = {}
    if DEFAULT_BLOCK in changes and DEFAULT_BLOCK not in theirs:
        geometry = geometry or mesh()
        if geometry and set(geometry.element_block.tolist()) <= set(map(geometry.block, theirs)):
            default = changes.pop(DEFAULT_BLOCK)  # no block lacks a material, so it is a change to the deck's
    blocks = {}
    for name, block in theirs.items():
        for change in [each[name] for each in (by_material, changes) if name in each] or [default]:
            block = _changed(block, change, name)
        blocks[name] = block
    return blocks | {key: change for key, change in changes.items() if key not in theirs}


def _blocks_within(mesh: Mesh, key: str, names: list[str]) -> list[str]:
    """Those of the deck's blocks `names` that a study's key stands for: one block, or an element set of whole ones."""
    members = next((rows for name, rows in mesh.element_sets.items() if fold(name) == fold(key)), None)
    indices = {mesh.block(key)} if members is None else set(mesh.element_block[members].tolist())
    within = [name for name in names if mesh.block(name) in indices]
    if within and members is not None and sum((mesh.element_block == k).sum() for k in indices) > len(members):
        raise BadKey(f"model.blocks.{key}", f"this set is only a part of {within[0]}. Give it its own section.")
    return within


def _changed(block: Keys, change: Any, name: str) -> Any:
    """The deck's block with a study's `change`, which may give its constants in other terms."""
    if not isinstance(change, dict):
        return change  # the schema says what is wrong
    block, change = _with_elastic_terms_of(change, dict(block)), dict(change)
    if fold(str(change.get("material", "j2"))) != "j2":
        block = {key: value for key, value in block.items() if key not in _PLASTIC}
    elif change.keys() & set(_PLASTIC):
        block["material"] = "j2"
        if "hardening" in change:
            block.pop("yield_stress", None)
        elif "hardening" in block:
            curve = block.pop("hardening")
            first = curve[0][1]
            if "hardening_modulus" in change:
                block["yield_stress"] = first
            else:  # the study's yield stress moves the whole curve up or down
                start = change.pop("yield_stress")
                block["hardening"] = [[strain, f"({start}) + (({stress}) - ({first}))"] for strain, stress in curve]
    return merge(block, change, ("model", "blocks", name))


def _with_elastic_terms_of(change: Keys, block: Keys) -> Keys:
    """The block with the pair of elastic constants from which the study takes one."""
    given = change.keys() & {*_MODULI, *_ENGINEERING}
    if len(given) > 1:
        return {key: value for key, value in block.items() if key not in (*_MODULI, *_ENGINEERING)}
    if given & set(_MODULI) and "youngs_modulus" in block:
        young, ratio = (f"({block.pop(key)})" for key in _ENGINEERING)
        block["bulk_modulus"] = f"{young} / (3 * (1 - 2 * {ratio}))"
        block["shear_modulus"] = f"{young} / (2 * (1 + {ratio}))"
    elif given & set(_ENGINEERING) and "bulk_modulus" in block:
        bulk, shear = (f"({block.pop(key)})" for key in _MODULI)
        block["youngs_modulus"] = f"9 * {bulk} * {shear} / (3 * {bulk} + {shear})"
        block["poissons_ratio"] = f"(1.5 * {bulk} - {shear}) / (3 * {bulk} + {shear})"
    return block


def _give_way_to_clock(deck: Keys, time: Keys, output: Keys) -> None:
    """Remove those of the deck's `[time]` and `[output]` keys that the study's own replace."""
    theirs, saved = deck["time"], deck["output"]
    if "end" in theirs:  # an Abaqus deck, whose period stays unless the study fixes another
        explicit = fold(str(time.get("scheme"))) == "verlet" and theirs["scheme"] != "verlet"
        if explicit and "every" in saved:
            saved["count"] = max(1, round(theirs["end"] / theirs["step"] / saved.pop("every")))
        if explicit or "steps" in time:
            theirs.pop("step", None)
        if time.keys() >= {"step", "steps"}:
            del theirs["end"]
    elif "end" in time:
        theirs.pop("steps", None)
        if "steps" in time:
            theirs.pop("step", None)
    if output.keys() & _SAVED_TIMES:
        saved.clear()
    elif "times" in saved and (end := _end_of(time)) is not None:
        saved["times"] = [each for each in saved["times"] if each <= end]


def _end_of(time: Keys) -> float | None:
    try:
        return to_number(time["end"]) if "end" in time else to_number(time["step"]) * to_number(time["steps"])
    except (KeyError, ValueError):
        return None  # the deck's end holds, or the schema says what is wrong


def _warn_of_dropped(theirs: Keys, ours: Keys, source: Path) -> None:
    def sets(tables: list[Any]) -> set[str]:
        places = (table.get("nodeset", table.get("sideset", "(none)")) for table in tables if isinstance(table, dict))
        return {str(place).lower().removeprefix("nodelist_") for place in places}

    for key in ("conditions", "loads"):
        if isinstance(ours.get(key), list) and len(sets(ours[key])) < len(sets(theirs.get(key, []))):
            dropped = ", ".join(sorted(sets(theirs[key]) - sets(ours[key])))
            logging.getLogger("dynsc_hpc").warning(
                f"{source}: model.{key} replaces all of the deck's, so those on {_SET_KIND[key]} {dropped} no longer "
                f"apply. To change one and keep the rest, write {key}.N.value, with N counted from 0."
            )


def _complete_nimblesm(merged: Keys, path: Path) -> None:
    for (table, key), line in nimblesm.NEEDED.items():
        if key not in merged[table] and not (table == "time" and "end" in merged["time"]):
            raise InputError(f"{path} has no '{line}' line. Add one, or give {table}.{key} in a study.")


def _complete_abaqus(merged: Keys, path: Path) -> None:
    """Refuse what neither the deck nor the study gives. A static step without weight needs no density."""
    model, time = merged["model"], merged["time"]
    as_mesh = "To use its mesh alone, name it as model.mesh in a study."
    if not model["blocks"]:
        raise InputError(f"{path} has no *SOLID SECTION. Add one, or give model.blocks in a study. {as_mesh}")
    if not time:
        raise InputError(f"{path} has no *STEP. Add one, or give time.end in a study. {as_mesh}")
    needs_mass = fold(str(time.get("scheme"))) != "quasistatic" or "gravity" in str(model["loads"]).lower()
    for name, block in model["blocks"].items() if isinstance(model["blocks"], dict) else ():
        if isinstance(block, dict) and "density" not in block:
            if needs_mass:
                raise InputError(
                    f"{path}: the material of {name} has no *DENSITY, which inertia and gravity need. "
                    f"Add one, or give model.blocks.{name}.density in a study."
                )
            block["density"] = 1.0
