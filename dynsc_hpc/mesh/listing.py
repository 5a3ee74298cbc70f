"""A mesh's blocks and sets, as `dynsc check` lists them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dynsc_hpc.arrays import Ints
from dynsc_hpc.mesh.mesh import Mesh


def describe_mesh(mesh: Mesh) -> list[str]:
    """Lines that give every name by which a study may refer to a part of the mesh, with each part's size."""
    low, high = mesh.coordinates.min(axis=0), mesh.coordinates.max(axis=0)
    extent = ", ".join(f"{axis} {start:.6g} to {end:.6g}" for axis, start, end in zip("xyz", low, high, strict=True))
    lines = [f"The mesh has {len(mesh.coordinates):,} nodes and {len(mesh.elements):,} elements, over {extent}."]
    blocks, types = len(mesh.block_ids), len(mesh.type_names)
    volumes = np.bincount(mesh.element_block, mesh.element_volumes(), blocks)
    counts = np.bincount(mesh.element_block * types + mesh.types, minlength=blocks * types).reshape(blocks, types)
    for number, name, volume, by_type in zip(mesh.block_ids, mesh.block_names, volumes, counts, strict=True):
        held = [f"{count:,} {kind.upper()}" for kind, count in zip(mesh.type_names, by_type, strict=True) if count]
        lines.append(f"  block {_label(number, name)}: {' and '.join(held) or 'no elements'}, volume {volume:.6g}")
    lines += _sets("node set", mesh.node_sets, mesh.node_set_names, "node")
    lines += _sets("side set", mesh.side_sets, mesh.side_set_names, "face")
    others = {name: members for name, members in mesh.element_sets.items() if name not in mesh.block_names}
    return lines + [f"  element set {name}: {_count(members, 'element')}" for name, members in others.items()]


def _sets(kind: str, sets: Mapping[int, Ints], names: Mapping[int, str], member: str) -> list[str]:
    return [f"  {kind} {_label(number, names.get(number, ''))}: {_count(sets[number], member)}" for number in sets]


def _label(number: int, name: str) -> str:
    return f"{number} ({name})" if name else str(number)


def _count(members: Ints, noun: str) -> str:
    return f"1 {noun}" if len(members) == 1 else f"{len(members):,} {noun}s"
