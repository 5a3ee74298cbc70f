"""A force on each unit of reference volume."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from dynsc_hpc.solids.body import Body
from dynsc_hpc.solids.load import DeadLoad, DirectedConfig


class VolumeConfig(DirectedConfig):
    places: ClassVar[tuple[str, ...]] = ("block", "where")
    needs_place: ClassVar[bool] = False


class BodyForce(DeadLoad):
    """It is lumped like the mass on elements of first order. On others that would cost an order of accuracy."""

    name = "body_force"
    Config = VolumeConfig

    def __init__(self, config: VolumeConfig, body: Body) -> None:
        super().__init__(config, body)
        coordinates, cells = body.mesh.coordinates, []
        lumped = np.zeros(len(coordinates))
        for element, _, nodes in body.mesh.batches(body.elements(config)):
            if element.degree == 1:
                np.add.at(lumped, nodes, element.lumped_volumes(coordinates[nodes]))
            else:
                rule = element.mass_quadrature
                cells.append((nodes, element.shapes_at(rule.points), element.point_volumes(coordinates[nodes], rule)))
        loaded = np.flatnonzero(lumped)[:, None]
        self.integrate([*cells, (loaded, np.ones((1, 1)), lumped[loaded])])
