"""A force of fixed direction on each unit of a surface's reference area."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from dynsc_hpc.solids.body import Body
from dynsc_hpc.solids.load import DeadLoad, DirectedConfig


class TractionConfig(DirectedConfig):
    places: ClassVar[tuple[str, ...]] = ("sideset", "nodeset", "where")


class Traction(DeadLoad):
    name = "traction"
    Config = TractionConfig

    def __init__(self, config: TractionConfig, body: Body) -> None:
        super().__init__(config, body)
        coordinates = body.mesh.coordinates
        self.integrate(
            [
                (nodes, shape.shapes, np.linalg.norm(shape.area_vectors(coordinates[nodes]), axis=2))
                for shape, _, nodes in body.faces(config)
            ]
        )
