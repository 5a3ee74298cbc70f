"""The same force on each node of a set."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from dynsc_hpc.solids.body import Body
from dynsc_hpc.solids.load import DeadLoad, DirectedConfig


class NodalForceConfig(DirectedConfig):
    places: ClassVar[tuple[str, ...]] = ("nodeset", "sideset", "where")


class NodalForce(DeadLoad):
    name = "nodal_force"
    Config = NodalForceConfig

    def __init__(self, config: NodalForceConfig, body: Body) -> None:
        super().__init__(config, body)
        nodes = body.nodes(config)
        self.lump(nodes, np.ones(len(nodes)))
