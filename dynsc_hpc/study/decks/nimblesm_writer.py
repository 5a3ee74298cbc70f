"""The deck with which NimbleSM makes one run of a study."""

from __future__ import annotations

import math
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.notched_plate import notched_plate
from dynsc_hpc.mesh.read import EXODUS, format_of
from dynsc_hpc.registry import MATERIALS
from dynsc_hpc.study.decks.abaqus import is_abaqus_deck
from dynsc_hpc.study.decks.nimblesm import MATERIALS as NIMBLESM_MATERIALS
from dynsc_hpc.study.decks.nimblesm import MODULI
from dynsc_hpc.study.decks.nimblesm_lines import split_line
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.model_mesh import read_model_mesh
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.solid_config import DEFAULT_BLOCK, ConditionConfig, SolidConfig
from dynsc_hpc.text import read_text, shorten, to_integer

MAX_LINE_BYTES = 999  # NimbleSM's buffer; a longer line hangs it
MAX_NAME_BYTES = 32  # what NimbleSM reads of a set's name
_SCHEMES = {"verlet": "explicit", "quasistatic": "quasistatic"}


def render_deck(study: Study, values: Mapping[str, float], mesh: Path, output: str) -> str:
    """The deck of the run at `values`. `mesh` and `output` are the paths that it names.

    Lines of the study's own deck that the study does not decide are kept, `output frequency` among them.
    """
    model, time = study.model, study.time
    if not isinstance(model, SolidConfig):
        raise InputError(f"{study.source}: only a solid model has a NimbleSM deck. Give solver.template.")
    for key, what in _lacking(model):
        raise InputError(f"{study.source}: {key}: a NimbleSM deck cannot hold {what}. Give solver.template.")
    if time.scheme not in _SCHEMES:
        raise InputError(f"{study.source}: time.scheme: NimbleSM has no {time.scheme}. Use verlet or quasistatic.")

    if time.adaptive or not time.even:
        raise InputError(
            f"{study.source}: time.step: a NimbleSM deck has even steps. Give time.step, with every saved time and "
            "break on a step."
        )

    own = read_text(model.deck).split("\n") if model.deck and not is_abaqus_deck(model.deck) else []
    given = dict(map(split_line, own))
    fields = ["displacement", "velocity", "acceleration", *given.get("output fields", "").lower().split()]
    geometry = _deck_mesh(model) if isinstance(model.mesh, Path) else notched_plate()  # for ids and names
    decided = [
        ("genesis input file", str(mesh)),
        ("exodus output file", output),
        ("time integration scheme", _SCHEMES[time.scheme]),
        ("nonlinear solver relative tolerance", repr(time.tolerance)),
        ("nonlinear solver maximum iterations", str(time.max_iterations)),
        ("initial time", repr(time.start)),
        ("final time", repr(time.at(time.steps))),
        ("number of load steps", str(time.steps)),
        ("output frequency", str(_frequency(study, given.get("output frequency")))),
        ("output fields", " ".join(dict.fromkeys(fields))),
        *_materials(model, values, geometry),
        *_conditions(model, values, geometry),
    ]
    replaced = {key for key, _ in decided} | {"boundary condition"}
    comments = [line.strip()[:200] for line in own if line.strip().startswith("#")]
    kept = [(key, value) for key, value in given.items() if key and key not in replaced]
    lines = [f"{key}: {value}" for key, value in decided + kept]
    for line in lines:
        if "#" in line or "\n" in line or len(line.encode()) > MAX_LINE_BYTES:
            raise InputError(
                f"{study.source}: NimbleSM cannot read the line {shorten(line)}: it allows no # and at most "
                f"{MAX_LINE_BYTES} bytes. Change that path or shorten that expression."
            )
    return "\n".join(comments + lines) + "\n"


def write_deck_mesh(study: Study, path: Path) -> None:
    """Write the mesh that the study's runs name. An Exodus file is copied if the decks can use it as it is."""
    model = study.model
    assert isinstance(model, SolidConfig)
    own_input = study.solver is not None and study.solver.template is not None
    original = read_model_mesh(model)
    mesh = original if own_input else _for_nimblesm(original, model)
    if isinstance(model.mesh, Path) and format_of(model.mesh) is EXODUS and mesh is original and not mesh.notes:
        shutil.copyfile(model.mesh, path)
    else:
        write_mesh(path, mesh)


def _deck_mesh(model: SolidConfig) -> Mesh:
    return _for_nimblesm(read_model_mesh(model), model)


