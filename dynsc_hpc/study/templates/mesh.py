"""A first study of a mesh: steel, held on one of its sets and loaded on another."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from dynsc_hpc.mesh.listing import describe_mesh
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.study.solid_config import DEFAULT_BLOCK, SolidConfig
from dynsc_hpc.study.templates.toml_text import PARAMETERS, comment, guess, key, noted, quoted, sampling, uniform_around


class _Steel(NamedTuple):
    units: str
    density: float
    modulus: float
    yield_stress: float
    gravity: float
    pressure: float


_IN_MILLIMETRES = _Steel("mm, N, tonne, s and MPa", 7.85e-9, 210e3, 250, 9810, 1)
_IN_METRES = _Steel("m, N, kg, s and Pa", 7850, 210e9, 250e6, 9.81, 1e6)
NO_TRAJECTORIES = noted("trajectories = false", "true keeps every sample's fields, which takes much disk")
_LARGEST_IN_METRES = 5
_WAVE_CROSSINGS = 20
_HELD = re.compile(r"(?i)clamp|fix|bolt|support|root|wall|held|hold")
_LOADED = re.compile(r"(?i)load|press|force")


class _Set(NamedTuple):
    kind: str
    key: int | str

    def __str__(self) -> str:
        return f"{self.kind} = {quoted(self.key)}"


def mesh_template(mesh: Mesh, path: str) -> list[str]:
    size = np.ptp(mesh.coordinates, axis=0).max()
    steel = _IN_METRES if size <= _LARGEST_IN_METRES else _IN_MILLIMETRES
    sets = _sets(mesh)
    held = _likeliest(sets, _HELD, _LOADED)
    loaded = _likeliest([each for each in sets if each != held and each.kind == "sideset"], _LOADED, _HELD)
    if loaded:
        load, value = f'kind = "pressure", {loaded}', steel.pressure
    else:
        load, value = 'kind = "gravity", components = "z"', -steel.gravity
    end = _WAVE_CROSSINGS * size / np.sqrt(steel.modulus / steel.density)
    return [
        *map(comment, describe_mesh(mesh)),
        "",
        f"# Any consistent units will do. The numbers below are those of steel in {steel.units}.",
        *PARAMETERS,
        guess(f"modulus = {uniform_around(steel.modulus, 0.05)}", "Young's modulus"),
        guess(f"load = {uniform_around(value, 0.1)}", "the size of the load"),
        "",
        "[model]",
        'type = "solid"',
        f"mesh = {quoted(path)}",
        guess("conditions = [", "where the body is held"),
        f'  {{ kind = "prescribed_displacement", {held or _one_end(mesh)}, components = "xyz", value = 0 }},',
        "]",
        guess("loads = [", "what acts on it. An amplitude is a list of [time, factor]."),
        f'  {{ {load}, value = "load", amplitude = [[0, 0], [{end / 4:.0e}, 1]] }},',
        "]",
        "",
        *(line for name in _block_keys(mesh) for line in _block(name, steel)),
        "[time]",
        guess(f"end = {end:.0e}", "the last time. A safe step is found for you."),
        "",
        "[output]",
        noted("count = 20", "saved times after the start"),
        NO_TRAJECTORIES,
        "",
        *sampling(SolidConfig.default_tolerance),
        *stress_quantity(steel.yield_stress),
    ]


def stress_quantity(limit: float | None) -> list[str]:
    note = "for the probability that the stress passes it"
    return [
        "# The highest von Mises stress at any element's corner, and so at the surface too, over the saved times.",
        "[quantities.stress]",
        'field = "corner_von_mises"',
        noted("peak = true", '"every-step" also finds a peak between the saved times, and is slower'),
        noted("# limit = 1", note) if limit is None else guess(f"limit = {limit:g}", note),
    ]


def _block(name: int | str, steel: _Steel) -> list[str]:
    return [
        guess(f"[model.blocks.{key(name)}]", "its material"),
        f"density = {steel.density:g}",
        noted('youngs_modulus = "modulus"', "a number, a parameter, or an expression in parameters"),
        "poissons_ratio = 0.3",
        noted('# material = "j2"', "with the next line, the block may yield"),
        f"# yield_stress = {steel.yield_stress:g}",
        "",
    ]


def _keys(names: dict[int, str]) -> dict[int, int | str]:
    """Each id's name where that names it alone, and else the id."""
    lower = [name.lower() for name in names.values()]
    return {
        number: name if name and not name.isdecimal() and lower.count(name.lower()) == 1 else number
        for number, name in names.items()
    }


def _block_keys(mesh: Mesh) -> list[int | str]:
    """A block that is only what other blocks leave of an element set cannot be named, and takes the default."""
    keys = _keys(dict(zip(mesh.block_ids, mesh.block_names, strict=True))).values()
    counts = np.bincount(mesh.element_block, minlength=len(keys))
    whole = [
        name for name, count in zip(keys, counts, strict=True) if len(mesh.element_sets.get(str(name), ())) <= count
    ]
    return whole if len(whole) == len(keys) else [*whole, DEFAULT_BLOCK]


def _sets(mesh: Mesh) -> list[_Set]:
    """The sets that could be held or loaded: neither empty, nor a single node, nor the whole body."""
    sides = _keys({number: mesh.side_set_names.get(number, "") for number in mesh.side_sets})
    nodes = _keys({number: mesh.node_set_names.get(number, "") for number in mesh.node_sets})
    return [
        *(_Set("sideset", name) for number, name in sides.items() if len(mesh.side_sets[number])),
        *(
            _Set("nodeset", name)
            for number, name in nodes.items()
            if 1 < len(mesh.node_sets[number]) < len(mesh.coordinates)
        ),
    ]


def _likeliest(sets: list[_Set], wanted: re.Pattern[str], unwanted: re.Pattern[str]) -> _Set | None:
    """The first set whose name suggests this use, or else the first whose name suggests no other."""
    named = [each for each in sets if wanted.search(str(each.key))]
    return next(iter(named or [each for each in sets if not unwanted.search(str(each.key))]), None)


def _one_end(mesh: Mesh) -> str:
    """The nodes at the low end of the body's longest axis."""
    extents = np.ptp(mesh.coordinates, axis=0)
    axis = int(extents.argmax())
    return f'where = "{"xyz"[axis]} < {mesh.coordinates[:, axis].min() + 0.01 * extents[axis]:.9g}"'
