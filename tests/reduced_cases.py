"""Small solids that bend far, yield or are driven, for the reduced surrogate."""

import numpy as np
import studies
from box_meshes import box

from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.parallel.team import world

CLAMP = {"kind": "prescribed_velocity", "sideset": "xmin", "components": "xyz", "value": 0}
PULSE = "a * sin(pi * t / 20) * (t < 20)"
PUSH = {"kind": "body_force", "components": "y", "value": f"3e-3 * {PULSE}"}
J2 = {"material": "j2", "yield_stress": 0.015, "hardening_modulus": 0.1}
ALONE = {"learning.library": "reduced", "learning.correction": False, "accuracy.max_exact": 0}
"""The reduced samples as they are, with no correction and no further exact run."""


def cantilever(folder, kind="hex8", counts=(4, 2, 1), block=(), time=(), blocks=None, **model):
    """A study of a 4 × 1 × 0.8 cantilever, with its stiffness `E` and its load's size `a` uncertain. Collective.

    With `blocks`, which holds the changes to `block` for each, the second half is a block of its own.
    """
    mesh = box(kind, counts, (4, 1, 0.8))
    if blocks:
        far = mesh.coordinates[mesh.elements[:, :4]].mean(axis=1)[:, 0] > 2
        mesh = type(mesh)(
            **vars(mesh) | {"element_block": far.astype(int), "block_ids": (1, 2), "block_names": ("", "")}
        )
    world().on_root(lambda: write_mesh(folder / "mesh.g", mesh))
    block = {"density": 1, "youngs_modulus": "E", "poissons_ratio": 0.3, **dict(block)}
    tables = {str(k): block | each for k, each in enumerate(blocks, start=1)} if blocks else {"default": block}
    keys = {
        "parameters": {"E": {"uniform": [0.85, 1.15]}, "a": {"uniform": [0.8, 1.2]}},
        "model": {"type": "solid", "mesh": "mesh.g", "blocks": tables, "conditions": [CLAMP], "loads": [PUSH]} | model,
        "time": dict(time) or {"step": 0.2, "steps": 1000},
        "samples": {"count": 14, "exact": 4},
        "output": {"count": 10},
        "accuracy": {"tolerance": 2e-3},
    }
    return studies.write(folder, keys)


def worst_error(result, field="displacement", method="dynamics_sc"):
    """Of the samples that were also solved exactly: the largest norm of a difference, over the largest norm."""
    exact = result[f"trajectories/exact/{field}"][()]
    ours = result[f"trajectories/{method}/{field}"][:, : exact.shape[1]]
    return np.linalg.norm(ours - exact, axis=(2, 3)).max() / np.linalg.norm(exact, axis=(2, 3)).max()