def _lacking(model: SolidConfig) -> Iterator[tuple[str, str]]:
    """The keys of the model that NimbleSM has nothing for, each with what it asks."""
    for key in ("loads", "walls"):
        if getattr(model, key):
            yield f"model.{key}", key
    if model.formulation == "bbar":
        yield "model.formulation", "mean dilatation"
    for name, block in model.blocks.items():
        if block.material not in NIMBLESM_MATERIALS:
            yield f"model.blocks.{name}.material", f"the material {block.material}"
        for key in ("damping", "stiffness_damping"):
            if (value := getattr(block, key)) is not None and value.constant != 0:
                yield f"model.blocks.{name}.{key}", "damping"
    for number, condition in enumerate(model.conditions):
        if condition.amplitude:
            yield f"model.conditions.{number}.amplitude", "a table; write the value as an expression in t"
        if condition.place not in ("nodeset", "sideset"):
            yield f"model.conditions.{number}.{condition.place}", "a place other than a set of the mesh"


def _for_nimblesm(mesh: Mesh, model: SolidConfig) -> Mesh:
    """The mesh in which each condition has a node set that NimbleSM can name; `mesh` itself if it has them all.

    NimbleSM knows a named set by its name alone, reads only the first bytes of that name, and skips a condition on a
    set that it does not know. So a side set, or a set with such a name, is given again as a node set with no name.
    """
    if others := [name.upper() for name in mesh.type_names if name != "hex8"]:
        raise InputError(f"{mesh.source} has {others[0]} elements, and NimbleSM has HEX8 alone. Give solver.template.")
    if not all(0 < number < 2**31 for number in mesh.block_ids):
        raise InputError(f"{mesh.source}: NimbleSM needs block ids from 1 to 2³¹ − 1. Number the blocks again.")
    for condition in model.conditions:
        if _set_name(mesh, nodes := _nodes(mesh, condition), condition) is None:
            mesh = replace(mesh, node_sets={**mesh.node_sets, max(mesh.node_sets, default=0) + 1: nodes})
    return mesh


def _nodes(mesh: Mesh, condition: ConditionConfig) -> Ints:
    if condition.nodeset is not None:
        return mesh.nodes_of(condition.nodeset)
    assert condition.sideset is not None
    try:
        return mesh.nodes_of_sides(mesh.side_sets[mesh.side_set(condition.sideset)])
    except InputError:
        return mesh.nodes_of(condition.sideset)


def _set_name(mesh: Mesh, nodes: Ints, condition: ConditionConfig) -> str | None:
    """What a deck calls a node set of exactly these `nodes`. The set that the condition names comes first."""
    numbers = list(mesh.node_sets)
    with suppress(InputError):
        numbers.insert(0, mesh.node_set(condition.nodeset or ""))
    for number in numbers:
        name = mesh.node_set_names.get(number) or f"nodelist_{number}"
        usable = len(name.encode()) <= MAX_NAME_BYTES and re.fullmatch(r"[^\s#]+", name) and number < 2**31
        if usable and np.array_equal(mesh.node_sets[number], nodes):
            return name
    return None


def _frequency(study: Study, written: str | None) -> int:
    return (to_integer(written) if written else 0) or study.learning.every


def _number(expression: Expression, values: Mapping[str, float]) -> str:
    if not math.isfinite(number := float(expression(values))):
        raise InputError(f"The expression {shorten(expression.text)} is {number} at {dict(values)}.")
    return repr(number)


def _materials(model: SolidConfig, values: Mapping[str, float], mesh: Mesh) -> Iterator[tuple[str, str]]:
    def evaluate(expression: Expression) -> Floats:
        return np.array(float(_number(expression, values)))

    named = [key for key in model.blocks if key != DEFAULT_BLOCK or key in map(str.lower, mesh.block_names)]
    blocks = {mesh.block(key): model.blocks[key] for key in named}
    if DEFAULT_BLOCK in model.blocks and DEFAULT_BLOCK not in named:
        blocks = dict.fromkeys(np.unique(mesh.element_block).tolist(), model.blocks[DEFAULT_BLOCK]) | blocks
    for index, block in blocks.items():
        constants = {"density": evaluate(block.density), **MATERIALS.find(block.material)(block).constants(evaluate)}
        moduli = " ".join(f"{name} {float(constants[name])!r}" for name in MODULI)
        number = mesh.block_ids[index]
        yield "material parameters", f"material_{number} {block.material} {moduli}"
        yield "element block", f"block_{number} material_{number}"


def _conditions(model: SolidConfig, values: Mapping[str, float], mesh: Mesh) -> Iterator[tuple[str, str]]:
    for condition in model.conditions:
        name = _set_name(mesh, _nodes(mesh, condition), condition)
        varies = condition.value.names - set(values)
        value = f'"{condition.value.for_deck(values)}"' if varies else _number(condition.value, values)
        for component in condition.components:
            yield "boundary condition", f"{condition.kind} {name} {component} {value}"
