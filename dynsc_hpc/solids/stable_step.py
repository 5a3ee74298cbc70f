"""How far a step that is safe at rest must be divided, once the elements have been deformed.

The mesh's highest frequency is taken to grow as much as that of any one element does. That errs on the safe side:
by up to a factor of two where the elements that are crushed were not the smallest.
"""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.dynamics import StepDivision
from dynsc_hpc.models.model import Model
from dynsc_hpc.solids.body import Body
from dynsc_hpc.solids.element_kernels import stiffening_kernel
from dynsc_hpc.solids.tile_sections import TileSections

SAFETY = 0.9
"""The share of the stable step that `time.end` alone takes at rest."""
_NEAREST = 0.95  # the share of it to which a step may come before it is divided
_STRAIN_BETWEEN_CHECKS = 0.03


def _thinness(body: Body) -> float:
    """About one over the least thickness of any element at rest."""
    return max((np.abs(section.packs.geometry[:, :, :-1]).max() for section in body.sections), default=0.0)


def divide_step(model: Model, body: Body, sections: TileSections, fields: Floats, step: float) -> StepDivision:
    """Collective over the mesh parts."""
    model.halo.exchange(fields[0])
    growth = sections.per_element(stiffening_kernel, 1, fields[0]).max(axis=(0, 1), initial=0.0)
    speed = np.abs(fields[1, : model.owned]).max(axis=(0, 1), initial=0.0)
    thinness = np.full_like(speed, model.shared("thinness", lambda: _thinness(body)))
    growth, speed, thinness = model.parts.max(np.nan_to_num(np.array([growth, speed, thinness]), posinf=0.0))
    viscous = any(block.stiffness_damping for block in body.blocks.values())  # then the step goes with 1/ω²
    pieces = (growth if viscous else np.sqrt(growth)) * (SAFETY / _NEAREST)
    strain = speed * step * thinness * np.sqrt(np.maximum(growth, 1.0))
    return StepDivision(np.ceil(pieces), _STRAIN_BETWEEN_CHECKS / strain)
