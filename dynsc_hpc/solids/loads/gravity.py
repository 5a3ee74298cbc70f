"""An acceleration, which gives each node a force in proportion to its lumped mass."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.solids.body import Body
from dynsc_hpc.solids.load import Load, Motion, axes_of
from dynsc_hpc.solids.loads.body_force import VolumeConfig


class Gravity(Load):
    name = "gravity"
    Config = VolumeConfig
    config: VolumeConfig

    def __init__(self, config: VolumeConfig, body: Body) -> None:
        super().__init__(config, body)
        volumes = body.lumped_volumes(body.elements(config))
        self._nodes = np.flatnonzero(np.diff(volumes.indptr))
        self._volumes, self.points = volumes[self._nodes], body.mesh.coordinates[self._nodes]

    def add_force(self, values: Floats, batch: Batch, motion: Motion, out: Floats) -> None:
        weight = self._volumes @ self.body.densities(batch) * values
        out[np.ix_(self._nodes, axes_of(self.config.components))] += weight[:, None]
