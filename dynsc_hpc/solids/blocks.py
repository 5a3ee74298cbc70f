"""A solid's blocks: which table of the study describes each, and the law and the constants that follow from it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.kernels.tracing import Term, evaluate, matrix
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.positivity import Bound
from dynsc_hpc.registry import MATERIALS
from dynsc_hpc.solids.material import Material
from dynsc_hpc.solids.material_law import DAMPING, MaterialLaw
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.solid_config import DEFAULT_BLOCK, BlockConfig, SolidConfig


class Block:
    """One table of `model.blocks`, under its `key`."""

    def __init__(self, key: str, config: BlockConfig, formulation: str) -> None:
        self.key, self.config = key, config
        self.material: Material = MATERIALS.find(config.material)(config)
        self.bbar = formulation == "bbar" or (formulation == "auto" and self.material.keeps_volume)
        """Whether its HEX8 elements use mean dilatation."""
        self.damping, self.stiffness_damping = (
            None if value is None or value.constant == 0 else value
            for value in (config.damping, config.stiffness_damping)
        )

    def _constants(self, evaluate: Any) -> dict[str, Floats]:
        with np.errstate(all="ignore"):
            own = self.material.constants(evaluate)
        return own | ({DAMPING: evaluate(self.stiffness_damping)} if self.stiffness_damping else {})

    @cached_property
    def _names(self) -> tuple[str, ...]:
        return tuple(self._constants(lambda value: np.ones(1)))

    def law(self, element: Any = None) -> MaterialLaw:
        """On this type of element; or, with none, at a point by itself."""
        own = [(key, value) for key, value in self.config if key not in BlockConfig.model_fields]
        settings = repr([(key, value) for key, value in own if not isinstance(value, Expression | tuple | None)])
        bbar = self.bbar and element is not None and element.name == "hex8"
        return MaterialLaw(self.material, type(self.material), self._names, settings, bbar)

    def constants(self, batch: Batch) -> Floats:
        """The law's constants in each run: (constants, runs)."""
        values = [np.broadcast_to(value, len(batch)) for value in self._constants(batch.of).values()]
        return np.array(values, float).reshape(len(values), len(batch))

    def stiffness_at_rest(self, batch: Batch) -> Floats:
        """∂Pᵢⱼ/∂Hₖₗ of the undeformed material: (3, 3, 3, 3, runs)."""
        gradient, constants = matrix(Term() for _ in range(9)), {name: Term() for name in self._names}
        inputs = dict(zip(gradient.flat, np.eye(9)[:, :, None], strict=True))
        inputs |= dict(zip(constants.values(), self.constants(batch), strict=True))
        stress = evaluate(self.law().stress_near_rest(gradient, constants).flat[:], inputs)
        return np.array([np.broadcast_to(entry, (9, len(batch))) for entry in stress]).reshape(3, 3, 3, 3, -1)

    def wave_modulus(self, batch: Batch) -> Floats:
        """The stiffness at rest under strain along one axis, which is K + 4G/3 if it is isotropic: (runs,)."""
        return np.asarray(np.einsum("iiiir->ir", self.stiffness_at_rest(batch)).max(axis=0))

    def stiffest_constants(self, batch: Batch) -> Floats:
        """One run's constants, (constants, 1), that is at least as stiff at rest as any of `batch`."""
        constants = self.constants(batch)
        stiffest = constants[:, [self.wave_modulus(batch).argmax()]]
        for name in self.material.moduli:
            stiffest[self._names.index(name)] = constants[self._names.index(name)].max()
        return stiffest

    def bounds(self) -> list[Bound]:
        damping = [Bound(key, getattr(self.config, key), closed=True) for key in ("damping", DAMPING)]
        return [Bound("density", self.config.density), *damping, *self.material.bounds()]


def blocks_of(keys: SolidConfig, mesh: Mesh) -> dict[int, Block]:
    """By the block's index in the mesh. A block that the study leaves out is missing. A refusal begins with its key."""
    blocks: dict[int, Block] = {}
    default = None
    for key, config in keys.blocks.items():
        block = Block(key, config, keys.formulation)
        try:
            index = mesh.block(key)
        except InputError as error:
            if key.lower() != DEFAULT_BLOCK:
                raise InputError(f"model.blocks.{key}: {error}") from None
            default = block
            continue
        if blocks.setdefault(index, block) is not block:
            raise InputError(
                f"model.blocks: block {mesh.block_ids[index]} of {mesh.source} is given twice, by id and by name. "
                "Keep one."
            )
    return blocks if default is None else {index: blocks.get(index, default) for index in range(len(mesh.block_ids))}
